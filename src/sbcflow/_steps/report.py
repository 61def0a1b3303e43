"""Writes the report of a target's experiments."""

from sbcflow._report.page import write_report
from sbcflow._specs import ReportSpec
from sbcflow._steps.job import Job


def report_experiments(job: Job[ReportSpec]) -> None:
    figures = list(zip(job.inputs.get("figures", ()), job.spec.captions, strict=True))
    folders = [summary.parent for summary in job.inputs["summaries"]]
    write_report(job.outputs["report"], folders, figures, job.spec.plots)
