import pytest

from tests.browser.driver import Screen, chromium, dashboard
from tests.synthetic import gridded


@pytest.fixture(scope="package")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="package")
def url(tmp_path_factory):
    root = tmp_path_factory.mktemp("root")
    gridded(16).assign_attrs(long_name="<img src=x onerror=alert(1)>").to_netcdf(root / "globe.nc")
    with dashboard("--root", root) as (url, _):
        yield url


@pytest.fixture
def screen(browser, url):
    screen = Screen(browser, url)
    yield screen
    assert "did not work" not in screen.status.inner_text()
    assert (screen.errors, screen.outside) == ([], [])
    screen.close()
