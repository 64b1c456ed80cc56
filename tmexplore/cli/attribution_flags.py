"""What `tmexplore attribute` and `counterfactual` accept."""

from collections.abc import Callable
from typing import Any

from tmexplore.cli import values
from tmexplore.cli.flags import SPLITTING, add_predictors, add_reading

_COVARIATE: dict[str, Any] = {"type": values.covariate, "action": "append", "metavar": "NAME=VALUE"}
_OTHER_CLIMATE = "the other climate, as in warming=0; may be repeated"


def add_attribution(command: Callable[[str, str], Any], output: str) -> None:
    """`command(name, description)` returns a new command's parser."""
    event = command("attribute", "How much likelier and stronger an event is than in another climate.")
    add = event.add_argument
    add("map", metavar="MODEL", help="from tmexplore fit")
    files = "fields, of which --period or --fields chooses the event: one, or several for their mean"
    add("files", nargs="+", metavar="FILE", help=files)
    add("--against", required=True, help=_OTHER_CLIMATE, **_COVARIATE)
    add("--at", default=[], help="the event's covariate, if the files lack it", **_COVARIATE)
    add("-o", "--output", metavar="OUT", help=f"{output} (default: print the table)")
    area = "ask about its area-weighted mean: WEST EAST SOUTH NORTH, a GeoJSON file, or a file with a mask"
    add("--mean-of", dest="area", nargs="+", metavar="REGION", help=area)
    add("--below", action="store_true", help="a low extreme, as for drought and cold")
    add("--of", metavar="VARIABLE", help="which one, if the model has several")
    add("--confidence", type=float, default=0.9, help="of the interval from low to high (default: 0.9)")
    add("-n", type=int, help="draws in each climate (default: enough for the question)")
    add("--seed", type=int, help="the same seed gives the same answer")

    record = command("counterfactual", "Write the same weather in another climate.")
    add = record.add_argument
    add("map", metavar="MODEL", help="from tmexplore fit")
    add("files", nargs="+", metavar="FILE", help="one field or a whole record")
    add("--at", required=True, help=_OTHER_CLIMATE, **_COVARIATE)
    add("-o", "--output", required=True, metavar="OUT", help=output)
    for parser in (event, record):
        add_predictors(parser, "one for each field")
        add_reading(parser, hidden=SPLITTING)
