rule rank:
    """The rank of each truth among its draws."""
    input:
        unpack(inputs("rank")),
    output:
        ranks=plan.path("{experiment}", layout.RANKS),
        checks=plan.path("{experiment}", layout.CHECKS),
        fits=plan.path("{experiment}", layout.FITS),
        run=plan.path("{experiment}", layout.RUN),
    log:
        log_file("rank/{experiment}"),
    priority: 1
    conda:
        environment("rank")
    threads: 1
    resources:
        mem_mb=growing("rank", "mem_mb"),
        runtime=growing("rank", "runtime"),
    params:
        order=order("rank"),
        command=command("rank"),
    message:
        "Ranking {wildcards.experiment}"
    shell:
        RUN_STEP
