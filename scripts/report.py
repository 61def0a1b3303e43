"""Writes the report of a target's experiments, as one offline page."""

from sbcflow._pipeline.job import Job
from sbcflow._pipeline.script import run_script
from sbcflow._results.report.page import write_report
from sbcflow._specs import ReportSpec


def main(job: Job[ReportSpec]) -> None:
    write_report(job.outputs["report"], job.results, job.spec)


if __name__ == "__main__":
    run_script(main)
