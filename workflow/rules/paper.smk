from sbcflow._paper.graph import EarlierTests


rule audit:
    """The experiments that go beyond the paper's own."""
    input:
        lambda wildcards: bridge.paths(graph.target_files(plan, "audit")),


rule earlier_methods:
    """The tests that came before SBC, on the experiments that the config lists for them."""
    input:
        lambda wildcards: bridge.paths(EarlierTests.of_all(plan)),


EARLIER_TESTS = bridge.step(EarlierTests)


rule earlier_tests:
    """The tests of Geweke and of Cook, Gelman and Rubin, for comparison."""
    input:
        data=EARLIER_TESTS.input("data"),
        derivation=EARLIER_TESTS.input("derivation"),
        simulator=EARLIER_TESTS.input("simulator"),
        model=EARLIER_TESTS.input("model"),
        preflight=EARLIER_TESTS.input("preflight"),
        ranks=EARLIER_TESTS.input("ranks"),
    output:
        table=EARLIER_TESTS.output("table"),
    log:
        EARLIER_TESTS.log,
    priority: EARLIER_TESTS.priority
    conda:
        EARLIER_TESTS.environment
    threads: EARLIER_TESTS.threads
    resources:
        mem_mb=EARLIER_TESTS.memory,
        runtime=EARLIER_TESTS.minutes,
    params:
        script=EARLIER_TESTS.script("scripts/earlier_tests.py"),
        arguments=EARLIER_TESTS.arguments,
    message:
        "Running the earlier methods on {wildcards.experiment}"
    shell:
        "{params.script} {params.arguments}"
