rule read_data:
    """Fixed data, read and checked once."""
    input:
        unpack(inputs("read_data")),
    output:
        data=plan.work("data/{key}.rec"),
    log:
        log_file("read_data/{key}"),
    priority: 3
    localrule: True
    conda:
        environment("read_data")
    threads: 1
    resources:
        mem_mb=growing("read_data", "mem_mb"),
        runtime=growing("read_data", "runtime"),
    params:
        order=order("read_data"),
        command=command("read_data"),
    message:
        "Reading fixed data"
    shell:
        RUN_STEP


rule compile:
    """A Stan program, compiled once for all experiments that use it."""
    input:
        unpack(inputs("compile")),
    output:
        program=plan.work("programs/{key}/program.json"),
    log:
        log_file("compile/{key}"),
    priority: 3
    conda:
        environment("compile")
    threads: 1
    resources:
        mem_mb=growing("compile", "mem_mb"),
        runtime=growing("compile", "runtime"),
    params:
        order=order("compile"),
        command=command("compile"),
    message:
        "Compiling a Stan program"
    shell:
        RUN_STEP


rule preflight:
    """A trial simulation and fit, which stop a mistake before the real work starts."""
    input:
        unpack(inputs("preflight")),
    output:
        preflight=plan.work("fits/{key}/preflight.json"),
    log:
        log_file("preflight/{key}"),
    priority: 2
    conda:
        environment("preflight")
    threads: threads_of("preflight")
    resources:
        mem_mb=growing("preflight", "mem_mb"),
        runtime=growing("preflight", "runtime"),
    params:
        order=order("preflight"),
        command=command("preflight"),
    message:
        "Trying one simulation and one fit"
    shell:
        RUN_STEP


rule stamp:
    """Marks a change in the settings of a step whose output has a fixed name."""
    output:
        stamp=plan.path(layout.STAMPS, "{step,[a-z_]+}/{name,[^/]+}/{key}"),
    log:
        log_file("stamp/{step}/{name}/{key}"),
    priority: 3
    localrule: True
    conda:
        str(ROOT / "envs" / "core.yaml")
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
