INTERIM_TEST = bridge.step(graph.InterimTest)


checkpoint interim_test:
    """Under `stop_early`: whether the replications so far are sure to fail."""
    input:
        data=INTERIM_TEST.input("data"),
        derivation=INTERIM_TEST.input("derivation"),
        truths=INTERIM_TEST.input("truths"),
        programs=INTERIM_TEST.input("programs"),
        preflight=INTERIM_TEST.input("preflight"),
        simulations=INTERIM_TEST.input("simulations"),
        data_sets=INTERIM_TEST.input("data_sets"),
        training=INTERIM_TEST.input("training"),
        agreement_plan=INTERIM_TEST.input("agreement_plan"),
        agreement=INTERIM_TEST.input("agreement"),
        prior_agreement_plan=INTERIM_TEST.input("prior_agreement_plan"),
        prior_agreement=INTERIM_TEST.input("prior_agreement"),
        fits=INTERIM_TEST.input("fits"),
        derived=INTERIM_TEST.input("derived"),
        timings=INTERIM_TEST.timings,
    output:
        decision=INTERIM_TEST.output("decision"),
    log:
        INTERIM_TEST.log,
    priority: INTERIM_TEST.priority
    conda:
        INTERIM_TEST.environment
    threads: INTERIM_TEST.threads
    resources:
        mem_mb=INTERIM_TEST.memory,
        runtime=INTERIM_TEST.minutes,
    params:
        script=INTERIM_TEST.script("scripts/interim_test.py"),
        arguments=INTERIM_TEST.arguments,
    message:
        "Looking for a sure failure"
    shell:
        "{params.script} {params.arguments}"


RANK = bridge.step(graph.Rank)


rule rank:
    """The rank of each truth among its draws."""
    input:
        data=RANK.input("data"),
        derivation=RANK.input("derivation"),
        truths=RANK.input("truths"),
        programs=RANK.input("programs"),
        preflight=RANK.input("preflight"),
        simulations=RANK.input("simulations"),
        data_sets=RANK.input("data_sets"),
        training=RANK.input("training"),
        agreement_plan=RANK.input("agreement_plan"),
        agreement=RANK.input("agreement"),
        prior_agreement_plan=RANK.input("prior_agreement_plan"),
        prior_agreement=RANK.input("prior_agreement"),
        fits=RANK.input("fits"),
        derived=RANK.input("derived"),
        decisions=RANK.input("decisions"),
        timings=RANK.timings,
    output:
        ranks=RANK.output("ranks"),
        checks=RANK.output("checks"),
        fits=RANK.output("fits"),
        covariates=RANK.output("covariates"),
        run=RANK.output("run"),
    log:
        RANK.log,
    priority: RANK.priority
    conda:
        RANK.environment
    threads: RANK.threads
    resources:
        mem_mb=RANK.memory,
        runtime=RANK.minutes,
    params:
        script=RANK.script("scripts/rank.py"),
        arguments=RANK.arguments,
    message:
        "Ranking {wildcards.experiment}"
    shell:
        "{params.script} {params.arguments}"
