import re

import pytest
from playwright.sync_api import expect

from tests.synthetic import gridded

pytestmark = pytest.mark.browser


def test_one_click_leads_to_a_run_that_follows_the_warming(screen, tmp_path):
    run = gridded(48, step=45)
    run.copy(data=(run + 4.0 * (run["time"].dt.year - 2001)).values).to_netcdf(tmp_path / "run.nc")
    screen.upload(tmp_path / "run.nc")
    screen.root.locator("button:visible", has_text="Model the trend").click()
    screen.fit()
    expect(screen.root).to_contain_text("checks")
    screen.tab("Simulate")
    expect(screen.root).to_contain_text("The real run is in the band")
    before = screen.pixels()
    screen.key("Extra warming", "End")
    expect(screen.root).to_contain_text("is extrapolated")
    expect(screen.control("Extra warming").locator("input")).to_have_value("7.5")
    screen.settle()
    assert screen.pixels() != before
    screen.type("Extra warming", 0)
    expect(screen.root).to_contain_text("The real run is in the band")
    screen.drag((0.3, 0.2), (0.7, 0.8))
    expect(screen.root).to_contain_text("region's mean (°C)")
    (tmp_path / "iamc.csv").write_text("Scenario,Variable,2030,2040\n<b>low,warming,1,2\nhigh,warming,1,9\n")
    screen.upload(tmp_path / "iamc.csv", "Scenario…")
    expect(screen.root).to_contain_text(re.compile(r"averages from .* \(<b>low\) to .* \(high\)"))
    screen.go_on()
    expect(screen.root).to_contain_text("A 1-in-100 month at")
    screen.type("Threshold (°C)", 12.37)
    screen.shows("months above 12.37 °C")
    expect(screen.root).to_contain_text("Months in which the mean of all cells is above 12.37 °C")
    expect(screen.control("Threshold (°C)").locator("input")).to_have_value("12.37")
