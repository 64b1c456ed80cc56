import numpy as np
import pytest
import xarray as xr
from scipy import optimize

import tmexplore as tmx
from tests.synthetic import THETA, gaussian, gridded
from tmexplore.model.calibration import trial


@pytest.fixture(scope="module")
def fields():
    return tmx.open_fields(gridded())


@pytest.fixture(scope="module", params=["auto", "none"])
def tm(request, fields):
    return tmx.TransportMap(shrinkage=request.param).fit(fields[:20])


def test_the_round_trip_is_exact_with_outliers(tm, fields):
    test = fields[20:].copy()
    test[0, 3, 4] += 300
    test[1, 2, 1] -= 1e4
    z = tm.transform(test)
    assert z.dims == ("sample", "rank")
    assert 8 < abs(z).max() < np.inf
    back = tm.inverse_transform(z)
    np.testing.assert_allclose(back, test, rtol=1e-7)
    assert (back.dims, back.attrs["units"]) == (test.dims, "K")


@pytest.mark.parametrize("k", [0, 1, 17, 62])
def test_fixing_k_coefficients_keeps_the_first_k_values(tm, fields, k):
    draws = tm.sample(5, given=fields[25], k=k, seed=1)
    values, given = (tm.internals.training.to_ranks(part) for part in (draws, fields[25]))
    assert tm.n_locations == 62
    assert (values[:, :k] == given[:, :k]).all()
    assert (values[:, k:] != given[:, k:]).all()
    np.testing.assert_allclose(
        tm.transform(draws)[:, :k], np.tile(tm.transform(fields[25])[:k], (5, 1)), atol=1e-9
    )


def test_one_seed_gives_one_noise_for_every_k(tm, fields):
    xr.testing.assert_identical(tm.sample(3, seed=4), tm.sample(3, seed=4))
    assert not tm.sample(3, seed=4).equals(tm.sample(3, seed=5))
    few, many = (tm.transform(tm.sample(1, given=fields[25], k=k, seed=4)) for k in (5, 30))
    np.testing.assert_allclose(few[:, 30:], many[:, 30:], atol=2e-3)  # draws have single precision


@pytest.mark.parametrize("make", [tmx.TransportMap, tmx.TransportMap.paper])
@pytest.mark.slow
def test_draws_have_the_covariance_of_a_known_gaussian_field(make):
    train, covariance = gaussian(200, size=25)
    draws = make().fit(train).sample(4000, seed=0).values
    error = np.cov(draws.T) - covariance
    assert np.sqrt(np.mean(error**2)) < 0.1
    assert abs(draws.mean(axis=0)).max() < 0.25


def test_the_fit_ends_at_an_optimum_that_scipy_cannot_improve():
    train = gaussian(15, size=60)[0]
    tm = tmx.TransportMap.paper(nonlinear=False).fit(train)

    def loss(x):
        return (
            -tmx.TransportMap.paper({"d1": x[0], "d2": x[1], "q": x[2]}, nonlinear=False)
            .fit(train)
            .log_likelihood
        )

    best = optimize.minimize(loss, [0, 1, -0.5], method="Nelder-Mead", options={"xatol": 0.01, "fatol": 0.01})
    assert tm.log_likelihood > -best.fun - 0.1


@pytest.mark.slow
def test_the_nonlinear_map_finds_the_sine():
    fields = tmx.datasets.load("NR900")
    bent, straight = (tmx.TransportMap.paper(nonlinear=flag).fit(fields[:60]) for flag in (True, False))
    assert bent.log_score(fields[100:]) < straight.log_score(fields[100:]) - 0.2


def test_steps_are_the_fit_and_leaving_early_keeps_the_best(fields):
    stepped, left = tmx.TransportMap(shrinkage="none"), tmx.TransportMap(shrinkage="none")
    steps = list(stepped.fit_steps(fields[:20], held_out=fields[20:]))
    assert stepped.theta == tmx.TransportMap(shrinkage="none").fit(fields[:20]).theta
    assert steps[-1].held_out_score == pytest.approx(stepped.log_score(fields[20:]))
    for step in left.fit_steps(fields[:20]):
        if step.stage == "start 2 of 2":
            break
    assert left.log_likelihood == pytest.approx(max(step.log_likelihood for step in left.history))
    assert left.sample(1).notnull().all()


def test_a_fitted_theta_rebuilds_the_same_map(tm, fields):
    again = tmx.TransportMap(theta=tm.theta).fit(fields[:20])
    assert again.theta == tm.theta
    xr.testing.assert_allclose(again.log_prob(fields[20:]), tm.log_prob(fields[20:]))


def test_auto_says_what_it_chose_and_works_from_three_fields(fields, capsys):
    tm = tmx.TransportMap(progress=True).fit(fields[:3])
    assert f"Chose shrinkage={tm.chosen_shrinkage!r}" in "".join(capsys.readouterr())
    assert np.isfinite(tm.log_prob(fields[20:])).all()
    assert np.isfinite(tm.sample(20, seed=0)).all()


REARRANGED = {
    "flipped": lambda raw: raw.isel(lat=slice(None, None, -1)),
    "transposed": lambda raw: raw.transpose("lon", "time", "lat"),
    "western": lambda raw: raw.assign_coords(lon=(raw.lon + 180) % 360 - 180).sortby("lon"),
    "cyclic": lambda raw: xr.concat([raw, raw.isel(lon=[0]).assign_coords(lon=[360.0])], "lon"),
    "shuffled": lambda raw: (
        raw.stack(cell=["lat", "lon"]).reset_index("cell").isel(cell=np.random.default_rng(0).permutation(84))
    ),
}


@pytest.mark.parametrize("how", REARRANGED)
def test_the_arrangement_of_the_file_does_not_matter(tm, fields, how):
    other = tmx.open_fields(REARRANGED[how](gridded()))
    again = tmx.TransportMap(shrinkage=tm.shrinkage).fit(other[:20])
    np.testing.assert_allclose(again.log_prob(other[20:]), tm.log_prob(fields[20:]), rtol=1e-6)


@pytest.mark.parametrize(("factor", "shift"), [(1e-8, 0), (1, 273.15)])
def test_units_change_only_the_jacobian(tm, fields, factor, shift):
    other = fields * factor + shift
    again = tmx.TransportMap(shrinkage=tm.shrinkage).fit(other[:20])
    expected = tm.log_prob(fields[20:]) - tm.n_locations * np.log(factor)
    np.testing.assert_allclose(again.log_prob(other[20:]), expected, rtol=1e-6)


def test_masks_and_constants_come_back(fields):
    holed = fields.copy()
    holed[:, 2, 2], holed[3, 3, 3], holed[:, 4, 4], holed[7] = np.nan, np.nan, 5.0, np.nan
    with pytest.warns(tmx.DataWarning):
        tm = tmx.TransportMap(theta=THETA).fit(holed)
    draws = tm.sample(2, seed=0)
    assert tm.n_locations == 59
    assert int(draws.isnull().sum()) == 4
    assert (draws[:, 4, 4] == 5).all()
    assert (draws[:, 0] == draws[:, 0, 0]).all()


@pytest.mark.parametrize(
    ("act", "message"),
    [
        (lambda tm, f: tmx.TransportMap().sample(), "not been fitted"),
        (lambda tm, f: tmx.TransportMap().fit(f[:2]), "at least 3 training fields"),
        (lambda tm, f: tmx.TransportMap().fit(f[:, 3:4, 3:4]), "Too few locations"),
        (lambda tm, f: tmx.TransportMap().fit(f.where(f < f.max(), np.inf)), "infinite"),
        (lambda tm, f: tmx.TransportMap(shrinkage="lots"), "'auto', 'none', 'matern'"),
        (lambda tm, f: tmx.TransportMap(theta={"q": -1}), "lacks sigma1"),
        (lambda tm, f: tmx.TransportMap(device="nowhere"), "Use 'cpu'"),
        (lambda tm, f: tm.log_prob(f[:, 1:]), "another grid"),
        (lambda tm, f: tm.sample(1, given=f[0], k=63), "between 0 and 62"),
        (lambda tm, f: tm.sample(1, given=f[:2], k=3), "one field"),
        (lambda tm, f: tm.sample(1, k=3), "given="),
        (lambda tm, f: tm.sample(0), "at least 1"),
        (lambda tm, f: tm.inverse_transform(np.zeros((2, 5))), r"shape \(sample, 62\)"),
    ],
)
def test_bad_input_is_named(tm, fields, act, message):
    with pytest.raises(tmx.InputError, match=message):
        act(tm, fields)


@pytest.mark.slow
def test_calibration_on_the_first_ranks_alone(monkeypatch):
    monkeypatch.setattr(trial, "TRIAL_LOCATIONS", 50)
    fields = gaussian(20, size=200)[0]
    spread = tmx.TransportMap().fit(fields).sample(300, seed=0).std("sample")
    assert 0.8 < spread.median() < 1.25
