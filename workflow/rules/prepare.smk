READ_DATA = bridge.step(graph.ReadData)


rule read_data:
    """Fixed data, read and checked once."""
    output:
        data=READ_DATA.output("data"),
    log:
        READ_DATA.log,
    priority: READ_DATA.priority
    localrule: True
    conda:
        READ_DATA.environment
    threads: READ_DATA.threads
    resources:
        mem_mb=READ_DATA.memory,
        runtime=READ_DATA.minutes,
    params:
        script=READ_DATA.script("scripts/read_data.py"),
        arguments=READ_DATA.arguments,
    message:
        "Reading fixed data"
    shell:
        "{params.script} {params.arguments}"


COMPILE = bridge.step(graph.Compile)


rule compile:
    """A program, built once for all experiments that use it."""
    input:
        derivation=COMPILE.input("derivation"),
    output:
        program=COMPILE.output("program"),
    log:
        COMPILE.log,
    priority: COMPILE.priority
    conda:
        COMPILE.environment
    threads: COMPILE.threads
    resources:
        mem_mb=COMPILE.memory,
        runtime=COMPILE.minutes,
    params:
        script=COMPILE.script("scripts/compile.py"),
        arguments=COMPILE.arguments,
    message:
        "Compiling a program"
    shell:
        "{params.script} {params.arguments}"


PREFLIGHT = bridge.step(graph.Preflight)


rule preflight:
    """A trial simulation and fit, which settle what is data and stop a mistake early."""
    input:
        data=PREFLIGHT.input("data"),
        derivation=PREFLIGHT.input("derivation"),
        truths=PREFLIGHT.input("truths"),
        simulator=PREFLIGHT.input("simulator"),
        model=PREFLIGHT.input("model"),
    output:
        preflight=PREFLIGHT.output("preflight"),
    log:
        PREFLIGHT.log,
    priority: PREFLIGHT.priority
    conda:
        PREFLIGHT.environment
    threads: PREFLIGHT.threads
    resources:
        mem_mb=PREFLIGHT.memory,
        runtime=PREFLIGHT.minutes,
    params:
        script=PREFLIGHT.script("scripts/preflight.py"),
        arguments=PREFLIGHT.arguments,
    message:
        "Trying one simulation and one fit"
    shell:
        "{params.script} {params.arguments}"
