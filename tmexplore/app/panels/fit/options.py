"""The Fit panel's options."""

from tmexplore.app.panels.data import TRANSFORM_TOOLTIP, TRANSFORMS
from tmexplore.app.panels.order import METRIC_TOOLTIP
from tmexplore.app.session.models import CONSTRUCTORS
from tmexplore.app.widgets.controls import Controls, Section, set_visible

MODELS = {
    "transport map": "map",
    "the paper's Algorithm 1": "paper",
    "fully Bayesian θ": "bayesian",
    "mixture errors": "mixture",
}


class Options(Section):
    def __init__(self, controls: Controls) -> None:
        self._state = state = controls.state
        shrinkages = {"choose by prediction": "auto", "none": "none", "toward a Matérn field": "matern"}
        noises = {
            "as suits the shrinkage": "auto",
            "constant": "constant",
            "follows the neighbours": "adaptive",
        }
        self._widgets = {
            "shrinkage": controls.dropdown(
                state, "shrinkage", "Shrinkage", "What regressions fall back on with few fields", shrinkages
            ),
            "noise": controls.dropdown(
                state, "noise", "Noise", "Adaptive noise also has its tails and spread calibrated", noises
            ),
            "marginal": controls.dropdown(state, "marginal", "Transform", TRANSFORM_TOOLTIP, TRANSFORMS),
            "metric": controls.dropdown(state, "metric", "Order by", METRIC_TOOLTIP),
            "max_neighbors": controls.number(
                state, "max_neighbors", "Largest m", "No location gets more neighbours than this"
            ),
            "iterations": controls.number(
                state, "iterations", "Iterations", "The length of the chain. The first half is burn-in"
            ),
            "seed": controls.number(state, "seed", "Seed", "Fixes the fit's random choices"),
            "nonlinear": controls.checkbox(
                state, "nonlinear", "Nonlinear regressions", "Off gives the linear map"
            ),
            "simplified": controls.checkbox(
                state, "simplified", "Simplified (S-map)", "Ignore the uncertainty of the regressions"
            ),
        }
        super().__init__(
            "Options",
            "Shrinkage, transform, metric and more. A change discards the fit",
            *self._widgets.values(),
        )

    def follow(self) -> None:
        for name, widget in self._widgets.items():
            set_visible(widget, name in CONSTRUCTORS[self._state.kind][2])
