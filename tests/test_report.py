"""The report in a real browser."""

import os
import shutil

import numpy as np
import pandas as pd
import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

from sbcflow._cli import main

HOSTILE = ["<b>", "</script><script>document.title='run'</script>", "$x_$", "=1+1", "{{ 7 * 7 }}"]
OFFLINE = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
OFFLINE += ["--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def report(shared_project):
    rng = np.random.default_rng(4)
    names = HOSTILE + [f"theta[{i}]" for i in range(1, 996)]
    truth = rng.normal(size=(len(names), 200))
    ranks = rng.integers(0, 128, truth.shape)
    ranks[500] //= 2
    table = {"quantity": np.repeat(names, 200), "rank": ranks.ravel(), "truth": truth.ravel()}
    table |= {"mean": rng.normal(truth).ravel(), "sd": rng.uniform(0.5, 1, truth.size)}
    file = shared_project.folder / "a&amp;b.parquet"
    pd.DataFrame(table).to_parquet(file)
    assert main(["analyze", str(file), "--draws=127", f"--out={shared_project.results}"]) == 0
    return shared_project.results / "report.html"


@pytest.fixture(scope="module")
def browser(need):
    driver = shutil.which("chromedriver")
    need("browser", None if driver else "chromedriver is not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or ""
    for flag in OFFLINE + (["--no-sandbox"] if os.geteuid() == 0 else []):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


@pytest.fixture(params=[1300, 360], ids=["wide", "narrow"])
def page(request, browser, report):
    screen = {"width": request.param, "height": 900, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.get(report.as_uri())
    yield browser
    assert browser.get_log("browser") == []


def select(page, selector):
    return page.find_elements(By.CSS_SELECTOR, selector)


def names(page):
    return [button.text for button in select(page, "#table button.name")]


def test_a_thousand_quantities_stay_small(report):
    assert report.stat().st_size < 15e6


def test_the_worst_comes_first_with_its_plots_and_the_page_fits(page):
    assert names(page)[0] == "theta[496]"
    assert [svg.get_attribute("aria-label") for svg in select(page, ".plots svg")] == [
        *("Rank histogram", "ECDF difference", "Interval coverage"),
        *("Estimate against truth", "Contraction against z-score"),
    ]
    assert "NaN" not in select(page, ".plots")[0].get_attribute("innerHTML")
    assert page.execute_script("return document.documentElement.scrollWidth <= innerWidth")
    assert page.execute_script("return performance.getEntriesByType('resource').length") == 0


def test_the_table_filters_sorts_and_pages(page):
    select(page, "#more")[0].click()
    assert len(names(page)) == 100
    select(page, "#search")[0].send_keys("THETA[99")
    select(page, "#table th button")[1].click()
    assert names(page)[:3] == ["theta[99]", "theta[990]", "theta[991]"]
    select(page, "#table th button")[1].click()
    assert names(page)[0] == "theta[995]"
    page.refresh()
    Select(select(page, "#verdict")[0]).select_by_visible_text("fail")
    assert names(page) == ["theta[496]"]


def test_names_stay_text(page):
    for name in HOSTILE:
        select(page, "#search")[0].clear()
        select(page, "#search")[0].send_keys(name)
        assert name in names(page)
    assert page.title == "Calibration report"
    assert select(page, "h1")[0].text == "a&amp;b: not calibrated"
    assert select(page, "b") == []
