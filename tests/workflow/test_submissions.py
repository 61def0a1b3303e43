"""What a cluster would be sent. tests/test_slurm.py sends it to a real one."""

import base64
import os
import re
from graphlib import TopologicalSorter
from itertools import chain

import pytest
from hypothesis import given
from hypothesis import strategies as st
from project import QUICK, REGRESSION, REPO, jobs_listed, pretend_timed

from sbcflow._cache.timings import Timing, write_timing
from sbcflow._cli.console.cluster import job_failure
from sbcflow._pipeline.estimates import megabytes_to_ask
from sbcflow._pipeline.graph import Fit, batches_of
from sbcflow._pipeline.snakemake_internals.scheduler import OpenJob
from sbcflow._pipeline.submissions import _gathered

GENERIC = ("--", "--profile", "generic", "--retries", 0)
SAMPLER = """
def fit(data, draws, rng):
    return exact(data, draws, rng)

def square(params, data):
    return params["mu"] ** 2
"""


@pytest.fixture
def refusing(project, monkeypatch):
    """A project whose scheduler takes no job."""
    pytest.importorskip("snakemake_executor_plugin_cluster_generic")
    project.write("bin/qsub", "#!/bin/sh\necho 'qsub: no default queue' >&2; exit 1").chmod(0o755)
    monkeypatch.setenv("PATH", f"{project.folder / 'bin'}:{os.environ['PATH']}")
    monkeypatch.setenv("SBCFLOW_SCHEDULER", "pbs")
    project.sampler("s.py", SAMPLER)
    return project


def fit_batches(project, seconds, jobs, **own):
    project.sampler("s.py", SAMPLER)
    project.configure({"m": QUICK | own})
    plan = pretend_timed(project, seconds, jobs)
    experiment = plan.experiments["m"]
    return [
        file.maker.batch for file in batches_of(plan, experiment, experiment.stages[-1])["fits"]
    ]


@pytest.mark.parametrize(
    ("seconds", "own", "sizes"),
    [
        (0.01, {"replications": 10_000}, [10_000]),
        (0.05, {"replications": 10_000}, [2500] * 4),
        (180, {"replications": 100}, [1] * 100),
        (180, {"replications": 300}, [1, 2] * 100),
        # An hour at most, or half of the time that is stated.
        (180, {"replications": 10_000}, [20] * 500),
        (180, {"replications": 1000, "resources": {"runtime": 12}}, [2] * 500),
        (0.01, {"replications": 100, "batch_size": 40}, [40, 40, 20]),
        # Only slow fits are worth a job for each interim test.
        (0.01, {"replications": 140, "stop_early": True}, [140]),
        (2, {"replications": 140, "stop_early": True}, [40, 40, 60]),
    ],
)
def test_batches_are_sized_by_their_time(project, seconds, own, sizes):
    batches = fit_batches(project, seconds, 200, **own)
    assert list(map(len, batches)) == sizes
    assert [index for batch in batches for index in batch] == list(range(own["replications"]))


def test_only_a_step_that_was_not_measured_asks_for_memory_to_be_safe(project):
    project.sampler("s.py", SAMPLER)
    project.configure({"m": QUICK})
    plan = pretend_timed(project, 1, 1)
    experiment = plan.experiments["m"]
    batch = Fit.at(plan, experiment.fit, range(10), experiment.limits)
    # An agreement check that cannot run stores 0, and a fit that is too slow to be timed None.
    for measured, asked in ((0, 500), (None, 1500)):
        write_timing(batch.timing_file, Timing(0, 0, 0, measured))
        assert megabytes_to_ask(batch, attempt=1) == asked


@given(st.data())
def test_no_submission_waits_for_itself_or_holds_what_its_checkpoint_decides(data):
    jobs = []
    for _ in range(data.draw(st.integers(1, 12))):
        needs = data.draw(st.lists(st.sampled_from(jobs), unique=True)) if jobs else []
        jobs.append(OpenJob([], False, data.draw(st.booleans()), False, False, False, None, needs))
    labels = {job: label for job in jobs if (label := data.draw(st.integers(0, 2)))}
    gathered = _gathered(jobs[::-1], labels)
    assert sorted(map(id, chain(*gathered))) == sorted(map(id, labels))
    unit = {job: job for job in jobs} | {job: tuple(each) for each in gathered for job in each}
    order = TopologicalSorter()
    for job in jobs:
        assert all(unit[need] != unit[job] for need in job.needs if need.is_checkpoint)
        order.add(unit[job], *({unit[need] for need in job.needs} - {unit[job]}))
    order.prepare()


@pytest.mark.parametrize("stop_early", [False, True])
@pytest.mark.slow
def test_a_dry_run_lists_the_real_runs_jobs_and_a_refusal_is_named(refusing, stop_early):
    refusing.configure({"m": QUICK}, replications=1000, stop_early=stop_early)
    dry, real = refusing.run(*GENERIC, "-n"), refusing.run(*GENERIC, status=1)
    tables = [re.search(r"^Job stats:.*?^total.*?$", each, re.S | re.M)[0] for each in (dry, real)]
    assert tables[0] == tables[1] and re.search(r"^fit +1$", tables[0], re.M)
    assert jobs_listed(dry) == 2 and "have not been timed" in dry
    closing = real.rpartition("Error: ")[2]
    assert closing.startswith("The scheduler refused a job:\n  qsub: no default queue\n")


@pytest.mark.slow
def test_slow_fits_fill_the_jobs_that_are_allowed_and_ask_for_what_they_use(refusing):
    refusing.configure({"m": QUICK}, replications=90)
    pretend_timed(refusing, 100, 1)
    dry = refusing.run(*GENERIC, "-n", "--jobs", 30)
    # Three fits of 100 s, with a margin. Each holds 200 MB at most, beside Snakemake's own.
    assert re.search(r"^ +30 +11 +500 +m: fit$", dry, re.M)
    assert "have not been timed" not in dry
    refusing.configure({"m": QUICK | {"resources": {"runtime": 45, "mem_mb": 7000}}})
    rows = re.findall(r"^ +\d+ +(\d+) +(\d+) +m: ", refusing.run(*GENERIC, "-n"), re.M)
    assert set(rows) == {("45", "7000")}


@pytest.mark.slow
def test_a_rule_that_is_sent_elsewhere_shares_no_submission(refusing):
    refusing.configure({"m": QUICK})
    dry = refusing.run(*GENERIC, "-n", "--set-resources", "fit:slurm_partition=gpu")
    assert re.search(r"m: fit$", dry, re.M)
    dry = refusing.run(*GENERIC, "-n", "--set-resources", "rank:slurm_partition=large")
    assert re.search(r"m: rank$", dry, re.M)


@pytest.mark.slow
def test_batches_of_earlier_runs_are_spread_by_their_time_too(refusing):
    refusing.configure({"m": QUICK}, replications=12, batch_size=1)
    refusing.run()
    refusing.configure({"m": QUICK}, replications=12)
    assert re.search(r"^ +12 .* m: fit$", refusing.run(*GENERIC, "-n", "-R", "fit"), re.M)
    for batch in sorted(refusing.batches())[::2]:
        (refusing.results / batch).unlink()
    pretend_timed(refusing, 1800, 200)
    assert re.search(r"^ +6 +61 .* m: fit$", refusing.run(*GENERIC, "-n"), re.M)
    # Quick functions of many batches of fits share a job.
    refusing.run()
    refusing.configure({"m": QUICK | {"derived": {"d": "s.py:square"}}}, replications=12)
    assert jobs_listed(refusing.run(*GENERIC, "-n")) == 2


@pytest.mark.slow
def test_a_run_that_stops_short_is_not_timed(refusing):
    refusing.configure({"m": QUICK}, replications=100)
    dry = refusing.run(*GENERIC, "-n", "--until", "fit")
    assert re.search(r"^ +20 .* m: fit$", dry, re.M) and "timing" not in dry


@pytest.mark.slow
def test_a_run_that_keeps_going_submits_shared_steps_by_themselves(refusing):
    refusing.configure({"a": QUICK, "b": QUICK | {"draws": 20}})
    assert "a: simulate, fit" in refusing.run(*GENERIC, "-n")
    assert re.search(r"a: simulate$", refusing.run(*GENERIC, "-n", "--keep-going"), re.M)


@pytest.mark.slow
def test_the_paper_takes_few_submissions(refusing):
    profile = REPO / "workflow" / "profiles" / "generic"
    assert 14 <= jobs_listed(refusing.snakemake("-n", "--profile", profile)) <= 40


@pytest.mark.slow
def test_containerize_writes_a_recipe_that_needs_no_other_file(project):
    project.configure({"m": REGRESSION, "other": REGRESSION | {"engine": "cmdstan"}})
    recipe = project.run("--", "--containerize")
    written = re.findall(r"^RUN echo (\S+) \| base64 --decode", recipe, re.M)
    environments = {(REPO / "envs" / f"{name}.yaml").read_bytes() for name in ("core", "cmdstan")}
    assert set(map(base64.b64decode, written)) == environments
    assert "COPY" not in recipe and recipe.count("conda env create") == 2
    project.configure({"m": REGRESSION}, container="docker://example.invalid/image")
    assert "--sdm conda apptainer" in project.run("--", "--sdm", "apptainer", status=2)


def test_a_job_that_the_scheduler_ends_names_its_limit():
    failure = job_failure(True, "SLURM-job '7' failed, SLURM status is: 'TIMEOUT'. Reason: None.")
    assert "Raise `runtime`" in str(failure)
    assert job_failure(True, "SLURM-job '7' failed, SLURM status is: 'FAILED'.") is None


@pytest.mark.slow
def test_each_fit_job_leaves_a_benchmark_whose_loss_costs_nothing(project):
    project.sampler("s.py", SAMPLER)
    project.configure({"m": QUICK}, replications=10)
    project.run("--", "--quiet")
    (file,) = project.results.glob(f".work/benchmarks/{Fit.name}/*/0-10.tsv")
    assert file.read_text().startswith("s\t")
    file.unlink()
    assert "Nothing to be done" in project.run("--", "-n")
