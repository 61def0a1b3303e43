rule simulate:
    """Parameters and data for a range of replications."""
    input:
        unpack(inputs("simulate")),
    output:
        batch=plan.work("simulations/{key}/{start}-{stop}.rec"),
    log:
        log_file("simulate/{key}/{start}-{stop}"),
    conda:
        environment("simulate")
    threads: 1
    resources:
        mem_mb=growing("simulate", "mem_mb"),
        runtime=growing("simulate", "runtime"),
    params:
        order=order("simulate"),
        command=command("simulate"),
    message:
        "Simulating replications {wildcards.start} to {wildcards.stop}"
    shell:
        RUN_STEP


rule simulate_training:
    """Separate simulations, from which the data check learns its predictions."""
    input:
        unpack(inputs("simulate_training")),
    output:
        batch=plan.work("training/{key}/0-{stop}.rec"),
    log:
        log_file("simulate_training/{key}/0-{stop}"),
    conda:
        environment("simulate_training")
    threads: 1
    resources:
        mem_mb=growing("simulate_training", "mem_mb"),
        runtime=growing("simulate_training", "runtime"),
    params:
        order=order("simulate_training"),
        command=command("simulate"),
    message:
        "Simulating training data for the data check"
    shell:
        RUN_STEP
