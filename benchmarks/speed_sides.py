"""What speed.py runs in processes of their own: `bare DIR`, `loop EXECUTABLE N` or `again DIR`."""

import sys
import time
from pathlib import Path

import numpy as np
import psutil
from speed_models import simulate_regression

import sbcflow
from sbcflow._inputs.data import load_data
from sbcflow._results.stored_fits import StoredFits

FIRST_LENGTH = 1000


def bare(folder: str) -> float:
    """CPU seconds inside stanli for a finished run's fits: the same data, seeds and lengths."""
    import stanli

    results = Path(folder)
    experiment = sbcflow.Experiment(results / "m")
    settings, fits = experiment.provenance["settings"], experiment.fits
    fixed = load_data([str(results / "m" / file) for file in settings["data"]])
    mir = stanli.stan_to_mir((results / "m" / settings["model"]).read_text())
    simulations = StoredFits(results / "m").simulations(range(len(fits)))
    datasets = [fixed | {"y": simulation["y"]} for simulation in simulations]
    # Of several reruns only the last is on record, which errs against the workflow.
    lengths = [{FIRST_LENGTH, last} for last in fits.iterations.tolist()]
    began = time.process_time()
    for data, seed, runs in zip(datasets, fits.seed.tolist(), lengths, strict=True):
        model = stanli.Model(mir=mir, data=data)
        for length in runs:
            model.sample(chains=1, seed=seed, warmup=1000, samples=length, refresh=0)
    return time.process_time() - began


def loop(executable: str, n: str) -> np.ndarray:
    """SBC of the regression as one would write it with cmdstanpy alone."""
    import cmdstanpy

    cmdstanpy.disable_logging()
    model, rng = cmdstanpy.CmdStanModel(exe_file=executable), np.random.default_rng(1)
    fixed = load_data([str(Path(__file__).parents[1] / "models" / "regression" / "data.yaml")])
    ranks = []
    for seed in range(int(n)):
        truth = simulate_regression(rng, fixed)
        fit = model.sample(fixed | {"y": truth["y"]}, chains=1, seed=seed, show_progress=False)
        ranks.append([(d[::10] < truth[name]).sum() for name, d in fit.stan_variables().items()])
    return np.mean(ranks, axis=0)


def again(folder: str) -> float:
    """CPU seconds of a second call, into new results, with those of the processes that it keeps."""
    bug = Path(__file__).parents[1] / "examples" / "planted_bug"
    files = {"simulator": bug / "simulate.stan", "data": bug / "data.json"}
    used = []
    for out in ("first", "second"):
        sbcflow.check(bug / "buggy.stan", **files, stop_early=True, cores=1, out=Path(folder, out))
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        used.append(sum(sum(process.cpu_times()[:4]) for process in processes))
    return used[1] - used[0]


if __name__ == "__main__":
    print({"bare": bare, "loop": loop, "again": again}[sys.argv[1]](*sys.argv[2:]))
