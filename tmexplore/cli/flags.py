"""Groups of flags that several commands share."""

import argparse
from collections.abc import Callable, Collection, Iterable
from typing import Any

from tmexplore import registry
from tmexplore.cli import values

SPLITTING = ("--split", "--held-out", "--split-seed")


def add_reading(parser: argparse.ArgumentParser, hidden: Collection[str] = ()) -> None:
    """The `hidden` flags mean nothing to this command. It accepts them as it always has, and its help omits them."""

    def add(flag: str, **options: Any) -> None:
        if flag in hidden:
            options["help"] = argparse.SUPPRESS
        group.add_argument(flag, **options)

    group = parser.add_argument_group("which fields")
    add(
        "--variable",
        action="append",
        help="which variable, if there are several; repeat it to model them jointly",
    )
    add(
        "--select",
        type=values.selection,
        action="append",
        metavar="DIM=LABEL",
        help="fix a dimension or a column of labels; may be repeated",
    )
    add(
        "--sample-dims",
        nargs="+",
        metavar="DIM",
        help="the dimension that counts the samples, or several to stack",
    )
    add("--stations", metavar="TABLE", help="the stations' positions, joined by their names or numbers")
    add("--missing", type=float, nargs="+", metavar="VALUE", help="numbers that mean missing")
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
    add("--every", type=int, metavar="N", help="keep every nth field of each member")
    add_range(add, "use only these, counting from 0")

    group = parser.add_argument_group("trends and seasons")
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
    add("--detrend", action="store_true", help="remove each cell's linear trend")
    add("--deseasonalize", action="store_true", help="remove each cell's seasonal cycle")

    group = parser.add_argument_group("holding fields out")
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

    group = parser.add_argument_group("if a file is not read as it should be")
    add("--coords", metavar="X,Y", help='the coordinates, if they are not found; "" for none')
    add("--geographic", action=argparse.BooleanOptionalAction, help="whether they are longitude and latitude")
    add("--group", help="the group of a NetCDF file or a Zarr store")
    add("--sheet", help="the sheet of an Excel workbook")
    add("--layout", choices=["wide", "transposed", "long"], help="of a table")
    add("--header", action=argparse.BooleanOptionalAction, help="whether a table has one")
    for name in ("delimiter", "decimal", "encoding"):
        add(f"--{name}", help="of a table")


def add_range(add: Callable[..., object], text: str) -> None:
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
        more = "The flag alone means auto"
        return {
            "type": values.memory,
            "nargs": "?",
            "const": "auto",
            "metavar": "STEPS",
            "help": f"{text}. {more}",
        }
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


def add_options(add: Callable[..., object], names: Iterable[str]) -> None:
    """An option that is not given is absent from the result, since None is a value of `bounds`."""
    for name in names:
        parsing = _parsing(name, registry.OPTIONS[name])
        parsing["help"] = parsing["help"].replace("%", "%%")
        add(flag_of(name), dest=name, default=argparse.SUPPRESS, **parsing)


def add_predictors(parser: argparse.ArgumentParser, text: str) -> None:
    parser.add_argument("--predictors", nargs="+", metavar="FILE", help=f"fields known beforehand: {text}")
    parser.add_argument("--predictor-variable", metavar="NAME", help="which of their variables")


def add_drawing(parser: argparse.ArgumentParser, at: str) -> None:
    add = parser.add_argument
    output = (
        "NetCDF, or a table if the name ends in .csv. {member} or {member:03d} in it gives each member a file"
    )
    add("-o", "--output", required=True, metavar="OUT", help=output)
    add("--seed", type=int, help="the same seed gives the same draws")
    add("--at", type=values.covariate, action="append", metavar="NAME=VALUE", help=f"{at}; may be repeated")
    text = "A member's values depend on --seed and its number, and not on how the work is split."
    add = parser.add_argument_group("on a cluster", text).add_argument
    add("--job", type=values.job, metavar="I/JOBS", help="make only this share of the n members, as in 3/10")
    add("--first-member", type=int, metavar="NUMBER", help="number the n members from here")
