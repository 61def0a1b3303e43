"""Reads a report in a browser."""

from contextlib import contextmanager

from selenium.webdriver.common.by import By

SCREENS = {"desktop": 1300, "phone": 360}
# Pairs of labels that overlap, and labels that leave their chart.
CLASHES = """
    const meet = (a, b) =>
      a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
    const leaves = (a, b) => a.left < b.left - 1 || a.right > b.right + 1 || a.top < b.top - 1;
    const boxed = (node) => [node.textContent, node.getBoundingClientRect()];
    return [...document.querySelectorAll(".chart > svg")].flatMap((svg) => {
      const texts = [...svg.querySelectorAll("text")].map(boxed);
      return texts.flatMap(([text, box], i) => [
        ...texts.slice(0, i).filter(([, other]) => meet(box, other)).map(([t]) => [text, t]),
        ...(leaves(box, svg.getBoundingClientRect()) ? [[text]] : []),
      ]);
    });
"""


@contextmanager
def opened(browser, report, screen):
    """At the end, checks what holds for any page."""
    size = {"width": SCREENS[screen], "height": 900, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    browser.get("about:blank")
    browser.get(report.as_uri())
    yield
    assert browser.get_log("browser") == []
    assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert select(browser, "svg [d*=NaN], svg [cx=NaN], svg [cy=NaN]") == []
    assert "`" not in texts(browser, "body")[0]


def select(parent, selector):
    return parent.find_elements(By.CSS_SELECTOR, selector)


def texts(parent, selector):
    return [element.text for element in select(parent, selector)]
