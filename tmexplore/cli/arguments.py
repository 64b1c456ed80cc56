"""What the command accepts. Importing this loads no large library, so that --help is quick."""

import argparse
import re
from typing import Any

from tmexplore import __version__, registry
from tmexplore.errors import AmbiguityError, InputError

COMMANDS = ("fit", "sample", "score")
EXIT_CODES = (
    "exit codes: 0 done, 1 the system failed (disk, memory), 2 unusable input or arguments, 130 interrupted"
)


def in_flags(error: InputError) -> str:
    """The library's messages name keyword arguments. This adds how to say the same here."""
    if not isinstance(error, AmbiguityError) or not error.choices:
        return str(error)
    choice = error.choices[0]
    if isinstance(choice, dict):
        choice = " ".join(f"{dim}={label}" for dim, label in choice.items())
    elif isinstance(choice, tuple | list):
        choice = ",".join(choice)
    more = " and --select DIM=LABEL for the others" * (error.argument == "sample_dims")
    return f"{error} On the command line, for example: --{error.argument.replace('_', '-')} {choice!r}{more}."


def _size(text: str) -> int:
    match = re.fullmatch(r"(\d+(?:\.\d*)?(?:e\d+)?)\s*([kmgt]?)b?", text.lower())
    if not match:
        raise argparse.ArgumentTypeError(f"{text!r} is not a size such as 500MB or 2GB")
    return int(float(match[1]) * 1000 ** " kmgt".index(match[2] or " "))


def _selection(text: str) -> tuple[str, str]:
    dim, equals, label = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form DIM=LABEL, such as level=500")
    return dim, label


def _end(text: str) -> str | None:
    return None if text == "-" else text


def _share_or_count(text: str) -> float:
    if not re.fullmatch(r"\d+|0?\.\d+", text):
        raise argparse.ArgumentTypeError(f"{text!r} is neither a share such as 0.2 nor a whole number")
    return int(text) if text.isdigit() else float(text)


def _positions(text: str) -> slice:
    if not re.fullmatch(r"(-?\d+)?:(-?\d+)?", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a range such as 0:20 or 80:")
    return slice(*(int(part) if part else None for part in text.split(":")))


def serve_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "tmexplore",
        description="Serve the dashboard and print its URL.",
        epilog="For batch work: tmexplore fit, tmexplore sample and tmexplore score, each with --help.",
    )
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="fields, a saved map or an example's name to open with")
    add("--port", type=int, help="default: 8866 or the next free one; 0 takes any")
    add("--no-browser", action="store_true", help="only print the URL")
    add(
        "--root",
        default=".",
        metavar="FOLDER",
        help="the only folder that visitors can open files from (default: .)",
    )
    add("--host", default="127.0.0.1", help="the address to listen on (default: this machine only)")
    add("--theme", choices=["light", "dark"], default="light", help="default: light")
    add("--version", action="version", version=f"tmexplore {__version__}")
    return parser


def _add_reading(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("reading and preparing fields").add_argument
    add(
        "--variable",
        action="append",
        help="which variable, if there are several; repeat it to model them jointly",
    )
    add(
        "--sample-dims",
        nargs="+",
        metavar="DIM",
        help="the dimension that counts the samples, or several to stack",
    )
    add(
        "--select",
        type=_selection,
        action="append",
        metavar="DIM=LABEL",
        help="fix a dimension; may be repeated",
    )
    add("--coords", metavar="X,Y", help="the coordinates, if they are not found")
    add("--geographic", action=argparse.BooleanOptionalAction, help="whether they are longitude and latitude")
    add("--missing", type=float, nargs="+", metavar="VALUE", help="numbers that mean missing")
    add("--group", help="the group of a NetCDF file or a Zarr store")
    add("--sheet", help="the sheet of an Excel workbook")
    add("--layout", choices=["wide", "transposed", "long"], help="of a table")
    add("--header", action=argparse.BooleanOptionalAction, help="whether a table has one")
    for name in ("delimiter", "decimal", "encoding"):
        add(f"--{name}", help="of a table")
    add("--region", type=float, nargs=4, metavar=("WEST", "EAST", "SOUTH", "NORTH"), help="cut out a region")
    add("--coarsen", type=int, metavar="FACTOR", help="average blocks of cells")
    add(
        "--period",
        nargs=2,
        type=_end,
        metavar=("FIRST", "LAST"),
        help="such as 1961 1990-06; - leaves an end open",
    )
    add("--months", type=int, nargs="+", metavar="MONTH", help="keep these months, 1 to 12")
    add("--detrend", action="store_true", help="remove each cell's linear trend")
    add("--deseasonalize", action="store_true", help="remove each cell's seasonal cycle")
    add("--every", type=int, metavar="N", help="keep every nth field of each member")
    add(
        "--split",
        choices=["last", "random", "member"],
        help="hold some out: fit uses the others, and score with the same flags uses those",
    )
    add(
        "--held-out",
        type=_share_or_count,
        metavar="SHARE",
        help="or a number of fields or members (default: 0.2)",
    )
    add("--split-seed", type=int, metavar="SEED", help="for --split random (default: 0)")
    add(
        "--fields",
        type=_positions,
        default=slice(None),
        metavar="START:STOP",
        help="use only these, counting from 0",
    )


def batch_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("tmexplore")
    commands = parser.add_subparsers()

    def command(name: str, description: str) -> Any:
        sub = commands.add_parser(name, description=description, epilog=EXIT_CODES)
        sub.add_argument(
            "--memory-limit", type=_size, metavar="SIZE", help="such as 2GB; default: half of what is free"
        )
        sub.add_argument("--device", default="cpu", help="where torch computes (default: cpu)")
        sub.add_argument("-q", "--quiet", action="store_true", help="no progress and no notes")
        return sub

    fit = command("fit", "Fit a map to fields and save it.")
    fit.add_argument("files", nargs="+", metavar="FILE", help="the fields, or an example's name")
    fit.add_argument("-o", "--output", required=True, metavar="MAP", help="the NetCDF file to write")
    add = fit.add_argument_group("the model").add_argument
    add("--model", choices=list(registry.KINDS), default="map", help="default: map")
    add("--linear", action="store_true", help="linear regressions only")
    for name, option in registry.OPTIONS.items():
        flag, text = f"--{name.replace('_', '-')}", f"{option.help} (default: {option.default})"
        if option.choices:
            add(flag, choices=list(option.choices), help=text)
        elif type(option.default) is int:
            add(flag, type=int, help=text)
    _add_reading(fit)

    sample = command(
        "sample", "Draw fields from a saved map. They are streamed to disk, so any number fits in memory."
    )
    sample.add_argument("map", metavar="MAP", help="from tmexplore fit")
    sample.add_argument("-n", type=int, default=100, help="how many (default: 100)")
    sample.add_argument("-o", "--output", required=True, metavar="OUT", help="the NetCDF file to write")
    sample.add_argument("--seed", type=int, help="the same seed gives the same draws")

    score = command("score", "Print each field's log density and log-score under a saved map, as CSV.")
    score.add_argument("map", metavar="MAP", help="from tmexplore fit")
    score.add_argument("files", nargs="+", metavar="FILE", help="the fields, or an example's name")
    score.add_argument("-o", "--output", metavar="CSV", help="write here instead")
    _add_reading(score)
    return parser
