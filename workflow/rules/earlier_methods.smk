rule earlier_methods:
    input:
        lambda wildcards: plan.target_files("earlier_methods"),


rule earlier_tests:
    """The tests of Geweke and of Cook, Gelman and Rubin, for comparison."""
    input:
        unpack(inputs("earlier_tests")),
    output:
        table=plan.path("{experiment}", layout.EARLIER_METHODS),
    log:
        log_file("earlier_tests/{experiment}"),
    conda:
        environment("earlier_tests")
    threads: 1
    resources:
        mem_mb=growing("earlier_tests", "mem_mb"),
        runtime=growing("earlier_tests", "runtime"),
    params:
        order=order("earlier_tests"),
        command=command("earlier_tests"),
    message:
        "Running the earlier methods on {wildcards.experiment}"
    shell:
        RUN_STEP
