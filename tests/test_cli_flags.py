"""The flags of the model's options, their abbreviations, and advice in the command's words."""

import shlex

import pytest

from tmexplore.cli import wording
from tmexplore.cli.abbreviations import RELEASES, spelled_out
from tmexplore.cli.arguments import batch_parser, command_parsers
from tmexplore.cli.wording import in_flags, with_flags
from tmexplore.errors import AmbiguityError, InputError, Remedy


def parsed(words):
    return vars(batch_parser().parse_args(spelled_out(["fit", "a.nc", "-o", "m.nc", *shlex.split(words)])))


@pytest.mark.parametrize(
    ("words", "option", "value"),
    [
        ("--texture", "texture", True),
        ("--no-calibrate", "calibrate", False),
        ("--memory", "memory", "auto"),
        ("--memory auto", "memory", "auto"),
        ("--memory 3", "memory", 3),
        ("--no-c", "no_check", True),
    ],
)
def test_options(words, option, value):
    assert parsed(words)[option] == value


@pytest.mark.parametrize("command", sorted({command for release in RELEASES for command in release}))
def test_every_abbreviation_keeps_its_first_meaning(command):
    known, meanings = command_parsers()[command]._option_string_actions, {}
    for flags in (release.get(command, "").split() for release in RELEASES):
        for flag in flags:
            assert f"--{flag}" in known
            for short in (flag[:end] for end in range(1, len(flag) + 1)):
                if sum(other.startswith(short) for other in flags) == 1:
                    meanings.setdefault(short, flag)
    for short, flag in meanings.items():
        assert spelled_out([command, f"--{short}", "2GB"])[1] == f"--{flag}"


@pytest.mark.parametrize(
    ("option", "value", "expected"),
    [
        ("season", True, True),
        ("nonlinear", False, False),
        ("calibrate", False, False),
        ("memory", "auto", "auto"),
        ("bounds", (0, None), (0, None)),
        ("bounds", {"pr": (0, None), "tas": None}, {"pr": (0, None), "tas": None}),
        ("marginal", {"pr": "sqrt"}, {"pr": "sqrt"}),
        ("coords", ("x east", "y"), "x east,y"),
        ("variable", ["tas", "pr"], ["tas", "pr"]),
        ("select", {"level": 500, "run": "a; b"}, [("level", "500"), ("run", "a; b")]),
        ("decimal", ",", ","),
    ],
)
def test_a_remedy_can_be_typed_as_it_is_given(option, value, expected):
    advice = in_flags(InputError("No.", Remedy("mend it", option, value)))
    assert parsed(advice.removeprefix("No. To mend it, pass ").removesuffix("."))[option] == expected


def test_other_advice():
    season = Remedy("model them", "season", True, call="TransportMap")
    assert with_flags(season, "score") == "To model them, pass --season to tmexplore fit."
    assert with_flags(Remedy("set it", "at")) == "To set it, pass --at NAME=VALUE."
    assert with_flags(Remedy("fix it", "theta", example="{…}")) == "In Python, to fix it, pass theta={…}."
    assert (
        with_flags("Use less with select=.")
        == "Use less with select=. On the command line: --select DIM=LABEL."
    )
    assert in_flags(AmbiguityError("Which?", "sheet", ["A b"])).endswith("for example: --sheet 'A b'.")


def test_help_has_the_common_flags_first_and_none_without_meaning():
    fit, simulate = (command_parsers()[name].format_help() for name in ("fit", "simulate"))
    places = [
        fit.index(f"\n  --{flag}")
        for flag in ("season", "variable", "split", "encoding", "shrinkage", "device")
    ]
    assert places == sorted(places)
    assert "--held-out" not in simulate


def test_windows_gets_double_quotes(monkeypatch):
    monkeypatch.setattr(wording, "ON_WINDOWS", True)
    assert with_flags(Remedy("read it", "sheet", "Tab. 1")) == 'To read it, pass --sheet "Tab. 1".'
    assert with_flags(Remedy("name them", "coords", ("x", "y"))) == 'To name them, pass --coords "x,y".'
