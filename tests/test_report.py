"""The report in a real browser."""

import numpy as np
import pandas as pd
import pytest
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

from sbcflow._cli import main

HOSTILE = ["<b>", "</script><script>document.title='run'</script>", "$x_$", "=1+1", "{{ 7 * 7 }}"]


# The centre and the scale of theta[1] and on.
AWKWARD = [(0, 1), (0, 1e-15), (123456.7, 1e-3), (-1e12, 3e7), (-0.0123, 1e-4), (5, 0), (0, 3e4)]
# Pairs of labels that overlap, and labels that leave their chart.
CLASHES = """
    const meet = (a, b) =>
      a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
    const leaves = (a, b) => a.left < b.left - 1 || a.right > b.right + 1 || a.top < b.top - 1;
    const boxed = (node) => [node.textContent, node.getBoundingClientRect()];
    return [...document.querySelectorAll(".plots svg")].flatMap((svg) => {
      const texts = [...svg.querySelectorAll("text")].map(boxed);
      return texts.flatMap(([text, box], i) => [
        ...texts.slice(0, i).filter(([, other]) => meet(box, other)).map(([t]) => [text, t]),
        ...(leaves(box, svg.getBoundingClientRect()) ? [[text]] : []),
      ]);
    });
"""


@pytest.fixture(scope="module")
def report(shared_project):
    rng = np.random.default_rng(4)
    names = HOSTILE + [f"theta[{i}]" for i in range(1, 996)]
    truth = rng.normal(size=(len(names), 200))
    ranks = rng.integers(0, 128, truth.shape)
    ranks[500] //= 2
    table = {"quantity": np.repeat(names, 200), "rank": ranks.ravel()}
    mean, sd = rng.normal(truth), rng.uniform(0.5, 1, truth.shape)
    for row, (centre, scale) in enumerate(AWKWARD, len(HOSTILE)):
        truth[row], mean[row] = (centre + scale * values[row] for values in (truth, mean))
        sd[row] *= scale
        mean[row, :3], sd[row, :2] = [1e134, -1e300, 1e30], 1e100
    table |= {"truth": truth.ravel(), "mean": mean.ravel(), "sd": sd.ravel()}
    file = shared_project.folder / "a&amp;b.parquet"
    pd.DataFrame(table).to_parquet(file)
    assert main(["analyze", str(file), "--draws=127", f"--out={shared_project.results}"]) == 0
    return shared_project.results / "report.html"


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


@pytest.mark.parametrize("index", range(1, len(AWKWARD) + 1))
def test_wild_fits_flatten_no_plot_and_labels_never_overlap(page, index):
    select(page, "#search")[0].send_keys(f"theta[{index}]")
    select(page, "#table button.name")[0].click()
    assert page.execute_script(CLASHES) == []
    assert "NaN" not in select(page, ".plots")[0].get_attribute("innerHTML")
    if AWKWARD[index - 1][1]:
        estimates = select(page, ".plots svg")[3]
        assert [note.text for note in select(estimates, ".note")] == ["3 of 150 lie outside"]
        heights = page.execute_script(
            "return arguments[0].map((dot) => dot.cy.baseVal.value)", select(estimates, ".dot")
        )
        assert (len(heights), np.ptp(heights) > 100) == (147, True)


def test_names_stay_text(page):
    for name in HOSTILE:
        select(page, "#search")[0].clear()
        select(page, "#search")[0].send_keys(name)
        assert name in names(page)
    assert page.title == "Calibration report"
    assert select(page, "h1")[0].text == "a&amp;b: not calibrated"
    assert select(page, "b") == []
