rule simulate:
    """Parameters and data for a range of replications."""
    input:
        data=lambda w: ancient(files.data(plan[w.key].data)),
        derivation=lambda w: ancient(files.derivation(plan[w.key])),
        truths=lambda w: ancient(files.truths(plan[w.key], batch(w))),
        simulator=lambda w: ancient(files.programs(plan[w.key].simulator)),
        gate=lambda w: plan.gate(w.gate, simulation=int(w.start)),
    output:
        batch=files.work("simulations/{key}{gate}/{start}-{stop}.rec"),
    log:
        files.log("simulate/{key}{gate}/{start}-{stop}"),
    priority: 1
    conda:
        environment(tasks.simulate)
    threads: 1
    resources:
        mem_mb=memory(tasks.simulate),
        runtime=minutes(tasks.simulate),
    params:
        order=order(tasks.simulate),
        command=command,
    message:
        "Simulating replications {wildcards.start} to {wildcards.stop}"
    shell:
        RUN_UNLESS_STOPPED


rule simulate_training:
    """Separate simulations, from which the data check learns its predictions."""
    input:
        data=lambda w: ancient(files.data(plan[w.key].data)),
        derivation=lambda w: ancient(files.derivation(plan[w.key])),
        truths=lambda w: ancient(files.truths(plan[w.key], spare=True)),
        simulator=lambda w: ancient(files.programs(plan[w.key].simulator)),
        gate=lambda w: plan.gate(w.gate, fit=0),
    output:
        batch=files.work("training/{key}{gate}/{start}-{stop}.rec"),
    log:
        files.log("simulate_training/{key}{gate}/{start}-{stop}"),
    priority: 1
    conda:
        environment(tasks.simulate)
    threads: 1
    resources:
        mem_mb=memory(tasks.simulate),
        runtime=minutes(tasks.simulate),
    params:
        order=order(tasks.simulate),
        command=command,
    message:
        "Simulating training data for the data check"
    shell:
        RUN_UNLESS_STOPPED


rule filter:
    """The simulations, with each one that the filter rejects drawn again."""
    input:
        data=lambda w: ancient(files.data(plan[w.key].data)),
        derivation=lambda w: ancient(files.derivation(plan[w.key])),
        simulator=lambda w: ancient(files.programs(plan[w.key].simulation.simulator)),
        preflight=lambda w: ancient(files.preflight(plan[w.key], w.gate)),
        simulations=lambda w: ancient(files.simulations(plan[w.key].simulation, batch(w), w.gate)),
        gate=lambda w: plan.gate(w.gate, fit=int(w.start)),
    output:
        batch=files.work("filtered/{key}{gate}/{start}-{stop}.rec"),
    log:
        files.log("filter/{key}{gate}/{start}-{stop}"),
    conda:
        environment(tasks.filter)
    threads: 1
    resources:
        mem_mb=memory(tasks.filter),
        runtime=minutes(tasks.filter),
    params:
        order=order(tasks.filter),
        command=command,
    message:
        "Filtering replications {wildcards.start} to {wildcards.stop}"
    shell:
        RUN_UNLESS_STOPPED
