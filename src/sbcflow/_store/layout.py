"""The name of every file in a results folder."""

import re
from os.path import relpath
from pathlib import Path

RANKS = "ranks.parquet"
CHECKS = "checks.parquet"
FITS = "fits.parquet"
RUN = "run.json"
SUMMARY = "summary.csv"
DETAILS = "summary.json"

FIGURES = "paper"
DEFAULT_TARGET = "all"

# Batches, compiled programs and logs. Not results: deleting it costs only a rerun.
WORK = ".work"
STAMPS = f"{WORK}/stamps"
TRACES = f"{WORK}/traces"
PROBLEMS = f"{WORK}/problems"
LOGS = f"{WORK}/logs"
LOCK = f"{WORK}/lock"
# The objects that `sbcflow.check` was called with, while it runs.
PASSED = f"{WORK}/passed"
FIT_BATCHES, AGREEMENT_BATCHES = "fits", "agreement"


def fixed_data(key: str) -> str:
    return f"{WORK}/data/{key}.rec"


def as_passed(text: str, results: Path) -> str:
    """With the names of passed objects in place of those of their files."""
    folders = "|".join(re.escape(str(each / PASSED)) for each in (results, Path(relpath(results))))
    return re.sub(rf"(?:{folders})/\w+/(?:passed\.py:)?|\bpassed\.py:", "", text)


def key_of(name: str) -> str:
    """In the name of a step's folder or file."""
    return re.split("[-_.]", name)[0]


def timed(key: str, timeout: float) -> str:
    """The folder of a step whose records say whether they were made in time."""
    return f"{key}-{timeout:.15g}"


def report_name(target: str) -> str:
    return "report.html" if target == DEFAULT_TARGET else f"{target}.html"
