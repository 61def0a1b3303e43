rule rank:
    """The rank of each truth among its draws."""
    input:
        data=lambda w: ancient(files.data(experiment(w).fit.data)),
        programs=lambda w: ancient(
            files.programs(experiment(w).fit.simulation.simulator, experiment(w).fit.model)
        ),
        preflight=lambda w: ancient(files.preflight(experiment(w).fit)),
        simulations=lambda w: ancient(
            files.simulations(experiment(w).fit.simulation, range(experiment(w).replications))
        ),
        data_sets=lambda w: ancient(
            files.data_sets(experiment(w).fit, range(experiment(w).replications))
        ),
        training=lambda w: ancient(files.training(experiment(w))),
        fits=lambda w: files.fits(
            experiment(w).fit, experiment(w).timeout, range(experiment(w).replications)
        ),
        derived=lambda w: files.derived(experiment(w)),
        stamp=lambda w: plan.stamp("rank", w.experiment),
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
