"""Widgets for the lessons, whose code would otherwise stand between an instruction and its sliders."""

import ipywidgets as W
import numpy as np

from tmexplore.app.session.scene import Plot, Series
from tmexplore.app.widgets.chart import Chart

# The circle of this radius holds 95% of pairs of independent standard normals.
RADIUS = np.sqrt(-2 * np.log(0.05))


def bend_by_hand(y1: np.ndarray, y2: np.ndarray) -> W.VBox:
    """Sliders for the map z₁ = y₁, z₂ = (y₂ − slope y₁ − curvature (y₁² − 1)) / d, with its score."""
    slope = W.FloatSlider(
        0, min=-1.5, max=1.5, step=0.05, description="slope", tooltip="The linear part of f"
    )
    curvature = W.FloatSlider(
        0, min=-1.5, max=1.5, step=0.05, description="curvature", tooltip="The quadratic part of f"
    )
    noise = W.FloatSlider(1, min=0.1, max=2, step=0.05, description="d", tooltip="The spread about f")
    data = Chart(300)
    coefficients = Chart(300)
    score = W.Label()
    x = np.linspace(-3, 3, 61)
    turn = np.linspace(0, 2 * np.pi, 61)
    circle = Series("95% of standard normals", RADIUS * np.cos(turn), RADIUS * np.sin(turn), "dashed")

    def f(y: np.ndarray) -> np.ndarray:
        return slope.value * y + curvature.value * (y**2 - 1)

    def redraw(change: object = None) -> None:
        z2 = (y2 - f(y1)) / noise.value
        data.show(Plot("y₁", "y₂", [Series("data", y1, y2, "dots"), Series("f", x, f(x))], y_limits=(-3, 6)))
        cloud = Series("coefficients", y1, z2, "dots")
        coefficients.show(Plot("z₁", "z₂", [cloud, circle], y_limits=(-4, 4), equal_axes=True))
        value = np.mean(y1**2 + z2**2) / 4 + np.log(2 * np.pi * noise.value) / 2
        score.value = f"log-score {value:.3f} (lower is better)"

    for slider in (slope, curvature, noise):
        slider.observe(redraw, "value")
    data.layout.width = coefficients.layout.width = "342px"
    redraw()
    return W.VBox(
        [slope, curvature, noise, score, W.HBox([data, coefficients], layout={"flex_flow": "row wrap"})]
    )
