"""Whole runs at N = 40, with all checks: python benchmarks/few_fits.py PART ...

planted         A right sampler whose draws are then moved or narrowed.
funnel          The centred eight schools by NUTS.
approximations  ADVI, Pathfinder and Laplace, beside what ranks alone say at N = 1,000.
right           The benchmark's right models by NUTS. With -n, at another N.
posteriordb     Posterior SBC of models from a checkout, with the time that the checks add.
"""

import argparse
import io
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
from agreement import covariates, files_of
from measuring import HERE, MODELS, REGRESSION, Rows, print_table, with_interval
from posteriordb import models

import sbcflow
from sbcflow._cache.records import read_entries

N = 40
RANKS_ALONE = {"step": False, "twin": False, "density_ratio": False}
SCHOOLS = {
    "simulator": f"{MODELS}/eight_schools/simulate.stan",
    "data": f"{MODELS}/eight_schools/data.json",
    "observed": ["y"],
}
PLANTED = {
    name: files_of(HERE / "planted" / f"{name}.stan") | {"data": covariates(name)}
    for name in ("logistic", "counts", "robust")
}
RIGHT = ("correlation", "covariance", "heavy_tails", "nested_bounds", "ordinal", "simplex")


def check(folder: Path, seed: int, replications: int = N, **settings: Any) -> sbcflow.Experiment:
    with redirect_stdout(io.StringIO()):
        return sbcflow.check(out=folder, name="m", seed=seed, replications=replications, **settings)


def runs(settings: dict[str, Any], count: int) -> Iterator[tuple[sbcflow.Experiment, Path]]:
    for seed in range(1, count + 1):
        with tempfile.TemporaryDirectory() as folder:
            yield check(Path(folder), seed, **settings), Path(folder)


def failures(result: sbcflow.Experiment) -> list[bool]:
    """Of the whole experiment, of any ranks, of the step check and of the twin chain."""
    checks = result.sampler_checks
    failed = set(checks.check[checks.verdict == "fail"])
    by_ranks = bool((result.summary.verdict == "fail").any())
    return [result.verdict == "fail", by_ranks, "step" in failed, "twin" in failed]


FAILED = ("Runs", "Failed", "By ranks", "By the step check", "By the twin chain")


def counted(outcomes: list[list[bool]]) -> list[str]:
    return [str(len(outcomes)), *map(str, np.sum(outcomes, axis=0))]


def tally(settings: dict[str, Any], count: int) -> list[str]:
    return counted([failures(result) for result, _ in runs(settings, count)])


def planted(options: argparse.Namespace) -> Rows:
    yield "Model", "Error", *FAILED
    errors = {"none": {}, "bias of 0.2 sd": {"bias": 0.2}, "sd 10% too small": {"ratio": 0.9}}
    for name, files in {"regression": REGRESSION, "logistic": PLANTED["logistic"]}.items():
        for words, error in errors.items():
            sampler = {"sampler": f"{HERE}/planted/samplers.py:distorted", "options": error}
            yield name, words, *tally(files | sampler, options.runs)


def funnel(options: argparse.Namespace) -> Rows:
    yield "Model", *FAILED
    centred = SCHOOLS | {"model": f"{MODELS}/eight_schools/centred.stan"}
    yield "centred eight schools", *tally(centred, options.runs)


def approximations(options: argparse.Namespace) -> Rows:
    yield "Model", "Algorithm", "Ranks at N = 1,000", *FAILED
    for name, files in ({"regression": REGRESSION} | PLANTED).items():
        for algorithm in ("advi", "advi_fullrank", "pathfinder", "laplace"):
            settings = files | {"algorithm": algorithm}
            with tempfile.TemporaryDirectory() as folder:
                large = check(Path(folder), 0, 1000, checks=RANKS_ALONE, **settings).verdict
            yield name, algorithm, large, *tally(settings, options.runs)


def right(options: argparse.Namespace) -> Rows:
    yield "Model", *FAILED, "Inconclusive"
    everything = []
    named = {"regression": REGRESSION} | PLANTED
    named |= {name: files_of(HERE / "right" / f"{name}.stan") for name in RIGHT}
    for name, files in named.items():
        if options.only and name not in options.only:
            continue
        outcomes = [
            [*failures(result), result.verdict == "inconclusive"]
            for result, _ in runs(files | {"replications": options.n}, options.runs)
        ]
        everything += outcomes
        yield name, *counted(outcomes)
    yield f"all: {with_interval(np.array(everything)[:, 0])}", *counted(everything)


def posteriordb(options: argparse.Namespace) -> Rows:
    yield "Model", "Quantities", "Seconds per fit", "Added time", "Fits that diverged", *FAILED
    everything = []
    with tempfile.TemporaryDirectory() as scratch:
        for model, data in models(options.checkout, Path(scratch)):
            if model.stem not in options.only:
                continue
            outcomes, diverged = [], []
            for result, folder in runs({"model": model, "data": data}, options.runs):
                outcomes.append(failures(result))
                diverged.append((result.fits.divergences > 0).mean())
                fit, checks = seconds_in(folder)
                size = (result.summary.kind == "quantity").sum()
            everything += outcomes
            times = f"{fit:.2f}", f"{checks / fit:.0%}", f"{np.mean(diverged):.0%}"
            yield model.stem, str(size), *times, *counted(outcomes)
    yield f"all: {with_interval(np.array(everything)[:, 0])}", *[""] * 4, *counted(everything)


def seconds_in(folder: Path) -> tuple[float, float]:
    """The means for a fit, and for the checks of the sampler that follow it."""
    batches = folder.glob(".work/fits/*/*.rec")
    heads = [entry.record.head for batch in batches for entry in read_entries(batch)]
    heads = [head for head in heads if "sampler_checks" in head]
    checks = [sum(c.get("seconds", 0) for c in head["sampler_checks"].values()) for head in heads]
    return np.mean([head["seconds"] for head in heads]), np.mean(checks)


def main() -> None:
    parts = {part.__name__: part for part in (planted, funnel, approximations, right, posteriordb)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument(
        "--runs", type=int, default=20, help="for each row, with the seeds 1, 2, ..."
    )
    parser.add_argument("--checkout", type=Path, help="of posteriordb")
    parser.add_argument(
        "--only", nargs="+", metavar="MODEL", default=[], help="for right and posteriordb"
    )
    parser.add_argument("-n", type=int, default=N, help="replications in a run, for right")
    options = parser.parse_args()
    for part in options.parts:
        print_table(parts[part](options))


if __name__ == "__main__":
    main()
