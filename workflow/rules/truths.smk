DERIVE_SIMULATOR = bridge.step(graph.DeriveSimulator)


checkpoint derive_simulator:
    """A simulator that is written from the model. It tells whether a first fit is needed."""
    input:
        data=DERIVE_SIMULATOR.input("data"),
        simulator=DERIVE_SIMULATOR.input("simulator"),
    output:
        derivation=DERIVE_SIMULATOR.output("derivation"),
    log:
        DERIVE_SIMULATOR.log,
    priority: DERIVE_SIMULATOR.priority
    conda:
        DERIVE_SIMULATOR.environment
    threads: DERIVE_SIMULATOR.threads
    resources:
        mem_mb=DERIVE_SIMULATOR.memory,
        runtime=DERIVE_SIMULATOR.minutes,
    params:
        script=DERIVE_SIMULATOR.script("scripts/derive_simulator.py"),
        arguments=DERIVE_SIMULATOR.arguments,
    message:
        "Deriving a simulator"
    shell:
        "{params.script} {params.arguments}"


FIRST_FIT = bridge.step(graph.FirstFit)


rule first_fit:
    """A block of truths for posterior SBC, from a fit to the real data."""
    input:
        data=FIRST_FIT.input("data"),
        derivation=FIRST_FIT.input("derivation"),
        model=FIRST_FIT.input("model"),
    output:
        truths=FIRST_FIT.output("truths"),
    log:
        FIRST_FIT.log,
    priority: FIRST_FIT.priority
    conda:
        FIRST_FIT.environment
    threads: FIRST_FIT.threads
    resources:
        mem_mb=FIRST_FIT.memory,
        runtime=FIRST_FIT.minutes,
    params:
        script=FIRST_FIT.script("scripts/first_fit.py"),
        arguments=FIRST_FIT.arguments,
    message:
        "Fitting the real data"
    shell:
        "{params.script} {params.arguments}"
