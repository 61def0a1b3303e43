FIT = bridge.step(graph.Fit)


rule fit:
    """Thinned draws and diagnostics for a range of replications."""
    input:
        data=FIT.input("data"),
        derivation=FIT.input("derivation"),
        model=FIT.input("model"),
        preflight=FIT.input("preflight"),
        data_sets=FIT.input("data_sets"),
        timings=FIT.timings,
    output:
        batch=FIT.output("batch"),
    log:
        FIT.log,
    benchmark:
        FIT.benchmark
    priority: FIT.priority
    conda:
        FIT.environment
    threads: FIT.threads
    resources:
        mem_mb=FIT.memory,
        runtime=FIT.minutes,
    params:
        script=FIT.script("scripts/fit.py"),
        arguments=FIT.arguments,
    message:
        "Fitting replications {wildcards.start} to {wildcards.stop}"
    shell:
        "{params.script} {params.arguments}"


DERIVE_QUANTITIES = bridge.step(graph.DeriveQuantities)


rule derive_quantities:
    """The derived quantities of one file, at the truth and the draws of a batch of fits."""
    input:
        data=DERIVE_QUANTITIES.input("data"),
        preflight=DERIVE_QUANTITIES.input("preflight"),
        data_sets=DERIVE_QUANTITIES.input("data_sets"),
        fits=DERIVE_QUANTITIES.input("fits"),
        timings=DERIVE_QUANTITIES.timings,
    output:
        batch=DERIVE_QUANTITIES.output("batch"),
    log:
        DERIVE_QUANTITIES.log,
    priority: DERIVE_QUANTITIES.priority
    conda:
        DERIVE_QUANTITIES.environment
    threads: DERIVE_QUANTITIES.threads
    resources:
        mem_mb=DERIVE_QUANTITIES.memory,
        runtime=DERIVE_QUANTITIES.minutes,
    params:
        script=DERIVE_QUANTITIES.script("scripts/derive_quantities.py"),
        arguments=DERIVE_QUANTITIES.arguments,
    message:
        "Deriving quantities for replications {wildcards.start} to {wildcards.stop}"
    shell:
        "{params.script} {params.arguments}"
