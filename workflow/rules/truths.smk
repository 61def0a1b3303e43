rule derive_simulator:
    """A simulator that is written from the model, and checked against it."""
    input:
        data=lambda w: ancient(files.data(plan[w.key].data)),
        simulator=lambda w: ancient(files.programs(plan[w.key].observe)),
    output:
        derivation=files.work("derivations/{key}.json"),
    log:
        files.log("derive_simulator/{key}"),
    priority: 5
    conda:
        environment(tasks.derive_simulator)
    threads: 1
    resources:
        mem_mb=memory(tasks.derive_simulator),
        runtime=minutes(tasks.derive_simulator),
    params:
        order=order(tasks.derive_simulator),
        command=command,
    message:
        "Deriving a simulator"
    shell:
        RUN_STEP


rule first_fit:
    """A block of truths for posterior SBC, from a fit to the real data."""
    input:
        data=lambda w: ancient(files.data(plan[w.key].data)),
        derivation=lambda w: ancient(files.derivation(plan[w.key])),
        model=lambda w: ancient(files.programs(plan[w.key].model)),
    output:
        truths=files.work("truths/{key}/{block,[0-9]+}.rec"),
    log:
        files.log("first_fit/{key}/{block}"),
    conda:
        environment(tasks.first_fit)
    threads: threads_of(tasks.first_fit)
    resources:
        mem_mb=memory(tasks.first_fit),
        runtime=minutes(tasks.first_fit),
    params:
        order=order(tasks.first_fit),
        command=command,
    message:
        "Fitting the real data"
    shell:
        RUN_FOR_POSTERIOR
