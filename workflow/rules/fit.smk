rule fit:
    """Thinned draws and diagnostics for a range of replications."""
    input:
        data=lambda w: ancient(files.data(plan[w.key].data)),
        derivation=lambda w: ancient(files.derivation(plan[w.key])),
        model=lambda w: ancient(files.programs(plan[w.key].model)),
        preflight=lambda w: ancient(files.preflight(plan[w.key], w.gate)),
        data_sets=lambda w: ancient(files.data_sets(plan[w.key], batch(w), w.gate)),
        gate=lambda w: plan.gate(w.gate, fit=int(w.start)),
    output:
        batch=files.work("fits/{key}-{timeout}{gate}/{start}-{stop}.rec"),
    log:
        files.log("fit/{key}-{timeout}{gate}/{start}-{stop}"),
    conda:
        environment(tasks.fit)
    threads: threads_of(tasks.fit)
    resources:
        mem_mb=memory(tasks.fit),
        runtime=minutes(tasks.fit),
    params:
        order=order(tasks.fit),
        command=command,
    message:
        "Fitting replications {wildcards.start} to {wildcards.stop}"
    shell:
        RUN_UNLESS_STOPPED


rule derive:
    """The derived quantities of one file, at the truth and the draws of a batch of fits."""
    input:
        data=lambda w: ancient(files.data(plan[w.key].fit.data)),
        preflight=lambda w: ancient(files.preflight(plan[w.key].fit, w.gate)),
        data_sets=lambda w: ancient(files.data_sets(plan[w.key].fit, batch(w), w.gate)),
        fits=lambda w: files.fits(plan[w.key].fit, float(w.timeout), batch(w), w.gate),
        gate=lambda w: plan.gate(w.gate, fit=int(w.start)),
    output:
        batch=files.work("derived/{key}-{timeout}{gate}/{start}-{stop}.rec"),
    log:
        files.log("derive/{key}-{timeout}{gate}/{start}-{stop}"),
    priority: 2
    conda:
        environment(tasks.derive)
    threads: threads_of(tasks.derive)
    resources:
        mem_mb=memory(tasks.derive),
        runtime=minutes(tasks.derive),
    params:
        order=order(tasks.derive),
        command=command,
    message:
        "Deriving quantities for replications {wildcards.start} to {wildcards.stop}"
    shell:
        RUN_UNLESS_STOPPED
