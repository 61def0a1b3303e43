# A work file's path says what is in it, so its age does not matter: as an input it is `ancient`.


rule read_data:
    """Fixed data, read and checked once."""
    output:
        data=files.work("data/{key}.rec"),
    log:
        files.log("read_data/{key}"),
    priority: 5
    localrule: True
    conda:
        environment(tasks.read_data)
    threads: 1
    resources:
        mem_mb=memory(tasks.read_data),
        runtime=minutes(tasks.read_data),
    params:
        order=order(tasks.read_data),
        command=command,
    message:
        "Reading fixed data"
    shell:
        RUN_STEP


rule compile:
    """A program, built once for all experiments that use it."""
    input:
        derivation=lambda w: ancient(files.derivation(plan[w.key])),
    output:
        program=files.work("programs/{key}/program.json"),
    log:
        files.log("compile/{key}"),
    priority: 5
    conda:
        environment(tasks.compile)
    threads: 1
    resources:
        mem_mb=memory(tasks.compile),
        runtime=minutes(tasks.compile),
    params:
        order=order(tasks.compile),
        command=command,
    message:
        "Compiling a program"
    shell:
        RUN_STEP


rule preflight:
    """A trial simulation and fit, which settle what is data and stop a mistake early."""
    input:
        data=lambda w: ancient(files.data(plan[w.key].data)),
        derivation=lambda w: ancient(files.derivation(plan[w.key])),
        truths=lambda w: ancient(files.truths(plan[w.key], range(1))),
        simulator=lambda w: ancient(files.programs(plan[w.key].simulation.simulator)),
        model=lambda w: ancient(files.programs(plan[w.key].model)),
        gate=lambda w: plan.gate(w.gate, fit=0),
    output:
        preflight=files.work("preflight/{key}{gate}.rec"),
    log:
        files.log("preflight/{key}{gate}"),
    priority: 4
    conda:
        environment(tasks.preflight)
    threads: threads_of(tasks.preflight)
    resources:
        mem_mb=memory(tasks.preflight),
        runtime=minutes(tasks.preflight),
    params:
        order=order(tasks.preflight),
        command=command,
    message:
        "Trying one simulation and one fit"
    shell:
        RUN_UNLESS_STOPPED


rule stamp:
    """Has a step whose output has a fixed name run again; see sbcflow._store.seals."""
    output:
        stamp=files.path(layout.STAMPS, "{step,[a-z_]+}/{name,[^/]+}/{stamp,[0-9a-f-]+}"),
    log:
        files.log("stamp/{step}/{name}/{stamp}"),
    priority: 5
    localrule: True
    conda:
        environment_file("core")
    threads: 1
    resources:
        mem_mb=100,
        runtime=1,
    params:
        folder=subpath(output.stamp, parent=True),
    message:
        "Noting the settings of {wildcards.step} {wildcards.name}"
    shell:
        "rm -f {params.folder:q}/* && touch {output.stamp:q}"
