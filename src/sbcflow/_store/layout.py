"""The name of every file in a results folder."""

RANKS = "ranks.parquet"
CHECKS = "checks.parquet"
FITS = "fits.parquet"
RUN = "run.json"
SUMMARY = "summary.csv"
DETAILS = "summary.json"
EARLIER_METHODS = "earlier_methods.csv"

FIGURES = "paper"
# By the target that builds it.
REPORTS = {"all": "report.html", "audit": "audit.html"}

# Batches, compiled programs and logs. Not results: deleting it costs only a rerun.
WORK = ".work"
STAMPS = f"{WORK}/stamps"
PROBLEMS = f"{WORK}/problems"
LOGS = f"{WORK}/logs"
LOCK = f"{WORK}/lock"
