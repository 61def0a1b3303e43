rule fit:
    """Thinned draws and diagnostics for a range of replications."""
    input:
        unpack(inputs("fit")),
    output:
        batch=plan.work("fits/{key}/{start}-{stop}.rec"),
    log:
        log_file("fit/{key}/{start}-{stop}"),
    conda:
        environment("fit")
    threads: threads_of("fit")
    resources:
        mem_mb=growing("fit", "mem_mb"),
        runtime=growing("fit", "runtime"),
    params:
        order=order("fit"),
        command=command("fit"),
    message:
        "Fitting replications {wildcards.start} to {wildcards.stop}"
    shell:
        RUN_STEP
