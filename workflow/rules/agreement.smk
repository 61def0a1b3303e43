rule plan_agreement:
    """The lines along which the agreement check looks, from separate simulations."""
    input:
        data=lambda w: ancient(files.data(plan[w.key].data)),
        derivation=lambda w: ancient(files.derivation(plan[w.key])),
        truths=lambda w: ancient(files.truths(plan[w.key], range(1), spare=True)),
        simulator=lambda w: ancient(files.programs(plan[w.key].simulation.simulator)),
        model=lambda w: ancient(files.programs(plan[w.key].model)),
    output:
        plan=files.work("agreement_plans/{key}.rec"),
    log:
        files.log("plan_agreement/{key}"),
    priority: 4
    conda:
        environment(tasks.plan_agreement)
    threads: 1
    resources:
        mem_mb=memory(tasks.plan_agreement),
        runtime=minutes(tasks.plan_agreement),
    params:
        order=order(tasks.plan_agreement),
        command=command,
    message:
        "Planning the agreement check"
    shell:
        RUN_STEP


rule agreement:
    """Each true value's rank within its own conditional, from the model's log density."""
    input:
        data=lambda w: ancient(files.data(plan[w.key].data)),
        derivation=lambda w: ancient(files.derivation(plan[w.key])),
        simulator=lambda w: ancient(files.programs(plan[w.key].simulation.simulator)),
        model=lambda w: ancient(files.programs(plan[w.key].model)),
        plan=lambda w: ancient(files.agreement_plan(plan[w.key])),
        simulations=lambda w: ancient(files.simulations(plan[w.key].simulation, batch(w), w.gate)),
        gate=lambda w: plan.gate(w.gate, simulation=int(w.start)),
    output:
        batch=files.work("agreement/{key}-{timeout}{gate}/{start}-{stop}.rec"),
    log:
        files.log("agreement/{key}-{timeout}{gate}/{start}-{stop}"),
    priority: 2
    conda:
        environment(tasks.agreement)
    threads: 1
    resources:
        mem_mb=memory(tasks.agreement),
        runtime=minutes(tasks.agreement),
    params:
        order=order(tasks.agreement),
        command=command,
    message:
        "Checking the agreement of simulations {wildcards.start} to {wildcards.stop}"
    shell:
        RUN_UNLESS_STOPPED
