rule rank:
    """The rank of each truth among its draws."""
    input:
        data=lambda w: ancient(plan.needs(w).data),
        derivation=lambda w: ancient(plan.needs(w).derivation),
        truths=lambda w: ancient(plan.needs(w).truths),
        programs=lambda w: ancient(plan.needs(w).programs),
        preflight=lambda w: ancient(plan.needs(w).preflight),
        simulations=lambda w: ancient(plan.needs(w).simulations),
        data_sets=lambda w: ancient(plan.needs(w).data_sets),
        training=lambda w: ancient(plan.needs(w).training),
        agreement_plan=lambda w: ancient(plan.needs(w).agreement_plan),
        agreement=lambda w: plan.needs(w).agreement,
        fits=lambda w: plan.needs(w).fits,
        derived=lambda w: plan.needs(w).derived,
        look=lambda w: plan.needs(w).look,
        stamp=lambda w: plan.stamp("rank", w.experiment) if w.get("experiment") else [],
    output:
        ranks=files.path("{experiment}", layout.RANKS),
        checks=files.path("{experiment}", layout.CHECKS),
        fits=files.path("{experiment}", layout.FITS),
        run=files.path("{experiment}", layout.RUN),
    log:
        files.log("rank/{experiment}"),
    priority: 3
    conda:
        environment(tasks.rank)
    threads: 1
    resources:
        mem_mb=memory(tasks.rank),
        runtime=minutes(tasks.rank),
    params:
        order=order(tasks.rank),
        command=command,
    message:
        "Ranking {wildcards.experiment}"
    shell:
        RUN_STEP


# Under `stop_early`. Once a look finds a sure failure, the jobs behind it write empty files.
use rule rank as look with:
    output:
        look=files.work("looks/{gate}/{stage}.json"),
    log:
        files.log("look/{gate}/{stage}"),
    conda:
        environment(tasks.look)
    resources:
        mem_mb=memory(tasks.look),
        runtime=minutes(tasks.look),
    params:
        order=order(tasks.look),
        command=command,
    message:
        "Looking for a sure failure"
