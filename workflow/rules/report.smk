REPORT = bridge.step(graph.Report)


rule report:
    """Everything in one offline page."""
    input:
        summaries=REPORT.input("summaries"),
        figures=REPORT.input("figures"),
    output:
        report=report(
            REPORT.output("report"),
            caption="../report/report.rst",
            category="Report",
            labels={"page": "{report}"},
        ),
    log:
        REPORT.log,
    priority: REPORT.priority
    localrule: True
    conda:
        REPORT.environment
    threads: REPORT.threads
    resources:
        mem_mb=REPORT.memory,
        runtime=REPORT.minutes,
    params:
        script=REPORT.script("scripts/report.py"),
        arguments=REPORT.arguments,
    message:
        "Writing {output.report}"
    shell:
        "{params.script} {params.arguments}"
