"""Shortened flags keep the meaning they had in a release, although newer flags begin alike."""

import re

_COMMON = "help memory-limit device quiet output "
_READING = (
    "variable sample-dims select coords geographic no-geographic missing group layout header no-header "
    "delimiter decimal encoding region coarsen months detrend deseasonalize fields "
)
RELEASED_FLAGS = {
    "fit": _COMMON + _READING + "model linear shrinkage noise marginal metric max-neighbors iterations seed",
    "sample": _COMMON + "seed",
    "score": _COMMON + _READING,
}
_SIZE = re.compile(r"[\d.e]+\s*[kmgt]b?|\d{4,}b?|[\d.]+e\d+b?", re.IGNORECASE)


def spelled_out(words: list[str]) -> list[str]:
    """`words` begin with the command."""
    released, result = [f"--{name}" for name in RELEASED_FLAGS.get(words[0], "").split()], list(words)
    for place, word in enumerate(words[: words.index("--") if "--" in words else None]):
        flag, equals, value = word.partition("=")
        # Unless a size follows, this is the model's option.
        if flag == "--memory" and not _SIZE.fullmatch(value or "".join(words[place + 1 : place + 2])):
            continue
        meanings = [name for name in released if name.startswith(flag)]
        if len(meanings) == 1:
            result[place] = meanings[0] + equals + value
    return result
