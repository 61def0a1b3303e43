"""The name of every file in a results folder."""

import re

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
FIT_BATCHES, AGREEMENT_BATCHES = "fits", "agreement"


def fixed_data(key: str) -> str:
    return f"{WORK}/data/{key}.rec"


def key_of(name: str) -> str:
    """In the name of a step's folder or file."""
    return re.split("[-_.]", name)[0]


def timed(key: str, timeout: float) -> str:
    """The folder of a step whose records say whether they were made in time."""
    return f"{key}-{timeout:.15g}"


def report_name(target: str) -> str:
    return "report.html" if target == DEFAULT_TARGET else f"{target}.html"
