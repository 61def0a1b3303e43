"""Writes the report of a target's experiments."""

from sbcflow._report.page import write_report
from sbcflow._specs import ReportSpec
from sbcflow._steps.job import Job


def report_experiments(job: Job[ReportSpec]) -> None:
    write_report(job.outputs["report"], job.inputs["summaries"][0].parents[1], job.spec)
