import functools
import http.server
import socket
import threading
import types

import numpy as np
import pytest
from scipy import stats
from scipy.spatial.distance import cdist

import tmexplore as tmx
from tmexplore import progress
from tmexplore.datasets import cesm, download
from tmexplore.fields import Grid, Layout, serial_correlation

OFFLINE = [name for name in tmx.datasets.names() if name != "cesm-precipitation"]


@pytest.mark.parametrize("name", OFFLINE)
def test_examples_load_and_credit_their_source(name):
    fields = tmx.datasets.load(name)
    assert fields.dims[0] == "sample"
    assert Layout.of(fields.fillna(0) if name == "simulated-clouds" else fields).n_locations >= 60
    assert fields.attrs["source"] == tmx.datasets.credit(name) != ""


def test_trend_and_seasons_are_removed():
    land, ocean = map(tmx.datasets.load, ["north-america-temperature", "ocean-temperature"])
    assert abs(np.polyfit(np.arange(240), land.values.reshape(240, -1), 2)).max() < 1e-6
    assert serial_correlation(land) < 0.3
    assert abs(ocean[::12].mean("sample")).max() < 1e-9


def test_the_scenarios_warm_apart_after_a_shared_history():
    runs = tmx.datasets.load("north-america-scenarios")
    high, low = (runs[runs.scenario == name] for name in ("A1B", "E1"))
    assert ((high.values == low.values).all(axis=(1, 2)) == (high.time.dt.year < 2000)).all()
    warming = tmx.forced_signal(runs, baseline=(1860, 1900)).values
    assert warming[239] > warming[479] + 2 > 4


def test_the_rain_is_dry_skewed_and_wetter_in_the_north():
    rain = tmx.datasets.load("simulated-rain")
    chance = (rain > 0).mean("sample")
    assert (rain.min(), rain.units, Grid.of(rain).geographic) == (0, "mm/day", True)
    assert 0.1 < chance[0].mean() < 0.2 < 0.5 < chance[-1].mean() < 0.6
    assert stats.skew(rain.values[rain.values > 0]) > 2


@pytest.mark.filterwarnings("ignore::tmexplore.DataWarning")
def test_the_stations_have_seasons_and_weather_that_moves_east():
    heat = tmx.datasets.load("simulated-stations")
    by_month = heat.groupby("time.month").mean(...)
    assert by_month.sel(month=7) - by_month.sel(month=1) > 15
    anomalies = tmx.prepare(heat, deseasonalize=True).values
    west, east = (anomalies[:, abs(heat.lon.values - it) < 1.5].mean(axis=1) for it in (10, 16))
    assert np.corrcoef(west[:-2], east[2:])[0, 1] > np.corrcoef(east[:-2], west[2:])[0, 1] + 0.3


def test_the_clouds_are_patches_on_the_default_example():
    cloudy, clear = tmx.datasets.load("simulated-clouds"), tmx.datasets.load()
    gaps = cloudy.isnull().values
    assert (cloudy.values == clear.values)[~gaps].all()
    assert 0.25 < gaps.mean() < 0.4
    assert gaps[..., 1:][gaps[..., :-1]].mean() > 0.8


def test_the_globe_has_both_poles_once():
    fields = tmx.datasets.load("simulated-globe")
    assert (fields.shape, Layout.of(fields).n_locations) == ((110, 192, 288), 190 * 288 + 2)


@pytest.mark.parametrize(("name", "tolerance"), [("LR900", 1.0), ("sine-product", 1e-6)])
def test_gaussian_scenarios_have_their_dense_density(name, tolerance):
    fields = tmx.datasets.load(name)[:5]
    layout = Layout.of(fields)
    factor = np.sin((layout.points.sum(axis=1) - 1) / 0.05) if name == "sine-product" else np.ones(900)
    covariance = np.exp(-cdist(layout.points, layout.points) / 0.3) * np.outer(factor, factor)
    expected = stats.multivariate_normal.logpdf(layout.to_matrix(fields), cov=covariance)
    np.testing.assert_allclose(tmx.datasets.truth(name).log_prob(fields), expected, atol=tolerance)


def test_bending_keeps_the_entropy_and_two_modes_add_a_bit():
    entropy = {
        name: -tmx.datasets.truth(name).log_prob(tmx.datasets.load(name)).values.mean() / 900
        for name in ("LR900", "NR900", "NR900B")
    }
    assert entropy["NR900"] == pytest.approx(entropy["LR900"], abs=0.01)
    assert entropy["NR900B"] == pytest.approx(entropy["LR900"] + np.log(2), abs=0.01)


def test_unknown_names_list_the_known():
    with pytest.raises(tmx.InputError, match="LR900"):
        tmx.datasets.load("nothing")
    with pytest.raises(tmx.InputError, match="not known"):
        tmx.datasets.truth("ocean-temperature")


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr("pooch.core.time", types.SimpleNamespace(sleep=lambda seconds: None))


@pytest.fixture
def serve(tmp_path, monkeypatch):
    """Point the download at a folder on a local server. Returns the list of paths requested."""
    requests, servers = [], []

    class Handler(http.server.SimpleHTTPRequestHandler):
        def log_message(self, *arguments):
            requests.append(self.path)

    def start(folder):
        server = http.server.HTTPServer(("127.0.0.1", 0), functools.partial(Handler, directory=folder))
        threading.Thread(target=server.serve_forever, daemon=True).start()
        servers.append(server)
        monkeypatch.setenv("TMEXPLORE_CESM_URL", f"http://127.0.0.1:{server.server_port}")
        return requests

    monkeypatch.setenv("TMEXPLORE_DATA", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    yield start
    for server in servers:
        server.shutdown()
        server.server_close()


def test_precipitation_is_downloaded_once_with_progress(shared, serve):
    requests, shares = serve(shared / "data" / "cesm_download"), []
    with progress.listen(lambda what, share: shares.append(share)):
        fields = tmx.datasets.load("cesm-precipitation")
    tmx.datasets.load("cesm-precipitation")
    assert (len(requests), shares[-1]) == (2, 1)
    expected = tmx.open_fields(shared / "data" / "cesm_americas.nc")
    np.testing.assert_allclose(Grid.of(expected).flatten(fields), expected.values.reshape(98, -1))


def test_a_wrong_download_is_not_kept(serve, tmp_path):
    (tmp_path / "locs.csv.zip").write_text("something else")
    serve(tmp_path)
    with pytest.raises(tmx.InputError, match="wrong checksum"):
        tmx.datasets.load("cesm-precipitation")
    assert not list((tmp_path / "cache").iterdir())


def test_offline_there_is_a_way_out(serve, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.setenv("TMEXPLORE_CESM_URL", f"http://127.0.0.1:{closed.getsockname()[1]}")
        with pytest.raises(tmx.InputError, match="Connect to the internet, or put locs.csv.zip"):
            tmx.datasets.load("cesm-precipitation")


@pytest.fixture
def flaky(monkeypatch):
    """A local server that misbehaves in the listed ways, and then sends its file."""
    faults = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            fault = faults.pop(0) if faults else None
            if fault == "silent":
                self.rfile.read(1)  # until the client gives up
            elif isinstance(fault, int):
                self.send_error(fault)
            elif fault != "hang up":
                self.send_response(200)
                self.send_header("Content-Length", "10")
                self.end_headers()
                self.wfile.write(b"0123456789"[: 4 if fault == "cut" else 10])

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", faults
        server.shutdown()


def test_a_download_outlasts_a_bad_spell(flaky, tmp_path, monkeypatch):
    url, faults = flaky
    faults += ["silent", 503, "cut", "hang up"]
    monkeypatch.setattr(download, "STALL_SECONDS", 1)
    monkeypatch.setenv("TMEXPLORE_CESM_URL", url)
    monkeypatch.setenv("TMEXPLORE_DATA", str(tmp_path))
    monkeypatch.setattr(cesm, "CHECKSUMS", {"file": None})
    assert (next(cesm._files()).read_text(), faults) == ("0123456789", [])


@pytest.mark.parametrize(("status", "tries"), [(503, 5), (404, 1)])
def test_a_failing_server_gets_the_blame(flaky, tmp_path, monkeypatch, status, tries):
    url, faults = flaky
    faults += [status] * 9
    monkeypatch.setenv("TMEXPLORE_CESM_URL", url)
    monkeypatch.setenv("TMEXPLORE_DATA", str(tmp_path))
    with pytest.raises(tmx.InputError, match=f"its server answered {status}.*Try again later"):
        tmx.datasets.load("cesm-precipitation")
    assert len(faults) == 9 - tries
