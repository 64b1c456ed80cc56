"""The library's advice names Python arguments. On screen it names the controls."""

import re

_PHRASES = {
    r"Pass bounds=\(low, high\) or bounds=None to say otherwise": "Change Bounds if that is wrong",
    r"TransportMap\(\) with marginal='auto'": "the Transform “learn each cell's” under Data",
    r"true bounds=": "true Bounds",
    r"beyond bounds=.*to them": "beyond the bounds. Widen the Bounds under Data",
    r"model any trend or season with covariates= or season=True": "tick any Trend or Seasons under Data",
    r"TransportMap models a trend with .* and persistence with memory=1": (
        "If they are runs, Fit's Options can model their seasons and memory"
    ),
    r"TransportMap then models a trend .* with memory=1": "their trend and memory can then be modelled",
    r"pass gaps='learn' to the map": "let a transport map learn the Gaps, under Fit's Options",
    r"season=True needs": "Modelling the seasons needs",
    r"memory=1 needs": "Memory needs",
    r"Open them with their time coordinate and keep whole runs, or leave memory out": (
        "Train on more fields and hold out the last ones, or untick Memory under Data"
    ),
}


def on_screen(text: str) -> str:
    for phrase, instead in _PHRASES.items():
        text = re.sub(phrase, instead, text)
    return text
