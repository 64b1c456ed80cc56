"""Learning from incomplete fields, whose hidden values are known."""

import numpy as np
import pandas as pd
import pytest

import tmexplore as tmx
from tests.model.truths import COVARIANCE, quick, rain, raw, run, weather, with_gaps
from tests.synthetic import gaussian

TRUTH = weather(60)
CLOUDY = run(with_gaps(TRUTH, 0.3))


@pytest.fixture(scope="module")
def tm():
    return tmx.TransportMap(gaps="learn", max_neighbors=10).fit(CLOUDY)


def completions(tm, fields, truth, rows):
    """(draw, gap), and the truth in those gaps."""
    gaps = np.isnan(fields.values)
    draws = [tm.fill(fields[row], 100, seed=row).values[:, gaps[row]] for row in rows]
    return np.hstack(draws), truth[rows][gaps[rows]]


def test_no_cell_need_be_complete(tm):
    assert CLOUDY.isnull().any("sample").all()
    assert tm.n_locations == 30
    draws = tm.sample(2000, seed=0).values.reshape(2000, -1)
    complete = np.cov(TRUTH.reshape(60, -1).T)
    assert abs(np.cov(draws.T) - COVARIANCE).mean() < 1.3 * abs(complete - COVARIANCE).mean()


def test_filling_a_training_field_is_as_honest_as_a_new_one(tm):
    other = weather(40, 1)
    errors = []
    for fields, truth in ((CLOUDY, TRUTH), (run(with_gaps(other, 0.3)), other)):
        draws, hidden = completions(tm, fields, truth, list(range(40)))
        low, high = np.quantile(draws, [0.05, 0.95], axis=0, method="weibull")
        assert 0.85 < ((low <= hidden) & (hidden <= high)).mean() < 0.95
        errors.append(np.std(draws.mean(axis=0) - hidden))
    assert errors[0] == pytest.approx(errors[1], rel=0.2)


@pytest.mark.parametrize("shaped", [np.asarray, rain])
@pytest.mark.slow
def test_yesterday_helps(shaped):
    truth = shaped(weather(100, 0, 0.95))
    fields, errors = run(with_gaps(truth), freq="D"), []
    for memory in (0, 1):
        draws, hidden = completions(
            quick(gaps="learn", memory=memory).fit(fields), fields, truth, list(range(1, 100, 4))
        )
        errors.append(np.mean(abs(np.median(draws, axis=0) - hidden)))
        assert (draws.min() == 0) == (shaped is rain)
    assert errors[1] < 0.85 * errors[0]


def test_an_incomplete_field_has_no_density(tm):
    with pytest.raises(tmx.InputError, match=r"missing at .* fill\(\)"):
        tm.log_prob(CLOUDY[0])


@pytest.mark.filterwarnings("error:.*cells with values")
def test_dropping_many_cells_warns():
    fields = run(TRUTH[:12].copy())
    fields[0, 0, :3] = np.nan
    assert quick().fit(fields).n_locations == 27
    fields[1, 1, 0] = np.nan
    with pytest.warns(tmx.DataWarning, match="4 of the 30 cells .*gaps='learn'"):
        quick().fit(fields)


@pytest.mark.filterwarnings("ignore::tmexplore.DataWarning")
def test_a_cell_that_is_seen_only_in_january_learns_its_summer_from_its_neighbours():
    times = pd.date_range("2000-01-01", periods=96, freq="MS")
    values = weather(96) - 10 * np.cos(2 * np.pi * (times.month.values - 1) / 12)[:, None, None]
    truth = values[times.month == 7, 2, 3].mean()
    values[times.month != 1, 2, 3] = np.nan
    fields = tmx.open_fields(raw(values).assign_coords(time=times))
    tm = tmx.TransportMap(gaps="learn", season=True, max_neighbors=10).fit(fields)
    assert tm.sample(100, at={"month": 7}, seed=0)[:, 2, 3].mean() == pytest.approx(truth, abs=2)


@pytest.fixture(scope="module")
def seldom_seen():
    """Ten fields with a flat mean and unit variance, of which two in three values are missing."""
    truth = gaussian(10, 500)[0]
    return truth, truth.copy(data=with_gaps(truth.values, 0.65))


def test_seldom_seen_cells_are_filled_nearly_as_well_as_by_the_true_covariance(seldom_seen):
    (truth, cloudy), covariance = seldom_seen, gaussian(10, 500)[1]
    tm, errors, best, covered = tmx.TransportMap(gaps="learn", max_neighbors=12).fit(cloudy), [], [], []
    for field, real in zip(cloudy, truth.values, strict=True):
        draws, seen = tm.fill(field, 39, seed=0).values, field.notnull().values
        gaps = ~seen & np.isfinite(draws[0])
        kriged = covariance[np.ix_(gaps, seen)] @ np.linalg.solve(covariance[np.ix_(seen, seen)], real[seen])
        low, high = np.sort(draws[:, gaps], axis=0)[[1, -2]]
        errors.extend(draws[:, gaps].mean(axis=0) - real[gaps])
        best.extend(kriged - real[gaps])
        covered.extend((low <= real[gaps]) & (real[gaps] <= high))
    assert np.std(errors) < 1.3 * np.std(best)
    assert 0.85 < np.mean(covered) < 0.95  # the seed of the fit moves it by 0.02


def test_with_memory_a_cell_seen_only_at_the_first_step_keeps_its_level():
    fields = gaussian(20, 150)[0] + 300
    fields[1:, ::10] = np.nan
    tm = tmx.TransportMap(gaps="learn", memory=1, max_neighbors=8).fit(fields)
    assert abs(tm.fill(fields[5], 20, seed=0) - 300).max() < 8
