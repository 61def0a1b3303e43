"""The name of every file in a results folder."""

import re
from os.path import relpath
from pathlib import Path

RANKS = "ranks.parquet"
CHECKS = "checks.parquet"
FITS = "fits.parquet"
COVARIATES = "covariates.parquet"
TABLES = (RANKS, CHECKS, FITS, COVARIATES)
RUN = "run.json"
SUMMARY = "summary.csv"
DETAILS = "summary.json"
# Made only when they are asked for.
SIMULATIONS = "simulations.parquet"
DRAWS = "draws.parquet"

FIGURES = "paper"
DEFAULT_TARGET = "all"

# The cache. It holds no results, so deleting it costs only a rerun.
WORK = ".work"
MANIFESTS = f"{WORK}/manifests"
TRACES = f"{WORK}/traces"
UNFINISHED = f"{WORK}/unfinished"
LOGS = f"{WORK}/logs"
BENCHMARKS = f"{WORK}/benchmarks"
TIMINGS = f"{WORK}/timings"
# The N that each budget allows, as Snakemake's main process has worked it out.
CUTS = f"{WORK}/cuts.json"
LOCK = f"{WORK}/lock"
# What the jobs of the latest run have to tell its main process.
LATEST_RUN = f"{WORK}/latest_run"
# Functions and models that were passed from Python.
PASSED = f"{WORK}/passed"
PASSED_LOCK = f"{PASSED}.lock"

# A step's file or folder in the cache starts with an experiment's name and the step's key.
_KEYED = re.compile(r"([\w-]+)\.([0-9a-f]{16})")
_LONGEST_LABEL = 40


def label_for(experiment: str) -> str:
    return re.sub(r"[^\w-]", "_", experiment, flags=re.ASCII)[:_LONGEST_LABEL]


def label_and_key(name: str) -> tuple[str, str]:
    """Both are empty for any other name."""
    match = _KEYED.match(name)
    return (match[1], match[2]) if match else ("", "")


def as_passed(text: str, results: Path) -> str:
    """With the names of passed objects in place of those of their files."""
    folders = "|".join(re.escape(str(each / PASSED)) for each in (results, Path(relpath(results))))
    return re.sub(rf"(?:{folders})/\w+/(?:passed\.py:)?|\bpassed\.py:", "", text)


def report_name(target: str) -> str:
    return "report.html" if target == DEFAULT_TARGET else f"{target}.html"
