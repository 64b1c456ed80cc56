"""A message's remedies on screen: each names the control that sets its option."""

from tmexplore.errors import Remedy, worded
from tmexplore.registry import OPTIONS

_CONTROLS = {
    "under Variable and dimensions in Data": {
        "variable": "Variable",
        "sample_dims": "the dimensions",
        "select": "the dimensions",
        "coords": "x and y",
        "geographic": "Positions",
        "missing": "Missing value",
        "layout": "Table layout",
        "header": "Header row",
        "delimiter": "Delimiter",
        "decimal": "Decimal mark",
        "encoding": "Encoding",
        "stations": "Stations…",
    },
    "under Prepare in Data": {
        "region": "Region",
        "months": "Months",
        "coarsen": "Coarsen by",
        "predictors": "Downscale from",
        "detrend": "Remove the trend",
        "deseasonalize": "Remove the seasons",
    },
    "under Choose samples in Data": {"period": "the dates", "every": "Every nth field", "split": "Hold out"},
    "under Distribution of values in Data": {"bounds": "Bounds", "marginal": "Transform"},
    "in Data": {
        "group": "Choose",
        "sheet": "Choose",
        "covariates": "Trend",
        "season": "Seasons",
        "memory": "Memory",
    },
    "under Options in Fit": {name: option.label for name, option in OPTIONS.items()},
}
_TICKED = ("covariates", "memory")


def _sentence(remedy: Remedy) -> str:
    if remedy.option == "texture" and remedy.value is True:
        return f"To {remedy.purpose}, press Add texture in Fit."
    is_a_box = remedy.option in _TICKED or (isinstance(remedy.value, bool) and remedy.option != "geographic")
    verb = "change" if not is_a_box else "tick" if remedy.value else "untick"
    for place, labels in _CONTROLS.items():
        if remedy.option in labels:
            return f"To {remedy.purpose}, {verb} {labels[remedy.option]} {place}."
    # The screen has no control for it.
    return ""


def on_screen(message: object) -> str:
    """The text of an error, a warning or a note, for a person who has controls and no Python."""
    return worded(message, _sentence)
