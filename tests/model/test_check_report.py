"""The report of `check` words, tabulates and draws itself, for every kind of model and of fields."""

import numpy as np
import pytest
import xarray as xr

import tmexplore as tmx
from tests.model.climates import Climate
from tests.model.truths import quick, with_gaps
from tmexplore.answers.checking.report import Measure, Report
from tmexplore.compare.baselines import MaternField

pytestmark = pytest.mark.filterwarnings("ignore::tmexplore.DataWarning")

SMALL = Climate(shape=(5, 6))
# The rows of the first releases, by which programs look values up.
RELEASED = [
    "reach beyond the data, in ranges",
    "bias, in standard deviations",
    "spread of the median cell",
    "roughness",
    "spread of the domain's mean",
    "spread of the median region",
    "largest error of the correlation by distance",
    "CRPS over that of resampling the data",
    "lag-1 correlation, less the data's",
    "90% coverage of the held-out regional means",
]


@pytest.fixture(scope="module")
def model():
    return quick(shrinkage="matern").fit(SMALL.fields(40))


@pytest.fixture(scope="module")
def report(model):
    return model.check(SMALL.fields(20, 1, 40))


def test_the_table_keeps_its_rows_and_columns_and_marks_what_calibration_aimed_at(report):
    frame = report.to_frame()
    assert list(frame.columns[:4]) == ["value", "low", "high", "ok"]
    assert set(RELEASED) <= set(frame.index)
    assert len(frame) == len(report.measures)
    assert frame.aimed["roughness"]
    assert not frame.aimed[["held-out roughness", "error of joint exceedances by distance"]].any()
    assert "roughness *" in repr(report)
    assert report.verdict.startswith(f"The draws pass all {len(frame)} checks against the held-out")
    assert not quick(calibrate=False).fit(SMALL.fields(20)).check().to_frame().aimed.any()


def test_a_seed_decides_the_report(model):
    assert model.check(seed=1).measures == model.check(seed=1).measures != model.check(seed=2).measures


def test_the_notes_say_what_the_check_cannot_show(model):
    assert "Without held-out fields" in " ".join(model.check().notes)
    notes = " ".join(model.check(SMALL.fields(40)[:3]).notes)
    assert "3 of the held-out fields are training fields" in notes
    assert "only 3 held-out fields" in notes


def made_of(*misses):
    uses = "single cells", "regions", "texture", "time"
    measures = [
        Measure(use, 2 * (use in misses), -1, 1, f"Mend {use}.", use=use, is_minor=use == "texture")
        for use in uses
    ]
    return Report(measures, [], 1)


@pytest.mark.parametrize(
    ("misses", "ok", "sentence"),
    [
        ((), True, "They are good for single cells, regions, texture and time."),
        (
            ("texture",),
            True,
            "miss only in texture. They are good for single cells, regions and time, but not for",
        ),
        (
            ("time", "texture"),
            False,
            "They are good for single cells and regions, but not for texture or time.",
        ),
        (("single cells",), False, "They are not good for single cells, and the rest is in doubt."),
    ],
)
def test_the_verdict_says_what_the_draws_are_good_for(misses, ok, sentence):
    report = made_of(*misses)
    assert report.ok == ok == (not report.failures)
    assert sentence in report.verdict


def test_the_report_draws_each_measure(report):
    figure = report.plot()
    assert len(figure.axes) == len(report.measures)
    assert all(axes.get_xlabel() and axes.get_ylabel() and axes.has_data() for axes in figure.axes)
    assert len(report.plot("time").axes) == len(report.by_use()["time"])
    assert not report.plot("misses").axes
    figure = report.plot("lag-1 correlation, less the data's")
    draws, data = (line.get_ydata()[0] for line in figure.axes[0].lines)
    assert draws - data == pytest.approx(report.to_frame().value["lag-1 correlation, less the data's"])
    assert figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(tmx.InputError, match="no measure 'nonsense'"):
        report.plot("nonsense")


def scattered(fields, points=True):
    values = fields.values.reshape(len(fields), -1)
    return tmx.from_arrays(values, np.indices(SMALL.shape).reshape(2, -1).T * 1.0 if points else None)


def with_predictors():
    fields = SMALL.fields(60)
    coarse = fields.coarsen(lat=2, lon=2, boundary="trim").mean()
    return quick().fit(fields[:40], predictors=coarse[:40]).check(fields[40:], predictors=coarse[40:])


def with_a_variable_absent():
    both = xr.Dataset({"a": SMALL.fields(60), "b": SMALL.fields(60, 1)})
    return quick().fit(both.isel(sample=slice(40))).check(both[["a"]].isel(sample=slice(40, None)))


def with_another_run():
    truth = SMALL.but(persistence=0.6, trend=3)
    return quick(memory=1, covariates=["warming"]).fit(truth.fields(60)).check(truth.fields(60, 1))


def checked(model, fields):
    return model.fit(fields[:40]).check(fields[40:])


FIELDS = SMALL.fields(60)
KINDS = {
    "baseline": lambda: checked(MaternField(), FIELDS),
    "sampled": lambda: checked(tmx.BayesianMap(iterations=6, nonlinear=False, max_neighbors=8), FIELDS),
    "stations": lambda: checked(quick(), scattered(FIELDS)),
    "no coordinates": lambda: checked(quick(metric="correlation"), scattered(FIELDS, False)),
    "gaps": lambda: checked(quick(gaps="learn"), FIELDS.copy(data=with_gaps(FIELDS.values))),
    "runs": with_another_run,
    "predictors": with_predictors,
    "a variable absent": with_a_variable_absent,
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_model_and_of_fields_is_judged(kind):
    report = KINDS[kind]()
    assert report.ok, report
    assert np.isfinite(report.to_frame().value).all()
    assert report.pictures.keys() == {it.title for it in report.measures}
    assert any("log-score" in it.name for it in report.measures) == (kind != "baseline")
