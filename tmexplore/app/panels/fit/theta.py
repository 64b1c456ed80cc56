"""θ in words, and the boxes for setting it by hand."""

import ipywidgets as W

from tmexplore.app.widgets.controls import Column, Controls, Section, Text, classed, row, set_visible
from tmexplore.model.regression.terms.paper import PAPER
from tmexplore.model.regression.theta import NONLINEAR, RANGES

# Short enough for a list. A parameter that is not here goes by its meaning.
_WORDS = {
    "sigma1": "Nonlinearity: strength",
    "sigma2": "Nonlinearity: fading with scale",
    "gamma": "Nonlinearity: smoothness",
    "d1": "Noise: strength",
    "d2": "Noise: fading with scale",
    "q": "Decay of the neighbours' weights",
    "linear1": "Linear part: strength",
    "linear2": "Linear part: fading with scale",
    "g": "Noise: freedom from its prior",
    "range": "Matérn field: range",
    "nugget": "Matérn field: nugget",
    "smoothness": "Matérn field: smoothness",
    "aspect": "Matérn field: stretch along x",
    "shear": "Matérn field: tilt",
    "noise_level": "Noise: following the level",
    "noise_local": "Noise: following the roughness",
    "tail_dof": "Tails: degrees of freedom",
    "tail_scale": "Width of the predictions",
    "widening": "Log width of the predictions",
    "spread": "Width of the least certain",
    "zeta1": "Mixture: concentration",
    "zeta2": "Mixture: fading with scale",
    "eta1": "Mixture: pull toward the prior",
    "eta2": "Mixture: that pull by scale",
}


def meaning(name: str) -> str:
    return RANGES[name].meaning if name in RANGES else name


def in_words(name: str) -> str:
    return _WORDS.get(name) or meaning(name)


def names_in_use(theta: dict[str, float], nonlinear: bool) -> list[str]:
    """Those about one thing stay together."""
    return sorted((name for name in theta if nonlinear or name not in NONLINEAR), key=in_words)


class ThetaBoxes(Section):
    def __init__(self, controls: Controls) -> None:
        self._controls = controls
        self._rows: dict[str, W.HBox] = {}
        self._of_the_paper = Column()
        self._others = Section("Beyond the paper", "The hyperparameters of the model's further components")
        super().__init__(
            "Set θ by hand",
            "Change a hyperparameter and see the likelihood and the draw respond",
            self._of_the_paper,
            self._others,
        )
        self.heading.observe(lambda change: self.follow(), "value")

    def _row(self, name: str) -> W.HBox:
        if name not in self._rows:
            step = 0.05 if name in ("q", "spread", "tail_scale", "widening", "noise_level") else 0.25
            box = W.FloatText(description=name, tooltip=meaning(name), step=step)
            self._controls.when_changed(
                box, lambda value: self._controls.state.fitter.set_theta({name: value}), self.follow
            )
            self._rows[name] = classed(row(Text(in_words(name)), box), "theta")
        return self._rows[name]

    def follow(self) -> None:
        state = self._controls.state
        set_visible(self, state.fitter.takes_theta)
        if not self.heading.value:
            return
        theta = state.fitter.theta
        rows = {name: self._row(name) for name in names_in_use(theta, state.nonlinear)}
        self._of_the_paper.children = [line for name, line in rows.items() if name in PAPER]
        self._others.body.children = [line for name, line in rows.items() if name not in PAPER]
        set_visible(self._others, self._others.body.children)
        with self._controls.quietly():
            for name, line in rows.items():
                # A typed value keeps its digits.
                if (box := line.children[1]).value != theta[name]:
                    box.value = round(theta[name], 3)
