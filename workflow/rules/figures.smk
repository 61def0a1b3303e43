rule figure:
    """One figure of the config, for print and for the screen."""
    input:
        unpack(inputs("figure")),
    output:
        pdf=plan.path(layout.FIGURES, "{figure}.pdf"),
        png=report(
            plan.path(layout.FIGURES, "{figure}.png"),
            caption="../report/figure.rst",
            category="Figures",
            labels={"figure": "{figure}"},
        ),
    log:
        log_file("figure/{figure}"),
    localrule: True
    conda:
        environment("figure")
    threads: 1
    resources:
        mem_mb=growing("figure", "mem_mb"),
        runtime=growing("figure", "runtime"),
    params:
        order=order("figure"),
        command=command("figure"),
    message:
        "Drawing {wildcards.figure}"
    shell:
        RUN_STEP
