"""What the workflow costs beside the sampler alone. Run it on an otherwise idle machine.

Each side runs in turn, in a process of its own, and CPU time includes its children.
Runs of seconds are repeated, and their median is given.
"""

from functools import cache
from statistics import median

from measuring import HERE, MODELS, REGRESSION, Bench, Cost, Rows, main, measure

from sbcflow._engines.cmdstan import CmdStan

SCHOOLS = {
    "simulator": f"{MODELS}/eight_schools/simulate.stan",
    "model": f"{MODELS}/eight_schools/non_centred.stan",
    "data": f"{MODELS}/eight_schools/data.json",
    "quantities": ["mu", "tau", "theta"],
}
BUG = HERE.parent / "examples" / "planted_bug"
SIDES = HERE / "speed_sides.py"

REPEATS = 7
HEADER = ("Measure", "Result")


@cache
def standard(bench: Bench, model: str, cores: int) -> Cost:
    """N = 10,000, measured once for all the studies that compare with it."""
    experiment = {"regression": REGRESSION, "schools": SCHOOLS}[model]
    return bench.run(f"{model}-{cores}", experiment, bench.n(10_000), cores)


def ratio(ours: float, theirs: float, unit: str = "s") -> str:
    return f"{ours / theirs:.2f} ({ours:.1f} {unit} against {theirs:.1f} {unit})"


def overhead(bench: Bench) -> Rows:
    yield HEADER
    totals = [0.0, 0.0]
    for model in ("regression", "schools"):
        ours = standard(bench, model, 1).cpu
        bare = float(measure(SIDES, "bare", bench.folder / f"{model}-1").output)
        totals = [totals[0] + ours, totals[1] + bare]
        yield f"Workflow over bare sampler calls, {model}", ratio(ours, bare)
    yield "Workflow over bare sampler calls, both", ratio(*totals)


def cores(bench: Bench) -> Rows:
    yield HEADER
    walls = [[standard(bench, m, n).wall for n in (1, 2)] for m in ("regression", "schools")]
    yield "1 core over 2, wall time, regression", ratio(*walls[0])
    yield "1 core over 2, wall time, schools", ratio(*walls[1])
    yield "1 core over 2, wall time, both", ratio(*map(sum, zip(*walls, strict=True)))


def replications(bench: Bench) -> Rows:
    yield HEADER
    small, large = (
        standard(bench, "regression", 2),
        bench.run("large", REGRESSION, bench.n(100_000), 2),
    )
    yield "N = 100,000 over 10,000, CPU", ratio(large.cpu, small.cpu)
    yield "N = 100,000 over 10,000, largest process", ratio(large.megabytes, small.megabytes, "MB")


def quantities(bench: Bench) -> Rows:
    yield HEADER
    sampler = {
        "simulator": f"{HERE}/speed_models.py:simulate_means",
        "algorithm": f"{HERE}/speed_models.py:fit_means",
    }
    few, many = (
        bench.run(f"q{count}", sampler | {"data": {"count": count}}, bench.n(1000), 2)
        for count in (100, 1000)
    )
    yield "1,000 quantities over 100, CPU", ratio(many.cpu, few.cpu)
    yield "1,000 quantities, CPU per quantity and fit", f"{many.cpu / bench.n(1000):.3f} ms"
    yield "1,000 quantities, largest process", f"{many.megabytes} MB"
    size = (bench.folder / "q1000" / "report.html").stat().st_size
    yield "1,000 quantities, report", f"{size / 1e6:.1f} MB"


def cmdstan_loop(bench: Bench) -> Rows:
    yield HEADER
    if problem := CmdStan().problem():
        yield "Against a cmdstanpy loop", f"not measured: {problem}"
        return
    n = bench.n(2000)
    # Both sides simulate in NumPy, and neither is charged for compiling.
    ours = REGRESSION | {
        "simulator": f"{HERE}/speed_models.py:simulate_regression",
        "engine": "cmdstan",
    }
    bench.run("cmdstan", ours | {"options": {"iter_warmup": 999}}, 2, 1)
    engine = bench.run("cmdstan", ours, n, 1).cpu
    (executable,) = bench.folder.glob("cmdstan/.work/programs/*/built/model")
    loop = measure(SIDES, "loop", executable, n).cpu
    embedded = standard(bench, "regression", 1).cpu / bench.n(10_000)
    yield "cmdstanpy loop over the workflow, per fit", ratio(1e3 * loop / n, 1e3 * embedded, "ms")
    yield (
        "Workflow on CmdStan over the loop, per fit",
        ratio(1e3 * engine / n, 1e3 * loop / n, "ms"),
    )


def latency(bench: Bench) -> Rows:
    yield HEADER
    flags = [f"--{key}={REGRESSION[key]}" for key in ("simulator", "data")]
    check = ["-m", "sbcflow", "check", REGRESSION["model"], *flags, "-n", 200, "--cores", 2]
    rounds = [
        (
            measure(*check, "--out", bench.folder / f"check{repeat}"),
            measure(*check, "--out", bench.folder / f"check{repeat}"),
            bench.run(f"dry{repeat}", REGRESSION, 1_000_000, 2, "--", "--dry-run"),
        )
        for repeat in range(REPEATS)
    ]
    labels = (
        "`sbcflow check`, N = 200, cold",
        "A run with nothing to do",
        "A dry run of a million replications",
    )
    for label, costs in zip(labels, zip(*rounds, strict=True), strict=True):
        yield label, f"{median(cost.wall for cost in costs):.1f} s"


def small_check(bench: Bench) -> Rows:
    """The tutorial's bug, in CPU time on one core."""
    yield HEADER
    flags = ["--simulator", BUG / "simulate.stan", "--data", BUG / "data.json", "--stop-early"]
    check = ["-m", "sbcflow", "check", BUG / "buggy.stan", *flags, "--cores", 1]
    ways = {"from the command line": [], "through Snakemake": ["--", "--quiet", "all"]}
    for way, extra in ways.items():
        folders = (bench.folder / f"{way}{repeat}" for repeat in range(REPEATS))
        seconds = median(measure(*check, "--out", out, *extra).cpu for out in folders)
        yield f"The tutorial's bug, {way}", f"{seconds:.2f} s"
    folders = (bench.folder / f"again{repeat}" for repeat in range(REPEATS))
    seconds = median(float(measure(SIDES, "again", out).output.split()[-1]) for out in folders)
    yield "The same, as a second call in one Python process", f"{seconds:.2f} s"


if __name__ == "__main__":
    main(__doc__, small_check, latency, overhead, cores, cmdstan_loop, replications, quantities)
