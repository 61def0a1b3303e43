rule figure:
    """One figure of the config, for print and for the screen."""
    input:
        summaries=lambda w: plan.summaries(p.experiment for p in plan.figures[w.figure].panels),
        data=lambda w: ancient([files.data(e.fit.data) for e in plan.simulated_panels(w.figure)]),
        data_sets=lambda w: ancient(
            [files.first_data_set(e) for e in plan.simulated_panels(w.figure)]
        ),
        stamp=lambda w: plan.stamp("figure", w.figure),
    output:
        pdf=files.path(layout.FIGURES, "{figure}.pdf"),
        png=report(
            files.path(layout.FIGURES, "{figure}.png"),
            caption="../report/figure.rst",
            category="Figures",
            labels={"figure": "{figure}"},
        ),
    log:
        files.log("figure/{figure}"),
    localrule: True
    conda:
        environment(tasks.figure)
    threads: 1
    resources:
        mem_mb=memory(tasks.figure),
        runtime=minutes(tasks.figure),
    params:
        order=order(tasks.figure),
        command=command,
    message:
        "Drawing {wildcards.figure}"
    shell:
        RUN_STEP
