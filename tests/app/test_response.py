"""The chart of the learned response in Runs."""

import numpy as np
import pytest

from tests.app.looking import plots
from tests.app.test_models import fitted, opened
from tests.synthetic import gridded

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*Successive samples")]


def test_the_lines_follow_each_season_s_own_warming(tmp_path):
    run = gridded(360, step=45)
    time = run["time"].dt
    winter = (1 + np.cos(2 * np.pi * (time.month - 1) / 12)) / 2
    warming = (time.year - time.year[0]) / 3
    explorer = opened(
        tmp_path, run.copy(data=(run + warming * (1 + winter)).values).assign_coords(warming=warming)
    )
    explorer.covariates = ["warming"]
    explorer.season = True
    fitted(explorer)
    explorer.tab, explorer.simulation = "Simulate", "runs"
    (plot,) = [it for it in plots(explorer) if it and "by season" in it.finding]
    explorer.stop()
    rises = {it.name: it.y[-1] - it.y[0] for it in plot.series if it.style == "line"}
    assert list(rises) == ["Jan", "Apr", "Jul", "Oct"]
    assert rises["Jan"] / rises["Jul"] == pytest.approx(2, rel=0.15)
    dots, line = plot.series[0], plot.series[4]
    assert abs(np.mean(dots.y - np.interp(dots.x, line.x, line.y))) < 0.1 * np.std(dots.y)
