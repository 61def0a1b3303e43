rule report:
    """Everything in one offline page."""
    input:
        summaries=lambda w: plan.summaries(plan.reports[w.report].needed),
        figures=lambda w: plan.pictures(plan.reports[w.report].figures, "png"),
        stamp=lambda w: plan.stamp("report", w.report),
    output:
        report=report(
            files.path("{report}.html"),
            caption="../report/report.rst",
            category="Report",
            labels={"page": "{report}"},
        ),
    log:
        files.log("report/{report}"),
    localrule: True
    conda:
        environment(tasks.report)
    threads: 1
    resources:
        mem_mb=memory(tasks.report),
        runtime=minutes(tasks.report),
    params:
        order=order(tasks.report),
        command=command,
    message:
        "Writing {output.report}"
    shell:
        RUN_STEP
