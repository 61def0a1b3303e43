rule summarize:
    """A verdict and a diagnosis for each quantity."""
    input:
        unpack(inputs("summarize")),
    output:
        summary=report(
            plan.path("{experiment}", layout.SUMMARY),
            caption="../report/summary.rst",
            category="Verdicts",
            labels={"experiment": "{experiment}"},
        ),
        details=plan.path("{experiment}", layout.DETAILS),
    log:
        log_file("summarize/{experiment}"),
    conda:
        environment("summarize")
    threads: 1
    resources:
        mem_mb=growing("summarize", "mem_mb"),
        runtime=growing("summarize", "runtime"),
    params:
        order=order("summarize"),
        command=command("summarize"),
    message:
        "Judging {wildcards.experiment}"
    shell:
        RUN_STEP
