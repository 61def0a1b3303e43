rule report:
    """Everything in one offline page."""
    input:
        unpack(inputs("report")),
    output:
        report=report(
            plan.path("{report}.html"),
            caption="../report/report.rst",
            category="Report",
            labels={"page": "{report}"},
        ),
    log:
        log_file("report/{report}"),
    localrule: True
    conda:
        environment("report")
    threads: 1
    resources:
        mem_mb=growing("report", "mem_mb"),
        runtime=growing("report", "runtime"),
    params:
        order=order("report"),
        command=command("report"),
    message:
        "Writing {output.report}"
    shell:
        RUN_STEP
