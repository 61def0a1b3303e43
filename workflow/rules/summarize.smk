SUMMARIZE = bridge.step(graph.Summarize)


rule summarize:
    """A verdict and a diagnosis for each quantity."""
    input:
        ranks=SUMMARIZE.input("ranks"),
        checks=SUMMARIZE.input("checks"),
        fits=SUMMARIZE.input("fits"),
        covariates=SUMMARIZE.input("covariates"),
        run=SUMMARIZE.input("run"),
    output:
        summary=report(
            SUMMARIZE.output("summary"),
            caption="../report/summary.rst",
            category="Verdicts",
            labels={"experiment": "{experiment}"},
        ),
        details=SUMMARIZE.output("details"),
    log:
        SUMMARIZE.log,
    priority: SUMMARIZE.priority
    conda:
        SUMMARIZE.environment
    threads: SUMMARIZE.threads
    resources:
        mem_mb=SUMMARIZE.memory,
        runtime=SUMMARIZE.minutes,
    params:
        script=SUMMARIZE.script("scripts/summarize.py"),
        arguments=SUMMARIZE.arguments,
    message:
        "Judging {wildcards.experiment}"
    shell:
        "{params.script} {params.arguments}"
