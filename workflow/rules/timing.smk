TIMING = bridge.step(graph.TimeStep)


checkpoint timing:
    """On a cluster: what a step's first replications take, which sizes its jobs."""
    input:
        data=TIMING.input("data"),
        derivation=TIMING.input("derivation"),
        truths=TIMING.input("truths"),
        simulator=TIMING.input("simulator"),
        model=TIMING.input("model"),
        preflight=TIMING.input("preflight"),
        plan=TIMING.input("plan"),
    output:
        timing=TIMING.output("timing"),
    log:
        TIMING.log,
    priority: TIMING.priority
    conda:
        TIMING.environment
    threads: TIMING.threads
    resources:
        mem_mb=TIMING.memory,
        runtime=TIMING.minutes,
    params:
        script=TIMING.script("scripts/timing.py"),
        arguments=TIMING.arguments,
    message:
        "Timing the step {wildcards.step}"
    shell:
        "{params.script} {params.arguments}"


rule timings:
    """Only the timings, after which a dry run lists exactly what a cluster will be sent."""
    input:
        lambda wildcards: bridge.paths(graph.TimeStep.of_all(plan)),
