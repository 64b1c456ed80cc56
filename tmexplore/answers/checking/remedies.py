"""What to try when a measure fails."""

from typing import Literal

from tmexplore.errors import Remedy, advised

RemedyName = Literal[
    "season", "trend", "response", "memory", "texture", "margins", "defaults", "more fields", "similar fields"
]

ADVICE: dict[RemedyName, str] = {
    "season": str(Remedy("model the cycle", "season", True, call="TransportMap")),
    "trend": str(Remedy("model the trend", "covariates", example="['warming']", call="TransportMap")),
    "response": str(Remedy("let the response bend, by season", "response", "auto", call="TransportMap")),
    "memory": str(Remedy("learn how fields follow each other", "memory", "auto", call="TransportMap")),
    "texture": str(Remedy("learn the fine detail", "texture", True, call="TransportMap")),
    "margins": advised(
        "Let the model learn each cell's distribution, as it does by default.",
        Remedy("give the true bounds, if there are any", "bounds", example="(low, high)"),
    ),
    "defaults": "Try the default transport map, with its shrinkage and calibration.",
    "more fields": "Train on more fields, and make sure that they are all of one kind.",
    "similar fields": "Train on fields like the held-out ones, or use the model only for fields like its own.",
}
# What the model does not know of time spoils other measures too, so it is mended first, and in this order.
ROOT_CAUSES: tuple[RemedyName, ...] = ("season", "trend", "response", "memory")
