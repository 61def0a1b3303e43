"""sbcflow beside simuk and the bare compiled samplers. Needs the libraries' extras, and simuk."""

import os
import time

import numpy as np
from measuring import HERE, Bench, Rows, main, measure

import sbcflow

MODELS = HERE / "library_models.py"
CASES = [(library, model) for library in ("pymc", "numpyro") for model in ("regression", "schools")]
SIMUK_REPLICATIONS = 10


def beside_simuk(bench: Bench) -> Rows:
    """CPU per replication: one chain, 1,000 warm-up iterations and at least 1,000 draws."""
    yield "Model", "simuk", "sbcflow", "Ratio", "Fixed cost", "After it", "Bare", "Ratio"
    for library, model in CASES:
        name, n = f"{library}_{model}", bench.n(1000)
        # Each side starts with no compiled code.
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={bench.folder / name}_cache"
        experiment = {"model": f"{MODELS}:{name}", "engine": library}
        cold = bench.run(name, experiment, n, 1).cpu
        # Warm, so that the difference between the two holds no compilation.
        small, large = (bench.run(f"{name}_{k}", experiment, k, 1).cpu for k in (n // 10, 2 * n))
        each = (large - small) / (2 * n - n // 10)
        results = bench.folder / f"{name}_{2 * n}" / "m"
        bare = float(measure(MODELS, "bare", name, results).output.split()[-1])
        os.environ["PYTENSOR_FLAGS"] += "_simuk"
        first, later = map(
            float, measure(MODELS, "simuk", name, SIMUK_REPLICATIONS).output.split()[-2:]
        )
        simuk = (first + (n - 1) * later) / n
        yield (
            f"{model}, {library}",
            f"{simuk:.2f} s",
            f"{1000 * cold / n:.0f} ms",
            f"{simuk * n / cold:.0f}",
            f"{cold - n * each:.0f} s",
            f"{1000 * each:.1f} ms",
            f"{1000 * bare:.1f} ms",
            f"{each / bare:.2f}",
        )


def approximations(bench: Bench) -> Rows:
    """CPU of a further replication, as the difference of two runs with nothing left to compile."""
    yield "Library", "Algorithm", "A further replication", "Bare optimisation", "Ratio"
    for library, more in (("pymc", bench.n(40)), ("numpyro", bench.n(1000))):
        for algorithm in ("advi", "advi_fullrank"):
            name = f"{library}_regression"
            experiment = {"model": f"{MODELS}:{name}", "engine": library, "algorithm": algorithm}
            # Only the first 60 fits have these.
            experiment["checks"] = {"step": False, "density_ratio": False}
            _, small, large = (
                bench.run(f"{name}_{algorithm}_{n}", experiment, n, 1).cpu
                for n in (2, 20, 20 + more)
            )
            each = (large - small) / more
            bare = float(measure(MODELS, "bare_advi", name, algorithm).output.split()[-1])
            times = (f"{1000 * seconds:.0f} ms" for seconds in (each, bare))
            yield library, algorithm, *times, f"{each / bare:.2f}"


def arrays(bench: Bench) -> Rows:
    yield "Draws", "Verdict", "Wall time"
    rng, shape = np.random.default_rng(1), (bench.n(10_000), 1000, 20)
    truths = rng.normal(size=shape[::2])
    data, draws = rng.normal(truths), rng.standard_normal(shape)
    for name in ("From the prior", "Exact"):
        began = time.perf_counter()
        verdict = sbcflow.analyze(truths, draws, data, axes="replication,draw").verdict
        yield name, verdict, f"{time.perf_counter() - began:.0f} s"
        draws *= 0.5**0.5
        draws += data[:, None] / 2


if __name__ == "__main__":
    main(__doc__, beside_simuk, approximations, arrays)
