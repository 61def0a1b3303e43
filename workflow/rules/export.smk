EXPORT_SIMULATIONS = bridge.step(graph.ExportSimulations)


rule export_simulations:
    """The true values and the simulated data of each replication, as a table."""
    input:
        run=EXPORT_SIMULATIONS.input("run"),
        summary=EXPORT_SIMULATIONS.input("summary"),
    output:
        table=EXPORT_SIMULATIONS.output("table"),
    log:
        EXPORT_SIMULATIONS.log,
    priority: EXPORT_SIMULATIONS.priority
    conda:
        EXPORT_SIMULATIONS.environment
    threads: EXPORT_SIMULATIONS.threads
    resources:
        mem_mb=EXPORT_SIMULATIONS.memory,
        runtime=EXPORT_SIMULATIONS.minutes,
    params:
        script=EXPORT_SIMULATIONS.script("scripts/export_simulations.py"),
        arguments=EXPORT_SIMULATIONS.arguments,
    message:
        "Exporting the simulations of {wildcards.experiment}"
    shell:
        "{params.script} {params.arguments}"


EXPORT_DRAWS = bridge.step(graph.ExportDraws)


rule export_draws:
    """The draws that each truth was ranked among, as a table."""
    input:
        run=EXPORT_DRAWS.input("run"),
        summary=EXPORT_DRAWS.input("summary"),
    output:
        table=EXPORT_DRAWS.output("table"),
    log:
        EXPORT_DRAWS.log,
    priority: EXPORT_DRAWS.priority
    conda:
        EXPORT_DRAWS.environment
    threads: EXPORT_DRAWS.threads
    resources:
        mem_mb=EXPORT_DRAWS.memory,
        runtime=EXPORT_DRAWS.minutes,
    params:
        script=EXPORT_DRAWS.script("scripts/export_draws.py"),
        arguments=EXPORT_DRAWS.arguments,
    message:
        "Exporting the draws of {wildcards.experiment}"
    shell:
        "{params.script} {params.arguments}"


rule simulations:
    """simulations.parquet for each experiment of the default target."""
    input:
        lambda wildcards: bridge.paths(graph.ExportSimulations.of_all(plan)),


rule draws:
    """draws.parquet for each experiment of the default target."""
    input:
        lambda wildcards: bridge.paths(graph.ExportDraws.of_all(plan)),
