"""A training field's gaps hold guesses, and those must not come back when the field is filled."""

from dataclasses import replace

import numpy as np
import pytest

import tmexplore as tmx
from tests.model.truths import run, weather, with_gaps
from tests.synthetic import THETA
from tmexplore.model.filling import Filler, FillKeys
from tmexplore.model.fitting import preparing


def test_a_fields_own_guesses_do_not_count_as_data_but_those_of_others_do():
    fitted = tmx.TransportMap(theta=THETA, gaps="learn").fit(run(with_gaps(weather(12)))).internals.fitted
    design = replace(fitted.design, known_roughness=fitted.design.excess_roughness)
    keys = FillKeys.draw(np.random.default_rng(0), 3)
    is_gap = np.isnan(fitted.training.values)

    def filled(row_with_wild_guesses):
        values = design.values.clone()
        values[np.flatnonzero(is_gap[row_with_wild_guesses]), row_with_wild_guesses] += 10
        changed = replace(fitted, candidate=replace(fitted.candidate, design=replace(design, values=values)))
        return Filler(changed, fitted.training.values[0]).draw(keys, lambda done: None)

    usual = Filler(fitted, fitted.training.values[0]).draw(keys, lambda done: None)
    np.testing.assert_allclose(filled(0), usual, atol=1e-10)
    assert abs(filled(1) - usual).max() > 0.1


@pytest.mark.slow
def test_guessing_again_from_a_rough_map_gives_a_better_model(monkeypatch):
    cloudy, clear = (
        tmx.datasets.load(name)[:, 10:30, 15:40] for name in ("simulated-clouds", "north-america-temperature")
    )
    refilled = tmx.TransportMap(gaps="learn").fit(cloudy[:20]).log_score(clear[20:80])
    monkeypatch.setattr(preparing, "REFILLING_ROUNDS", 0)
    assert refilled < tmx.TransportMap(gaps="learn").fit(cloudy[:20]).log_score(clear[20:80]) - 0.03
