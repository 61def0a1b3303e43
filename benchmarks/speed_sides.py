"""What speed.py compares the workflow with: `bare RESULTS` or `loop EXECUTABLE N`."""

import sys
import time
from pathlib import Path

import numpy as np
from speed_models import simulate_regression

import sbcflow
from sbcflow._cache.batches import batch_range, read_range
from sbcflow._inputs.data import load_data

FIRST_LENGTH = 1000


def bare(results: Path) -> float:
    """CPU seconds inside stanli for a finished run's fits: the same data, seeds and lengths."""
    import stanli

    experiment = sbcflow.Experiment(results / "m")
    settings, fits = experiment.provenance["settings"], experiment.fits
    fixed = load_data([str(results / "m" / file) for file in settings["data"]])
    mir = stanli.stan_to_mir((results / "m" / settings["model"]).read_text())
    batches = sorted(results.glob(".work/simulations/*/*.rec"), key=lambda p: batch_range(p).start)
    simulations = (entry.record.unpack() for entry in read_range(batches, range(len(fits))))
    datasets = [fixed | {"y": simulation["values"]["y"]} for simulation in simulations]
    # Of several reruns only the last is on record, which errs against the workflow.
    lengths = [{FIRST_LENGTH, last} for last in fits.iterations.tolist()]
    began = time.process_time()
    for data, seed, runs in zip(datasets, fits.seed.tolist(), lengths, strict=True):
        model = stanli.Model(mir=mir, data=data)
        for length in runs:
            model.sample(chains=1, seed=seed, warmup=1000, samples=length, refresh=0)
    return time.process_time() - began


def loop(executable: str, n: int) -> np.ndarray:
    """SBC of the regression as one would write it with cmdstanpy alone."""
    import cmdstanpy

    cmdstanpy.disable_logging()
    model, rng = cmdstanpy.CmdStanModel(exe_file=executable), np.random.default_rng(1)
    fixed = load_data([str(Path(__file__).parents[1] / "models" / "regression" / "data.yaml")])
    ranks = []
    for seed in range(n):
        truth = simulate_regression(rng, fixed)
        fit = model.sample(fixed | {"y": truth["y"]}, chains=1, seed=seed, show_progress=False)
        ranks.append([(d[::10] < truth[name]).sum() for name, d in fit.stan_variables().items()])
    return np.mean(ranks, axis=0)


if __name__ == "__main__":
    print(bare(Path(sys.argv[2])) if sys.argv[1] == "bare" else loop(sys.argv[2], int(sys.argv[3])))
