PLAN_AGREEMENT = bridge.step(graph.PlanAgreement)


rule plan_agreement:
    """The directions in which the agreement check looks, from separate simulations."""
    input:
        data=PLAN_AGREEMENT.input("data"),
        derivation=PLAN_AGREEMENT.input("derivation"),
        truths=PLAN_AGREEMENT.input("truths"),
        simulator=PLAN_AGREEMENT.input("simulator"),
        model=PLAN_AGREEMENT.input("model"),
    output:
        plan=PLAN_AGREEMENT.output("plan"),
    log:
        PLAN_AGREEMENT.log,
    priority: PLAN_AGREEMENT.priority
    conda:
        PLAN_AGREEMENT.environment
    threads: PLAN_AGREEMENT.threads
    resources:
        mem_mb=PLAN_AGREEMENT.memory,
        runtime=PLAN_AGREEMENT.minutes,
    params:
        script=PLAN_AGREEMENT.script("scripts/plan_agreement.py"),
        arguments=PLAN_AGREEMENT.arguments,
    message:
        "Planning the agreement check"
    shell:
        "{params.script} {params.arguments}"


AGREEMENT = bridge.step(graph.Agreement)


rule agreement:
    """Each true value's rank within its own conditional, from the model's log density."""
    input:
        data=AGREEMENT.input("data"),
        derivation=AGREEMENT.input("derivation"),
        simulator=AGREEMENT.input("simulator"),
        model=AGREEMENT.input("model"),
        plan=AGREEMENT.input("plan"),
        simulations=AGREEMENT.input("simulations"),
        timings=AGREEMENT.timings,
    output:
        batch=AGREEMENT.output("batch"),
    log:
        AGREEMENT.log,
    priority: AGREEMENT.priority
    conda:
        AGREEMENT.environment
    threads: AGREEMENT.threads
    resources:
        mem_mb=AGREEMENT.memory,
        runtime=AGREEMENT.minutes,
    params:
        script=AGREEMENT.script("scripts/agreement.py"),
        arguments=AGREEMENT.arguments,
    message:
        "Checking the agreement of simulations {wildcards.start} to {wildcards.stop}"
    shell:
        "{params.script} {params.arguments}"
