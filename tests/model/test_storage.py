import json
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest
import xarray as xr

import tmexplore as tmx
from tests.model import kinds
from tests.model.truths import raw, weather
from tests.synthetic import THETA, gridded
from tmexplore.model.calibration.regional import Regional
from tmexplore.model.regression import student

RELEASED = Path(__file__).parent / "saved"
MODELS = {
    "default": lambda: tmx.TransportMap(),
    "paper": lambda: tmx.TransportMap.paper(THETA, simplified=True),
    "options": lambda: tmx.TransportMap(
        False, "none", "yeo-johnson", "correlation", 7, seed=3, noise="adaptive"
    ),
    "mixture": lambda: tmx.MixtureMap(12, marginal="log"),
    "paper's mixture": lambda: tmx.MixtureMap.paper(12),
    "bayesian": lambda: tmx.BayesianMap(12, shrinkage="none"),
}


@pytest.fixture(scope="module")
def fields():
    raw = gridded(14)
    raw[:, 2, 2], raw[:, 4, 4] = np.nan, 5.0
    return tmx.open_fields(raw)


@pytest.fixture
def path(fields, tmp_path):
    tmx.TransportMap(theta=THETA).fit(fields).save(tmp_path / "map.nc")
    return tmp_path / "map.nc"


@pytest.mark.parametrize("name", MODELS)
def test_a_loaded_model_is_the_saved_one(fields, tmp_path, name):
    model = MODELS[name]().fit(fields[:10])
    model.save(tmp_path / "map.nc")
    loaded = tmx.load(tmp_path / "map.nc")
    assert (repr(loaded), loaded.theta, loaded.history, loaded.notes) == (
        repr(model),
        model.theta,
        model.history,
        model.notes,
    )
    xr.testing.assert_identical(loaded.log_prob(fields[10:]), model.log_prob(fields[10:]))
    xr.testing.assert_identical(
        loaded.sample(2, fields[11], 4, seed=1), model.sample(2, fields[11], 4, seed=1)
    )
    assert loaded.fit(fields[:10]).theta == model.theta
    with netCDF4.Dataset(tmp_path / "map.nc") as file:
        assert (file.groups, file.format_version) == ({}, 4)


@pytest.mark.slow
def test_a_new_process_draws_the_same(path):
    code = "import sys, tmexplore; print(float(tmexplore.load(sys.argv[1]).sample(2, seed=1).sum()))"
    printed = subprocess.check_output([sys.executable, "-c", code, path], text=True)
    assert float(printed) == float(tmx.load(path).sample(2, seed=1).sum())


@pytest.mark.parametrize("name", ["default", "options", "mixture", "bayesian"])
def test_version_1_files_open_for_good(name):
    expected = json.loads((RELEASED / "v1.json").read_text())
    model = tmx.load(RELEASED / f"v1-{name}.nc")
    field = np.array(expected["field"], dtype=float)
    assert float(model.log_prob(field)) == pytest.approx(expected["log_prob"][name], abs=1e-6)
    assert model.sample(1).attrs["units"] == "K"


@pytest.mark.parametrize("name", ["default", "options"])
def test_version_1_files_make_the_same_draws_of_the_same_errors(name, monkeypatch):
    """A seed no longer gives those errors."""
    field = np.array(json.loads((RELEASED / "v1.json").read_text())["field"], dtype=float)
    model = tmx.load(RELEASED / f"v1-{name}.nc")
    expected = json.loads((RELEASED / "draws-of-v1.json").read_text())[name]
    for seed, call, request in ((1, "sample", {}), (2, "given", {"given": field, "k": 5})):
        rng = np.random.default_rng(seed)
        monkeypatch.setattr(
            student, "errors", lambda keys, dof, size, rng=rng: rng.standard_t(dof, (2, size))
        )
        found = model.sample(2, **request)[:, 1:4, 4:].values.ravel()
        np.testing.assert_allclose(found, expected[call], atol=1e-4, err_msg=call)


@pytest.mark.filterwarnings("ignore::tmexplore.DataWarning")
@pytest.mark.parametrize("name", kinds.KINDS)
@pytest.mark.slow
def test_margins_runs_gaps_and_predictors_are_saved(tmp_path, name):
    model = kinds.fitted(name)
    model.save(tmp_path / "map.nc")
    loaded = tmx.load(tmp_path / "map.nc")
    found = kinds.behaviour(name, loaded)
    for what, expected in kinds.behaviour(name, model).items():
        np.testing.assert_allclose(found[what], expected, rtol=1e-12, err_msg=what)
    assert (loaded.notes, loaded.options()) == (model.notes, model.options())
    xr.testing.assert_identical(loaded.training_fields, model.training_fields)


@pytest.mark.parametrize(
    ("version", "name"), [(version, name) for version, names in kinds.BY_VERSION.items() for name in names]
)
def test_files_of_later_versions_open_for_good(version, name, tmp_path):
    model = tmx.load(RELEASED / f"v{version}-{name}.nc")
    expected = json.loads((RELEASED / f"v{version}.json").read_text())[name]
    model.save(tmp_path / "again.nc")
    for own in (model, tmx.load(tmp_path / "again.nc")):
        for what, found in kinds.behaviour(name, own).items():
            np.testing.assert_allclose(found, expected[what], atol=1e-5, err_msg=what)
    assert model.response == ("linear" if version < 4 else "auto")


def test_a_saved_model_brings_its_regional_scaling(monkeypatch):
    monkeypatch.setattr(Regional, "of", None)
    assert np.isfinite(tmx.load(RELEASED / "v4-patterns.nc").simulate(3, seed=0)).all()


@pytest.mark.parametrize("name", ["bayesian", "mixture", "paper-mixture"])
def test_sampled_models_of_version_3_score_as_they_did(name):
    found = tmx.load(RELEASED / f"v3-{name}.nc").log_prob(raw(np.exp(0.4 * weather(15)))[12:])
    np.testing.assert_allclose(found, json.loads((RELEASED / "v3-sampled.json").read_text())[name], atol=1e-5)


def maps_of_version(version):
    return [it for path in RELEASED.glob(f"v{version}-*.nc") for it in tmx.load(path).internals.chain.maps]


def test_the_version_2_files_hold_every_learned_step():
    steps = {step.name for fitted in maps_of_version(2) for step in fitted.margin.steps}
    assert steps >= {"root", "warp", "shape", "trend", "drivers", "scaling", "tails"}


def test_the_version_3_files_hold_all_that_it_added():
    maps = maps_of_version(3)
    steps = [step for fitted in maps for step in fitted.margin.steps]
    assert {step.name for step in steps} >= {"log", "seasonal_shape", "dynamics", "pooled-tails"}
    assert any(getattr(step, "patterns", None) is not None for step in steps)
    assert any(fitted.texture for fitted in maps)
    assert any(fitted.training.difference for fitted in maps)


def test_the_version_4_files_hold_all_that_it_added():
    chain = tmx.load(RELEASED / "v4-response.nc").internals.chain
    assert {term.degree for term in chain.prepared.labelling.covariates.terms} >= {1, 2}
    assert (1, 1) in chain.prepared.sources(0)


def test_a_newer_version_is_refused(path):
    with netCDF4.Dataset(path, "a") as file:
        file.format_version = 5
    with pytest.raises(tmx.InputError, match="version 5.*Upgrade"):
        tmx.load(path)


def test_damage_is_noticed(path):
    with netCDF4.Dataset(path, "a") as file:
        file["training"][0, 0] += 1
    with pytest.raises(tmx.InputError, match="damaged.*checksum"):
        tmx.load(path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(tmx.InputError, match="damaged"):
        tmx.load(path)


def test_fields_are_not_taken_for_a_map(tmp_path):
    gridded().to_netcdf(tmp_path / "fields.nc")
    with pytest.raises(tmx.InputError, match="open_fields"):
        tmx.load(tmp_path / "fields.nc")


def test_a_failed_save_keeps_the_old_file(path, monkeypatch):
    before, model = path.read_bytes(), tmx.load(path)

    def fail(dataset, target, **options):
        Path(target).write_bytes(b"half")
        raise OSError("disk full")

    monkeypatch.setattr("tmexplore.estimators.saving.write_netcdf", fail)
    with pytest.raises(OSError, match="disk full"):
        model.save(path)
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])
