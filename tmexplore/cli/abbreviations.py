"""Shortened flags keep the meaning they had in a release, although newer flags begin alike."""

import re

_COMMON = "help memory-limit device quiet output "
_READING = (
    "variable sample-dims select coords geographic no-geographic missing group layout header no-header "
    "delimiter decimal encoding region coarsen months detrend deseasonalize fields "
)
_MODEL = "linear shrinkage noise marginal metric max-neighbors seed "
RELEASED_FLAGS = {
    "fit": _COMMON + _READING + _MODEL + "model iterations ",
    "sample": _COMMON + "seed ",
    "score": _COMMON + _READING,
}

_PREDICTORS = "predictors predictor-variable "
_MORE_READING = _PREDICTORS + "sheet period every split held-out split-seed warming baseline "
_MORE_MODEL = "simplified bounds covariates season memory approximation "
_DRAWING = "at job first-member "
_QUESTION = _COMMON + _PREDICTORS + "region at below per variable confidence seed "
RELEASES = (
    RELEASED_FLAGS,
    {
        "fit": RELEASED_FLAGS["fit"] + _MORE_READING + _MORE_MODEL + "gaps no-check",
        "sample": RELEASED_FLAGS["sample"] + _PREDICTORS + _DRAWING + "fields",
        "simulate": _COMMON + _READING + _MORE_READING + _DRAWING + "seed start",
        "fill": _COMMON + _READING + _MORE_READING + _MODEL + _MORE_MODEL + "map members",
        "score": RELEASED_FLAGS["score"] + _MORE_READING,
    },
    {"exceedance": _QUESTION, "return-level": _QUESTION},
)
"""The long flags in each release, the oldest first, of the commands that have gained flags since."""

_SIZE = re.compile(r"[\d.e]+\s*[kmgt]b?|\d{4,}b?|[\d.]+e\d+b?", re.IGNORECASE)


def spelled_out(words: list[str]) -> list[str]:
    """`words` begin with the command."""
    result = list(words)
    for place, word in enumerate(words[: words.index("--") if "--" in words else None]):
        flag, equals, value = word.partition("=")
        # Unless a size follows, this is the model's option.
        if flag == "--memory" and not _SIZE.fullmatch(value or "".join(words[place + 1 : place + 2])):
            continue
        result[place] = _first_meaning(words[0], flag) + equals + value
    return result


def _first_meaning(command: str, flag: str) -> str:
    for release in RELEASES:
        meanings = [f"--{name}" for name in release.get(command, "").split() if f"--{name}".startswith(flag)]
        if len(meanings) == 1:
            return meanings[0]
    return flag


def doubts_about_memory(words: list[str]) -> list[str]:
    """--memory once stood for --memory-limit, and still does before a size, which a large number is."""
    doubts = []
    for value in re.findall(r"(?:^| )--memory[ =](\S+)", " ".join(words)):
        if _SIZE.fullmatch(value):
            doubts.append(
                f"--memory {value} is taken as a size in memory. Write --memory-limit {value} instead."
            )
        elif re.fullmatch(r"\d{3}", value):
            doubts.append(
                f"--memory {value} is taken as {value} earlier steps. For a size, write --memory-limit."
            )
    return doubts
