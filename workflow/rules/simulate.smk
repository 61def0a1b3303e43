SIMULATE = bridge.step(graph.Simulate)


rule simulate:
    """Parameters and data for a range of replications."""
    input:
        data=SIMULATE.input("data"),
        derivation=SIMULATE.input("derivation"),
        truths=SIMULATE.input("truths"),
        simulator=SIMULATE.input("simulator"),
        timings=SIMULATE.timings,
    output:
        batch=SIMULATE.output("batch"),
    log:
        SIMULATE.log,
    priority: SIMULATE.priority
    conda:
        SIMULATE.environment
    threads: SIMULATE.threads
    resources:
        mem_mb=SIMULATE.memory,
        runtime=SIMULATE.minutes,
    params:
        script=SIMULATE.script("scripts/simulate.py"),
        arguments=SIMULATE.arguments,
    message:
        "Simulating replications {wildcards.start} to {wildcards.stop}"
    shell:
        "{params.script} {params.arguments}"


SIMULATE_TRAINING = bridge.step(graph.SimulateTraining)


rule simulate_training:
    """Separate simulations, from which the data check learns its predictions."""
    input:
        data=SIMULATE_TRAINING.input("data"),
        derivation=SIMULATE_TRAINING.input("derivation"),
        truths=SIMULATE_TRAINING.input("truths"),
        simulator=SIMULATE_TRAINING.input("simulator"),
        timings=SIMULATE_TRAINING.timings,
    output:
        batch=SIMULATE_TRAINING.output("batch"),
    log:
        SIMULATE_TRAINING.log,
    priority: SIMULATE_TRAINING.priority
    conda:
        SIMULATE_TRAINING.environment
    threads: SIMULATE_TRAINING.threads
    resources:
        mem_mb=SIMULATE_TRAINING.memory,
        runtime=SIMULATE_TRAINING.minutes,
    params:
        script=SIMULATE_TRAINING.script("scripts/simulate.py"),
        arguments=SIMULATE_TRAINING.arguments,
    message:
        "Simulating training data for the data check"
    shell:
        "{params.script} {params.arguments}"


FILTER = bridge.step(graph.Filter)


rule filter:
    """The simulations, with each one that the filter rejects drawn again."""
    input:
        data=FILTER.input("data"),
        derivation=FILTER.input("derivation"),
        simulator=FILTER.input("simulator"),
        preflight=FILTER.input("preflight"),
        simulations=FILTER.input("simulations"),
        timings=FILTER.timings,
    output:
        batch=FILTER.output("batch"),
    log:
        FILTER.log,
    priority: FILTER.priority
    conda:
        FILTER.environment
    threads: FILTER.threads
    resources:
        mem_mb=FILTER.memory,
        runtime=FILTER.minutes,
    params:
        script=FILTER.script("scripts/filter.py"),
        arguments=FILTER.arguments,
    message:
        "Filtering replications {wildcards.start} to {wildcards.stop}"
    shell:
        "{params.script} {params.arguments}"
