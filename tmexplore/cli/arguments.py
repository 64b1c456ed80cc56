"""What the command accepts. Importing this loads no large library, so that --help is quick."""

import argparse
import re
from collections.abc import Iterable
from typing import Any

from tmexplore import __version__, registry
from tmexplore.cli import values
from tmexplore.errors import AmbiguityError, InputError

COMMANDS = ("fit", "sample", "simulate", "fill", "score")
EXIT_CODES = (
    "exit codes: 0 done, 1 the system failed (disk, memory), 2 unusable input or arguments, 130 interrupted"
)


_SAID_WITH = {
    r"covariate 'warming'": "--warming",
    r"\bat=\{": "--at NAME=VALUE",
    r"\bpredictors=": "--predictors FILE",
    r"\bsample_dims=": "--sample-dims",
    r"\bfill\(": "tmexplore fill",
}


def with_flags(message: object) -> str:
    """The library's messages name keyword arguments. This adds how to say the same here."""
    text = str(message)
    flags = [flag for pattern, flag in _SAID_WITH.items() if re.search(pattern, text)]
    flags += [flag_of(name) for name in registry.OPTIONS if re.search(rf"\b{name}=", text)]
    return f"{text} On the command line: {', '.join(flags)}." if flags else text


def in_flags(error: InputError) -> str:
    if not isinstance(error, AmbiguityError) or not error.choices:
        return with_flags(error)
    choice = error.choices[0]
    if isinstance(choice, dict):
        choice = " ".join(f"{dim}={label}" for dim, label in choice.items())
    elif isinstance(choice, tuple | list):
        choice = ",".join(choice)
    more = " and --select DIM=LABEL for the others" * (error.argument == "sample_dims")
    return f"{error} On the command line, for example: --{error.argument.replace('_', '-')} {choice!r}{more}."


def serve_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "tmexplore",
        description="Serve the dashboard and print its URL.",
        epilog="For batch work: tmexplore fit, sample, simulate, fill and score, each with --help.",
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
        type=values.selection,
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
        type=values.end,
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
        type=values.share_or_count,
        metavar="SHARE",
        help="or a number of fields or members (default: 0.2)",
    )
    add("--split-seed", type=int, metavar="SEED", help="for --split random (default: 0)")
    add(
        "--warming",
        nargs="?",
        const=True,
        metavar="VARIABLE",
        help="make the covariate 'warming' from each run's smoothed area mean (default: of the first variable)",
    )
    add(
        "--baseline",
        nargs="+",
        metavar="VALUE",
        help="what --warming is counted from: a number, or a period such as 1850 1900",
    )
    _add_range(add, "use only these, counting from 0")


def _add_range(add: Any, text: str) -> None:
    add("--fields", type=values.positions, default=slice(None), metavar="START:STOP", help=text)


def flag_of(option: str) -> str:
    return "--linear" if option == "nonlinear" else f"--{option.replace('_', '-')}"


def _parsing(name: str, option: registry.Option) -> dict[str, Any]:
    """How the flag of a model's option is read. Its default shows the type."""
    text = f"{option.help} (default: {option.default})"
    if name == "bounds":
        more = "LOW HIGH with none for an open end, or auto, or none. For one of several variables, its name first"
        return {"action": values.Bounds, "nargs": "+", "metavar": "END", "help": f"{text}: {more}"}
    if name == "marginal":
        more = f"{', '.join(option.choices or ())}. For one of several variables, as in pr=sqrt"
        return {"action": values.Marginal, "metavar": "NAME", "help": f"{text}: {more}"}
    if name == "memory":
        return {"type": int, "nargs": "?", "const": 1, "metavar": "1", "help": text}
    if name == "nonlinear":
        return {"action": "store_false", "help": "Linear regressions only"}
    if option.choices:
        return {"choices": list(option.choices), "help": text}
    if isinstance(option.default, bool):
        action = argparse.BooleanOptionalAction if option.default else "store_true"
        return {"action": action, "help": option.help}
    if isinstance(option.default, tuple):
        return {"action": "extend", "nargs": "+", "metavar": "NAME", "help": option.help}
    return {"type": type(option.default) if isinstance(option.default, int | float) else str, "help": text}


def _add_options(add: Any, names: Iterable[str]) -> None:
    """An option that is not given is absent from the result, since None is a value of `bounds`."""
    for name in names:
        parsing = _parsing(name, registry.OPTIONS[name])
        parsing["help"] = parsing["help"].replace("%", "%%")
        add(flag_of(name), dest=name, default=argparse.SUPPRESS, **parsing)


def _add_predictors(parser: argparse.ArgumentParser, text: str) -> None:
    parser.add_argument("--predictors", nargs="+", metavar="FILE", help=f"fields known beforehand: {text}")
    parser.add_argument("--predictor-variable", metavar="NAME", help="which of their variables")


def _add_drawing(parser: argparse.ArgumentParser, at: str) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="OUT", help="the NetCDF file to write")
    add("--seed", type=int, help="the same seed gives the same draws")
    add("--at", type=values.covariate, action="append", metavar="NAME=VALUE", help=f"{at}; may be repeated")
    text = "A member's values depend on --seed and its number, and not on how the work is split."
    add = parser.add_argument_group("on a cluster", text).add_argument
    add("--job", type=values.job, metavar="I/JOBS", help="make only this share of the n members, as in 3/10")
    add("--first-member", type=int, metavar="NUMBER", help="number the n members from here")


def batch_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("tmexplore")
    commands = parser.add_subparsers()

    def command(name: str, description: str) -> Any:
        sub = commands.add_parser(name, description=description, epilog=EXIT_CODES)
        add = sub.add_argument
        add(
            "--memory-limit",
            type=values.size,
            metavar="SIZE",
            help="such as 2GB; default: half of what is free",
        )
        add("--device", default="cpu", help="where torch computes (default: cpu)")
        add("-q", "--quiet", action="store_true", help="no progress and no notes")
        return sub

    fit = command("fit", "Fit a map to fields, save it, and check its draws against the data.")
    fit.add_argument("files", nargs="+", metavar="FILE", help="the fields, or an example's name")
    fit.add_argument("-o", "--output", required=True, metavar="MAP", help="the NetCDF file to write")
    fit.add_argument("--no-check", action="store_true", help="leave out the check, as --quiet does")
    _add_predictors(fit, "one for each field, on any grid")
    add = fit.add_argument_group("the model").add_argument
    add("--model", choices=list(registry.KINDS), default="map", help="default: map")
    _add_options(add, registry.OPTIONS)
    _add_reading(fit)

    sample = command(
        "sample", "Draw fields from a saved map. They are streamed to disk, so any number fits in memory."
    )
    sample.add_argument("map", metavar="MAP", help="from tmexplore fit")
    sample.add_argument("-n", type=int, help="how many (default: 100, or one for each of several predictors)")
    _add_drawing(sample, "a covariate, or month= or time= for the season")
    _add_predictors(sample, "one for all draws, or one for each")
    _add_range(sample.add_argument, "use only these of the predictors, counting from 0")

    simulate = command("simulate", "Simulate runs from a saved map. They are streamed to disk.")
    add = simulate.add_argument
    add("map", metavar="MAP", help="from tmexplore fit")
    add(
        "files",
        nargs="+",
        metavar="SCENARIO",
        help="fields of one run, a table or NetCDF file with times and covariates, or a number of steps",
    )
    add("-n", type=int, default=1, help="how many runs (default: 1)")
    add("--start", metavar="FILE", help="forecast from the last field in this file")
    _add_drawing(simulate, "a covariate that is the same at every step")
    _add_predictors(simulate, "one for each step")
    _add_reading(simulate)

    fill = command(
        "fill", "Write fields with their gaps filled: the mean and the spread of many completions."
    )
    add = fill.add_argument
    add("files", nargs="+", metavar="FILE", help="the fields, or an example's name")
    add("-o", "--output", required=True, metavar="OUT", help="the NetCDF file to write")
    add(
        "--map", metavar="MAP", help="from tmexplore fit; default: fit one to these fields, with --gaps learn"
    )
    add("-n", type=int, default=50, help="completions of each field (default: 50)")
    add("--members", type=int, default=0, metavar="COUNT", help="write so many of them too")
    add("--seed", type=int, help="the same seed gives the same completions")
    _add_predictors(fill, "one for each field")
    fitting = [name for name in registry.KINDS["map"].options if name not in ("gaps", "seed")]
    _add_options(fill.add_argument_group("the model, without --map").add_argument, fitting)
    _add_reading(fill)

    score = command("score", "Print each field's log density and log-score under a saved map, as CSV.")
    score.add_argument("map", metavar="MAP", help="from tmexplore fit")
    score.add_argument("files", nargs="+", metavar="FILE", help="the fields, or an example's name")
    score.add_argument("-o", "--output", metavar="CSV", help="write here instead")
    _add_predictors(score, "one for each field")
    _add_reading(score)
    return parser
