FIGURE = bridge.step(graph.Figure)


rule figure:
    """One figure of the config, for print and for the screen."""
    input:
        summaries=FIGURE.input("summaries"),
        data=FIGURE.input("data"),
        data_sets=FIGURE.input("data_sets"),
        timings=FIGURE.timings,
    output:
        pdf=FIGURE.output("pdf"),
        png=report(
            FIGURE.output("png"),
            caption="../report/figure.rst",
            category="Figures",
            labels={"figure": "{figure}"},
        ),
    log:
        FIGURE.log,
    priority: FIGURE.priority
    localrule: True
    conda:
        FIGURE.environment
    threads: FIGURE.threads
    resources:
        mem_mb=FIGURE.memory,
        runtime=FIGURE.minutes,
    params:
        script=FIGURE.script("scripts/figure.py"),
        arguments=FIGURE.arguments,
    message:
        "Drawing {wildcards.figure}"
    shell:
        "{params.script} {params.arguments}"
