"""The public Python functions."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

from sbcflow._battery.result import Battery
from sbcflow._cache import layout
from sbcflow._cli.battery import run_battery
from sbcflow._cli.from_python import check_objects, run_config, valid_argument
from sbcflow._config.paths import at_home
from sbcflow._config.resolve import name_after
from sbcflow._errors import InputError, SbcflowError
from sbcflow._experiment import Experiment
from sbcflow._resources import ROOT
from sbcflow._specs import SummarySpec

__all__ = [
    "Battery",
    "Experiment",
    "InputError",
    "SbcflowError",
    "analyze",
    "battery",
    "check",
    "load",
    "run",
    "snakefile",
]
# The arguments of `check` that are not settings of its experiment.
_OF_THE_RUN = ("model", "name", "out", "cores", "retry_failed", "snakemake", "settings")


def check(
    model: Any,
    *,
    data: Any = None,
    simulator: Any = None,
    replications: int | None = None,
    truths: Literal["prior", "posterior"] | None = None,
    observe: Any = None,
    first_fit: Any = None,
    algorithm: Any = None,
    sampler: Any = None,
    guide: Any = None,
    engine: str | None = None,
    chains: int | None = None,
    options: Mapping[str, Any] | None = None,
    draws: int | None = None,
    thin: Literal["auto", "none"] | int | None = None,
    quantities: Sequence[str] | None = None,
    observed: Sequence[str] | None = None,
    derived: Mapping[str, Any] | None = None,
    filter: Any = None,
    checks: Mapping[str, Any] | None = None,
    fit: bool | None = None,
    stop_early: bool | None = None,
    budget: str | None = None,
    timeout: float | str | None = None,
    max_unfitted: float | None = None,
    level: float | None = None,
    seed: int | None = None,
    name: str | None = None,
    out: str | os.PathLike[str] = "results",
    cores: int | None = None,
    retry_failed: bool = False,
    snakemake: Sequence[str] = (),
    **settings: Any,
) -> Any:
    """Check one model by simulation-based calibration, as `sbcflow check` does.

    A function may be given as itself, or as "file.py:function" or "file.R:function".

    Args:
        model: A Stan file, a PyMC or Bambi model, or a NumPyro model function. Beside a
            `simulator`, it may be your own `fit(data, draws, rng)`.
        data: The model's data, as a dict, a DataFrame or the path of a file.
        simulator: A Stan file or `simulate(rng, data)`, which draws parameters and data. By
            default one is derived from the model, and shares any mistake in it.
        replications: How many data sets to simulate and fit. The default is 1,000.
        truths: Where the true values come from. The default is the posterior if there is no
            simulator and `data` holds the outcomes, and otherwise the prior.
        observe: For posterior SBC, a Stan file or `observe(rng, params, data)` that draws new data.
        first_fit: For posterior SBC, the files of your own fit to the real data.
        algorithm: "nuts" by default, or "advi", "advi_fullrank", "pathfinder" or "laplace".
            Those in a list are compared on the same data sets.
        sampler: Your own `sample(target, draws, rng)` for the model's log density, or a list.
        guide: Your own guide, for NumPyro's "svi".
        engine: "cmdstan" for your own CmdStan, or the model's library, such as "numpyro".
        chains: How many chains each fit has. The default is 1.
        options: The algorithm's settings, such as {"adapt_delta": 0.95}.
        draws: How many draws each true value is ranked among. The default is 127.
        thin: How chains are thinned: "auto" by their effective sample size, "none", or k to keep
            every kth draw.
        quantities: The variables to rank. By default, all that the simulator and the fit both give.
        observed: Which of the simulator's variables are data. By default, those that the fit reads.
        derived: More quantities to rank, as a dict of names and functions `f(params, data)`.
        filter: A function `keep(data)`. A data set that it rejects is drawn again.
        checks: Built-in checks to turn off, as in {"twin": False}.
        fit: False fits nothing, and only checks that the model and the simulator agree.
        stop_early: True stops the run as soon as a check has clearly failed.
        budget: The wall time after which the finished fits are judged, such as "30m".
        timeout: The seconds that one fit may take. By default this adapts to the first fit.
        max_unfitted: The share of fits that may fail before a pass is inconclusive; 0.05.
        level: The greatest chance that a right model fails. The default is 0.01.
        seed: The source of all random numbers. The default is 1.
        name: The name of the experiment, and of its folder in `out`.
        out: The results folder.
        cores: How many cores to use. The default is all.
        retry_failed: True repeats the fits that failed in an earlier run.
        snakemake: Arguments for Snakemake, such as ["--profile", "slurm"] for a cluster.
        **settings: Any other key of an experiment in a config, such as `max_thin`; or `plots`.

    Returns:
        An `Experiment`. For a comparison, a dict of them by the name of each algorithm or sampler.

    Example:
        result = sbcflow.check("model.stan", data={"N": 20}, replications=200)
        print(result.verdict, result.explanation)
    """
    named = {key: value for key, value in locals().items() if key not in _OF_THE_RUN}
    settings = named | settings
    ways = [settings.get(key) for key in ("algorithm", "sampler")]
    is_comparison = None not in ways or any(isinstance(each, list | tuple) for each in ways)
    folders = check_objects(
        model, name, at_home(out).resolve(), settings, cores, retry_failed, snakemake
    )
    experiments = {way: Experiment(folder) for way, folder in folders.items()}
    return experiments if is_comparison else next(iter(experiments.values()))


def battery(
    sampler: Any = None,
    *,
    kernel: Any = None,
    models: Sequence[str] | None = None,
    options: Mapping[str, Any] | None = None,
    level: float = 0.01,
    seed: int = 1,
    cores: int | None = None,
    timeout: float = 60,
    effort: int = 1,
) -> Battery:
    """Check a sampler on ten shipped models. It prints nothing, and leaves no file behind.

    Args:
        sampler: Your `sample(target, draws, rng)`. It gets a log density, and returns
            unconstrained draws of the shape (draws, dim) or (chains, draws, dim).
        kernel: In place of a sampler, one transition: `step(target, x, rng)` returns the next `x`.
        models: The models to run. "usual" stands for the ten; "funnel" and "modes" are hard ones.
        options: Keyword arguments for your function.
        level: The greatest chance that a right sampler fails.
        seed: The source of all random numbers.
        cores: How many cores to use. The default is all, up to 4.
        timeout: The seconds that one call for 2,000 draws may take.
        effort: Takes this many times as many draws, to find smaller errors.

    Example:
        sbcflow.battery(sample).assert_passes()
    """
    if (sampler is None) == (kernel is None):
        raise InputError("Give `battery` either a sampler or a `kernel`.")
    function, is_kernel = (kernel, True) if sampler is None else (sampler, False)
    settings = {"level": level, "seed": seed, "cores": cores, "timeout": timeout, "effort": effort}
    return run_battery(function, is_kernel, models, options or {}, shows_progress=False, **settings)


def analyze(
    truths: Any,
    draws: Any = None,
    data: Any = None,
    *,
    names: Sequence[str] | None = None,
    axes: str | None = None,
    derived: Mapping[str, Callable[..., Any]] | None = None,
    log_density: Callable[..., Any] | None = None,
    level: float = 0.01,
    max_unfitted: float = 0.05,
    seed: int = 1,
    out: str | os.PathLike[str] | None = None,
    name: str = "draws",
    max_rank: int | None = None,
) -> Experiment:
    """Judge fits that were made elsewhere.

    Below, N is the number of data sets, and L the number of draws in each fit.

    Args:
        truths: The true values, as an array (N, ...) or a dict of such arrays. Or the path of a
            table, or of a folder from `sbcflow simulate`.
        draws: Arrays (N, L, ...) or (N, chains, L, ...) in the same form, a list with a fit for
            each data set, or the path of the fits' files. Chains are thinned.
        data: The simulated data, (N, ...). With them, draws that ignore the data fail too.
        names: A name for each column, if `truths` is a plain array.
        axes: The order of the first axes of `draws`, such as "draw,replication".
        derived: More quantities to rank, as a dict of names and functions `f(params, data)`.
        log_density: The model's log density `f(params, data)`, to be ranked as well.
        level: The greatest chance that right fits fail.
        max_unfitted: The share of fits that may be missing before a pass is inconclusive.
        seed: The source of the random numbers that break ties.
        out: A results folder, for the tables and a report. Without one, the results last only as
            long as the object that is returned.
        name: The name of the experiment in `out`.
        max_rank: How many draws to thin each fit to.

    Example:
        sbcflow.analyze("simulations").assert_passes()
        sbcflow.analyze({"mu": truths}, [pm.sample(model=each) for each in models])
    """
    from sbcflow._cli.analyze import analyze_draws, write_page
    from sbcflow._cli.finished_fits import finished_fits

    stated = {"level": level, "max_unfitted": max_unfitted, "seed": seed}
    valid = {key: valid_argument(key, value) for key, value in stated.items()}
    if max_rank is not None and not (isinstance(max_rank, int) and max_rank > 0):
        raise InputError(f"`max_rank` is {max_rank!r:.40}. Give a positive whole number.")
    given = finished_fits(truths, draws, data, names, axes, at_home(out) if out else None)
    spec = SummarySpec(valid["level"], valid["max_unfitted"])
    results = at_home(out or tempfile.mkdtemp())
    folder = results / name_after(Path(f"{name.replace('/', '_')}.npz"))
    try:
        analyze_draws(given, max_rank, spec, folder, {}, derived or {}, log_density, valid["seed"])
        experiment = Experiment(folder)
    except BaseException:
        if not out:
            shutil.rmtree(results)
        raise
    if out:
        write_page(folder)
    else:
        weakref.finalize(experiment, shutil.rmtree, results, ignore_errors=True)
    return experiment


def load(folder: str | os.PathLike[str] = "results") -> dict[str, Experiment]:
    """Open the finished experiments of an earlier run, by name.

    Args:
        folder: The results folder of that run.

    Example:
        sbcflow.load("results")["model"].summary
    """
    summaries = sorted(at_home(folder).glob(f"*/{layout.DETAILS}"))
    if not summaries:
        raise InputError(
            f"{folder} holds no finished experiment. Name the results folder of a run."
        )
    return {path.parent.name: Experiment(path.parent) for path in summaries}


def run(
    config: str | os.PathLike[str] | Mapping[str, Any],
    *,
    out: str | os.PathLike[str] | None = None,
    cores: int | None = None,
    retry_failed: bool = False,
) -> dict[str, Experiment]:
    """Do what `sbcflow run` does, and return the config's experiments by name.

    Args:
        config: A YAML or JSON file, or the same as a dict. In a dict, paths are relative to the
            working directory, and a function may be given as itself.
        out: The results folder, in place of the config's.
        cores: How many cores to use. The default is all.
        retry_failed: True repeats the fits that failed in an earlier run.

    Example:
        sbcflow.run("sbcflow.yaml")["my_model"].assert_passes()
    """
    overrides = {"results": os.fspath(out)} if out else {}
    stated = config if isinstance(config, Mapping) else at_home(config)
    loaded = run_config(stated, overrides, cores, retry_failed)
    folder = Path(loaded.resolved["results"])
    experiments = loaded.resolved["experiments"]
    built = [name for name in experiments if experiments[name]["target"] == layout.DEFAULT_TARGET]
    return {name: Experiment(folder / name) for name in built}


def snakefile() -> str:
    """The path of the workflow, for use in your own Snakefile.

    Example:
        module sbc:
            snakefile: sbcflow.snakefile()
            config: {"extends": "my.yaml"}
    """
    return str(ROOT / "Snakefile")
