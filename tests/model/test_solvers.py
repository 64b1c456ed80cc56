"""The low-rank solver and the fixed effects, against dense algebra."""

from dataclasses import replace

import numpy as np
import pytest

import tmexplore as tmx
from tests.model.dense import log_marginals
from tests.model.differences import assert_gradients
from tests.model.truths import ADAPTIVE, CALIBRATED, MATERN
from tests.synthetic import THETA, gaussian
from tmexplore.model.regression.likelihood import train

SIZE = 15


def with_trend(n):
    heat = np.random.default_rng(1).normal(size=n)
    fields = gaussian(n, SIZE)[0]
    return (fields + 50 + 2 * heat[:, None] * fields.x.values).assign_coords(heat=("sample", heat))


@pytest.mark.parametrize("covariates", [(), ("heat",)])
@pytest.mark.parametrize("theta", [THETA, MATERN], ids=["plain", "matern"])
@pytest.mark.parametrize(
    ("approximation", "n", "nonlinear"),
    [("exact", 12, True), ("low-rank", 60, True), ("low-rank", 12, False)],
)
def test_likelihood_and_prediction_agree_with_a_dense_version(approximation, n, nonlinear, theta, covariates):
    fields = with_trend(n + 1)
    options = {"marginal": "identity", "covariates": covariates, "approximation": approximation}
    options["response"] = "linear"
    tm = tmx.TransportMap(nonlinear, theta=theta, **options).fit(fields[:n])
    heat = (fields.heat.values - fields.heat.values[:n].mean()) / fields.heat.values[:n].std()
    effects = np.c_[np.ones(n + 1), heat][:, : 1 + len(covariates)]
    values, scale = fields.values[:, tm.ordering.order], tm.internals.fitted.candidate.scaling.scale
    values = (values - effects @ np.linalg.lstsq(effects[:n], values[:n])[0]) / scale
    points = np.c_[fields.x, fields.y][tm.ordering.order] if theta is MATERN else None
    rank = tm.internals.fitted.design.inducing
    assert (0 < rank < n) == (n == 60)
    without, with_it = (
        log_marginals(
            values[:count], tm.ordering, theta, effects[:count], nonlinear, points, rank and (rank, n)
        ).sum()
        - (count - effects.shape[1]) * np.log(scale).sum()
        for count in (n, n + 1)
    )
    tolerance = 1e-2 if rank and nonlinear else 1e-6  # the solver adds a little to a diagonal
    assert tm.log_likelihood == pytest.approx(without, abs=tolerance)
    assert float(tm.log_prob(fields[n])) == pytest.approx(with_it - without, abs=tolerance)


def test_the_likelihood_is_the_exact_one_when_all_fields_induce():
    fields = with_trend(14)
    exact, low_rank = (
        tmx.TransportMap(theta=CALIBRATED, covariates="heat", approximation=it).fit(fields)
        for it in ("exact", "low-rank")
    )
    assert (exact.internals.fitted.design.inducing, low_rank.internals.fitted.design.inducing) == (0, 14)
    assert "low-rank" in " ".join(low_rank.notes)
    assert "low-rank" not in " ".join(exact.notes)
    assert low_rank.log_likelihood == pytest.approx(exact.log_likelihood, abs=1e-3)
    ranks = exact.internals.fitted.design.engine.tensor(np.arange(SIZE))
    ours, theirs = (
        train(tm.internals.fitted.design, tm.internals.fitted.structure, CALIBRATED, ranks).leave_one_out()
        for tm in (low_rank, exact)
    )
    np.testing.assert_allclose(ours, theirs, atol=1e-4)


@pytest.mark.parametrize("inducing", [0, 5])
@pytest.mark.parametrize(
    ("theta", "nonlinear"), [(THETA, True), (MATERN | ADAPTIVE, True), (MATERN | ADAPTIVE, False)]
)
def test_gradients_with_fixed_effects_match_finite_differences(inducing, theta, nonlinear):
    fitted = tmx.TransportMap(nonlinear, theta=theta, covariates="heat").fit(with_trend(14)).internals.fitted
    design, structure, ranks = replace(fitted.design, inducing=inducing), fitted.structure, np.arange(SIZE)
    assert_gradients(design, structure, theta, ranks, step=1e-4)


def test_the_low_rank_map_inverts_and_scores_like_the_exact_one():
    fields = gaussian(110, SIZE)[0]
    exact, low_rank = (
        tmx.TransportMap(shrinkage="none", max_neighbors=8, approximation=it).fit(fields[:80])
        for it in ("exact", "low-rank")
    )
    assert low_rank.log_score(fields[80:]) == pytest.approx(exact.log_score(fields[80:]), abs=0.015)
    np.testing.assert_allclose(
        low_rank.inverse_transform(low_rank.transform(fields[80:])), fields[80:], atol=1e-8
    )
