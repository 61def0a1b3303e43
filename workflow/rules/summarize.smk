rule summarize:
    """A verdict and a diagnosis for each quantity."""
    input:
        ranks=files.path("{experiment}", layout.RANKS),
        checks=files.path("{experiment}", layout.CHECKS),
        fits=files.path("{experiment}", layout.FITS),
        run=files.path("{experiment}", layout.RUN),
        stamp=lambda w: plan.stamp("summarize", w.experiment),
    output:
        summary=report(
            files.path("{experiment}", layout.SUMMARY),
            caption="../report/summary.rst",
            category="Verdicts",
            labels={"experiment": "{experiment}"},
        ),
        details=files.path("{experiment}", layout.DETAILS),
    log:
        files.log("summarize/{experiment}"),
    conda:
        environment(tasks.summarize)
    threads: 1
    resources:
        mem_mb=memory(tasks.summarize),
        runtime=minutes(tasks.summarize),
    params:
        order=order(tasks.summarize),
        command=command,
    message:
        "Judging {wildcards.experiment}"
    shell:
        RUN_STEP
