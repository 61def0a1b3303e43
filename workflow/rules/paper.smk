from sbcflow._paper.plan import TABLE, EarlierMethods

earlier = EarlierMethods(plan)


rule audit:
    input:
        lambda w: plan.target_files("audit"),


rule earlier_methods:
    input:
        lambda w: earlier.target_files(),


rule earlier_tests:
    """The tests of Geweke and of Cook, Gelman and Rubin, for comparison."""
    input:
        data=lambda w: ancient(files.data(experiment(w).fit.data)),
        derivation=lambda w: ancient(files.derivation(experiment(w))),
        simulator=lambda w: ancient(files.programs(experiment(w).fit.simulation.simulator)),
        model=lambda w: ancient(files.programs(experiment(w).fit.model)),
        preflight=lambda w: ancient(files.preflight(experiment(w).fit)),
        ranks=files.path("{experiment}", layout.RANKS),
        stamp=lambda w: earlier.stamp(w.experiment),
    output:
        table=files.path("{experiment}", TABLE),
    log:
        files.log("earlier_tests/{experiment}"),
    conda:
        environment(earlier.task)
    threads: 1
    resources:
        mem_mb=memory(earlier.task),
        runtime=minutes(earlier.task),
    params:
        order=order(earlier.task),
        command=command,
    message:
        "Running the earlier methods on {wildcards.experiment}"
    shell:
        RUN_STEP
