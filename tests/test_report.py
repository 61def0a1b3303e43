"""The report of a large table of ranks, in a real browser."""

import numpy as np
import pandas as pd
import pytest
from browsing import CLASHES, SCREENS, opened, select, texts
from selenium.webdriver.common.action_chains import ActionChains
from selenium.webdriver.common.keys import Keys

from sbcflow._cli import main

HOSTILE = ["<b>", "</script><script>document.title='run'</script>", "$x_$", "=1+1", "{{ 7 * 7 }}"]
# The centre and the scale of theta[1] and on.
AWKWARD = [(0, 1), (0, 1e-15), (123456.7, 1e-3), (-1e12, 3e7), (-0.0123, 1e-4), (5, 0), (0, 3e4)]


def analyze(project, name, table):
    file = project.folder / f"{name}.parquet"
    pd.DataFrame(table).to_parquet(file)
    assert main(["analyze", str(file), "--draws=127", f"--out={project.results}"]) == 0
    return project.results / "report.html"


@pytest.fixture(scope="module")
def report(shared_project):
    rng = np.random.default_rng(4)
    names = HOSTILE + [f"theta[{i}]" for i in range(1, 96)] + [f"s{i}" for i in range(40)]
    truth = rng.normal(size=(len(names), 200))
    ranks = rng.integers(0, 128, truth.shape)
    ranks[50] //= 2
    table = {"quantity": np.repeat(names, 200), "rank": ranks.ravel()}
    mean, sd = rng.normal(truth), rng.uniform(0.5, 1, truth.shape)
    for row, (centre, scale) in enumerate(AWKWARD, len(HOSTILE)):
        truth[row], mean[row] = (centre + scale * values[row] for values in (truth, mean))
        sd[row] *= scale
        mean[row, -3:], sd[row, -2:] = [1e134, -1e300, 1e30], 1e100
    table |= {"truth": truth.ravel(), "mean": mean.ravel(), "sd": sd.ravel()}
    return analyze(shared_project, "a&amp;b", table)


@pytest.fixture(params=SCREENS)
def page(request, browser, report):
    with opened(browser, report, request.param):
        yield browser


def names(page):
    return texts(page, ".group button.name")


def find(page, words):
    [box] = select(page, "input[name=words]")
    box.clear()
    box.send_keys(words)


def test_the_worst_comes_first_with_its_plots(page):
    assert names(page)[0] == "theta"
    assert texts(page, ".finding")[0].startswith("1 of 95 fails. The worst is theta[46].")
    assert texts(page, ".thumbnail")[0] == "theta[46]: fail"
    assert [svg.get_attribute("aria-label") for svg in select(page, ".plots .chart > svg")] == [
        *("Rank histogram", "ECDF difference", "Interval coverage"),
        *("Estimate against true value", "z-score and contraction"),
    ]
    assert len(select(page, ".plots figcaption")) == 5


def test_the_list_filters_and_sorts(page):
    find(page, "THETA[9")
    select(page, "select[name=order]")[0].send_keys("By name")
    assert texts(page, ".thumbnail")[:3] == ["theta[9]", "theta[90]", "theta[91]"]
    page.refresh()
    select(page, "input[name=failing]")[0].click()
    assert (names(page), texts(page, ".detail > p > .name")) == (["theta"], ["theta[46]"])


def test_showing_more_moves_the_focus_to_what_is_new(page):
    assert len(names(page)) == 25
    select(page, ".groups > .more")[0].send_keys(Keys.ENTER)
    assert len(names(page)) == 46
    assert page.switch_to.active_element.text == names(page)[25]


def test_selecting_text_leaves_a_row_open(page):
    ActionChains(page).double_click(select(page, ".finding")[0]).perform()
    assert select(page, ".panel")[0].is_displayed()
    select(page, ".group button.name")[0].click()
    assert not select(page, ".panel")[0].is_displayed()


@pytest.mark.parametrize("index", range(1, len(AWKWARD) + 1))
def test_wild_fits_flatten_no_plot_and_labels_never_overlap(page, index):
    find(page, f"theta[{index}]")
    assert page.execute_script(CLASHES) == []
    if AWKWARD[index - 1][1]:
        estimates = select(page, ".plots .chart")[3]
        [note] = texts(estimates, ".note")
        assert all(f"fit {number} (" in note for number in (197, 198, 199))
        heights = page.execute_script(
            "return arguments[0].map((dot) => dot.cy.baseVal.value)",
            select(estimates, ".dot[data-fit]"),
        )
        assert np.ptp(np.quantile(heights, [0.05, 0.95])) > 50


def test_names_stay_text(page):
    for name in HOSTILE:
        find(page, name)
        assert name in names(page)
    assert texts(page, "h1") == ["a&amp;b: not calibrated"]
    assert page.title == "a&amp;b: not calibrated | sbcflow"
    assert select(page, "b") == []


def test_a_dark_theme_follows_the_system(browser, report):
    def brightness(scheme):
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})
        body = select(browser, "body")[0]
        colours = (body.value_of_css_property(part) for part in ("background-color", "color"))
        return [int(colour[5:].split(",")[0]) > 127 for colour in colours]

    with opened(browser, report, "desktop"):
        assert (brightness("dark"), brightness("light")) == ([False, True], [True, False])


@pytest.mark.slow
def test_ten_thousand_quantities_stay_small(project, rng):
    names = np.repeat([f"theta[{i}]" for i in range(1, 10_001)], 200)
    table = {"quantity": names, "rank": rng.integers(0, 128, len(names))}
    table |= {column: rng.uniform(size=len(names)) for column in ("truth", "mean", "sd")}
    assert analyze(project, "large", table).stat().st_size < 15e6
