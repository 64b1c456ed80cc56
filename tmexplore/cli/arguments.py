"""What the command accepts. Importing this loads no large library, so that --help is quick."""

import argparse
from collections.abc import Callable
from typing import Any

from tmexplore import __version__, registry
from tmexplore.cli import values
from tmexplore.cli.flags import SPLITTING, add_drawing, add_options, add_predictors, add_range, add_reading

ANSWERS = ("exceedance", "return-level", "attribute", "counterfactual", "interpolate")
COMMANDS = ("fit", "sample", "simulate", "fill", "score", *ANSWERS)
_OUTPUT = "NetCDF, or a table if the name ends in .csv"
_COVARIATE: dict[str, Any] = {"type": values.covariate, "action": "append", "metavar": "NAME=VALUE"}
_OTHER_CLIMATE = "the other climate, as in warming=0; may be repeated"


_USAGES = {
    "fit": "FILE ... -o MAP",
    "sample": "MAP -o OUT",
    "simulate": "MAP SCENARIO ... -o OUT",
    "fill": "FILE ... -o OUT",
    "score": "MAP FILE ...",
    "exceedance": "MODEL THRESHOLD ...",
    "return-level": "MODEL PERIOD ...",
    "attribute": "MODEL FILE ... --against NAME=VALUE",
    "counterfactual": "MODEL FILE ... --at NAME=VALUE -o OUT",
    "interpolate": "MODEL FILE ... --to PLACES -o OUT",
}


TUNING = (
    "iterations",
    "nonlinear",
    "shrinkage",
    "noise",
    "metric",
    "max_neighbors",
    "simplified",
    "approximation",
    "calibrate",
)


EXIT_CODES = (
    "exit codes: 0 done, 1 the system failed (disk, memory), 2 unusable input or arguments, 130 interrupted"
)


def serve_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "tmexplore",
        description="Serve the dashboard and print its URL.",
        epilog=f"For batch work, each with --help: tmexplore {', '.join(COMMANDS)}.",
    )
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="fields, a saved model or an example's name to open with")
    add("--port", type=int, help="default: 8866 or the next free one; 0 takes any")
    add("--no-browser", action="store_true", help="only print the URL")
    add(
        "--root",
        default=".",
        metavar="FOLDER",
        help="the only folder that visitors can open files from (default: .)",
    )
    add("--host", default="127.0.0.1", help="the address to listen on (default: this machine only)")
    add("--theme", choices=["system", "light", "dark"], default="system", help="default: system")
    add("--version", action="version", version=f"tmexplore {__version__}")
    return parser


def batch_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("tmexplore")
    _add_commands(parser.add_subparsers())
    return parser


def command_parsers() -> dict[str, argparse.ArgumentParser]:
    commands = argparse.ArgumentParser("tmexplore").add_subparsers()
    _add_commands(commands)
    return commands.choices


def _add_commands(commands: Any) -> None:
    def command(name: str, description: str) -> argparse.ArgumentParser:
        usage = f"tmexplore {name} {_USAGES[name]} [options]"
        return commands.add_parser(
            name, prog=f"tmexplore {name}", usage=usage, description=description, epilog=EXIT_CODES
        )

    fit = command("fit", "Fit a model to fields, save it, and check its draws against the data.")
    fit.add_argument("files", nargs="+", metavar="FILE", help="the fields, or an example's name")
    fit.add_argument("-o", "--output", required=True, metavar="MAP", help="the NetCDF file to write")
    fit.add_argument("--no-check", action="store_true", help="leave out the check, as --quiet does")
    add_predictors(fit, "one for each field, on any grid")
    add_options(
        fit.add_argument_group("the model").add_argument, [it for it in registry.OPTIONS if it not in TUNING]
    )
    add_reading(fit)
    add = fit.add_argument_group("the model's details, which seldom need a change").add_argument
    add("--model", choices=list(registry.KINDS), default="map", help="default: map")
    add_options(add, [it for it in registry.OPTIONS if it in TUNING])

    sample = command(
        "sample", "Draw fields from a saved model. They are streamed to disk, so any number fits in memory."
    )
    sample.add_argument("map", metavar="MAP", help="from tmexplore fit")
    sample.add_argument("-n", type=int, help="how many (default: 100, or one for each of several predictors)")
    add_drawing(sample, "a covariate, or month= or time= for the season")
    add_predictors(sample, "one for all draws, or one for each")
    add_range(sample.add_argument, "use only these of the predictors, counting from 0")

    simulate = command("simulate", "Simulate runs from a saved model. They are streamed to disk.")
    add = simulate.add_argument
    add("map", metavar="MAP", help="from tmexplore fit")
    add(
        "files",
        nargs="+",
        metavar="SCENARIO",
        help="fields of one run, a table or NetCDF file with the times and covariates of one pathway or many, "
        "or a number of steps",
    )
    add("-n", type=int, default=1, help="how many runs of each pathway (default: 1)")
    add(
        "--mean-of",
        action="append",
        nargs="+",
        metavar="REGION",
        help="write only this region's area-weighted mean, as NetCDF or .csv: WEST EAST SOUTH NORTH, a GeoJSON "
        "file, or a file with a mask. Repeat it for several, each with a name first",
    )
    add(
        "--start",
        action="append",
        metavar="FILE",
        help="forecast from the last fields in this file, as many as the model remembers; may be repeated",
    )
    add_drawing(simulate, "a covariate that is the same at every step")
    add_predictors(simulate, "one for each step")
    add_reading(simulate, hidden=(*SPLITTING, "--detrend", "--deseasonalize"))

    fill = command(
        "fill", "Write fields with their gaps filled: the mean and the spread of many completions."
    )
    add = fill.add_argument
    add("files", nargs="+", metavar="FILE", help="the fields, or an example's name")
    add("-o", "--output", required=True, metavar="OUT", help=_OUTPUT)
    add(
        "--map", metavar="MAP", help="from tmexplore fit; default: fit one to these fields, with --gaps learn"
    )
    add("-n", type=int, default=50, help="completions of each field (default: 50)")
    add("--members", type=int, default=0, metavar="COUNT", help="write so many of them too")
    add("--seed", type=int, help="the same seed gives the same completions")
    add_predictors(fill, "one for each field")
    fitting = [name for name in registry.KINDS["map"].options if name not in ("gaps", "seed")]
    add_reading(fill, hidden=SPLITTING)
    add_options(fill.add_argument_group("the model, without --map").add_argument, fitting)

    score = command("score", "Print each field's log density and log-score under a saved model, as CSV.")
    score.add_argument("map", metavar="MAP", help="from tmexplore fit")
    score.add_argument("files", nargs="+", metavar="FILE", help="the fields, or an example's name")
    score.add_argument("-o", "--output", metavar="CSV", help="write here instead")
    add_predictors(score, "one for each field")
    add_reading(score)

    _add_answers(command)
    for parser in commands.choices.values():
        add = parser.add_argument_group("running").add_argument
        add(
            "--memory-limit",
            type=values.size,
            metavar="SIZE",
            help="such as 2GB; default: half of what is free",
        )
        add("--device", default="cpu", help="where torch computes (default: cpu)")
        add("-q", "--quiet", action="store_true", help="no progress and no notes")


def _add_answers(command: Callable[[str, str], argparse.ArgumentParser]) -> None:
    """`command(name, description)` returns a new command's parser."""
    chance = command("exceedance", "The chance of passing a threshold, at each cell or for a region's mean.")
    _add_question(chance, "THRESHOLD", "in the fields' units; one or several")
    level = command("return-level", "The value passed once in a period, at each cell or for a region's mean.")
    _add_question(level, "PERIOD", "in fields, or with --per year in years; one or several")
    _add_attribution(command)

    places = command("interpolate", "Write fields at new places: the mean and the spread of many draws.")
    add = places.add_argument
    add("map", metavar="MODEL", help="from tmexplore fit")
    add("files", nargs="+", metavar="FILE", help="fields at the training places, real or simulated")
    to = "a table with lon and lat, a file of fields on another grid, or a spacing in the coordinates' units"
    add("--to", required=True, metavar="PLACES", help=to)
    add("-o", "--output", required=True, metavar="OUT", help=_OUTPUT)
    add("-n", type=int, default=100, help="draws of each field (default: 100). With 1, that draw is written")
    add("--members", type=int, default=0, metavar="COUNT", help="write so many of the draws too")
    add("--seed", type=int, help="the same seed gives the same draws")
    add_reading(places, hidden=SPLITTING)


def _add_attribution(command: Callable[[str, str], argparse.ArgumentParser]) -> None:
    event = command("attribute", "How much likelier and stronger an event is than in another climate.")
    add = event.add_argument
    add("map", metavar="MODEL", help="from tmexplore fit")
    files = "fields, of which --period or --fields chooses the event: one, or several for their mean"
    add("files", nargs="+", metavar="FILE", help=files)
    add("--against", required=True, help=_OTHER_CLIMATE, **_COVARIATE)
    add("--at", default=[], help="the event's covariate, if the files lack it", **_COVARIATE)
    add("-o", "--output", metavar="OUT", help=f"{_OUTPUT} (default: print the table)")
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
    add("-o", "--output", required=True, metavar="OUT", help=_OUTPUT)
    for parser in (event, record):
        add_predictors(parser, "one for each field")
        add_reading(parser, hidden=SPLITTING)


def _add_question(parser: argparse.ArgumentParser, metavar: str, text: str) -> None:
    add = parser.add_argument
    add("map", metavar="MODEL", help="from tmexplore fit")
    add("numbers", type=float, nargs="+", metavar=metavar, help=text)
    add("-o", "--output", metavar="OUT", help=f"{_OUTPUT} (default: print the table)")
    region = "ask about its area-weighted mean: WEST EAST SOUTH NORTH, a GeoJSON file, or a file with a mask"
    add("--region", dest="area", nargs="+", metavar="REGION", help=region)
    at = "a covariate, or month= or time= for the season, as in warming=2,4; may be repeated"
    add("--at", type=values.covariates, action="extend", default=[], metavar="NAME=VALUES", help=at)
    add("--below", action="store_true", help="low extremes, as for drought and cold")
    add("--per", choices=["year"], help="of each simulated year's extreme, for monthly or daily fields")
    add(
        "--over",
        nargs="+",
        metavar="MONTH",
        help="of the mean of a season, as in 6 7 8, or of the year: year",
    )
    add("--variable", help="which one, if the model has several")
    add("--confidence", type=float, default=0.9, help="of the interval from low to high (default: 0.9)")
    add("-n", type=int, help="draws for each value of --at (default: enough for the question)")
    add("--seed", type=int, help="the same seed gives the same answer")
    add_predictors(parser, "one field, or with --per year one for each step")
