"""The public Python functions."""

import os
import shutil
import tempfile
import weakref
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from sbcflow._battery.result import Battery
from sbcflow._cache import layout
from sbcflow._cli.battery import run_battery
from sbcflow._cli.from_python import check_objects, run_config
from sbcflow._config.paths import at_home
from sbcflow._config.resolve import name_after
from sbcflow._config.schema import config_schema, validated
from sbcflow._errors import InputError, SbcflowError, SettingError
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


def check(
    model: Any,
    *,
    name: str | None = None,
    out: str | os.PathLike[str] = "results",
    cores: int | None = None,
    retry_failed: bool = False,
    snakemake: Sequence[str] = (),
    **settings: Any,
) -> Any:
    """Do what `sbcflow check` does, and return the experiment.

    `model` is a path, a function, or a PyMC or Bambi model. `settings` are an experiment's, such
    as `data`, `simulator` and `replications`, or `chains`, `seed` and `level`. Functions may be
    closures, or come from a notebook's cell. `snakemake` has arguments for Snakemake.

    `sampler` is your own `sample(target, draws, rng)`. With a list as `algorithm` or `sampler`, or
    with both, they are compared on the same data sets. A dict of experiments is then returned:

        sbcflow.check("model.stan", algorithm=["pathfinder", "laplace"])["laplace"].verdict
    """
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
) -> Battery:
    """Check a sampler on ten shipped models. It prints nothing, and leaves no file behind.

    `sampler` is `sample(target, draws, rng, **options)`, or `kernel` is one transition,
    `step(target, x, rng, **options)`. `models` names others than the `usual` ones, such as
    `funnel` and `modes`. `timeout` is the seconds that one call for 2,000 draws may take.

        sbcflow.battery(sample).assert_passes()
    """
    if (sampler is None) == (kernel is None):
        raise InputError("Give `battery` either a sampler or a `kernel`.")
    function, is_kernel = (kernel, True) if sampler is None else (sampler, False)
    settings = {"level": level, "seed": seed, "cores": cores, "timeout": timeout}
    return run_battery(function, is_kernel, models, options or {}, **settings)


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

    `truths` are arrays (N, ...) or a dict of them, or the path of a table or of a folder from
    `sbcflow simulate`. `draws` are arrays (N, L, ...) or (N, chains, L, ...), a list with a fit
    for each data set, or the path of their files. Chains are thinned, to `max_rank` draws if given.

        sbcflow.analyze("simulations").assert_passes()
        sbcflow.analyze({"mu": truths}, [pm.sample(model=each) for each in models])

    With `data` (N, ...), draws that ignore them fail too. `derived` and `log_density` are functions
    f(params, data). Without `out`, the results last as long as the object that is returned.
    """
    from sbcflow._cli.analyze import analyze_draws, write_page
    from sbcflow._cli.finished_fits import finished_fits

    stated = {"level": level, "max_unfitted": max_unfitted, "seed": seed}
    try:
        valid = validated(stated, config_schema() | {"required": []})
    except SettingError as error:
        raise InputError(f"`{error.keys[0]}`: {error}") from None
    if max_rank is not None and not (isinstance(max_rank, int) and max_rank > 0):
        raise InputError(f"`max_rank` is {max_rank!r:.40}. Give a positive whole number.")
    given = finished_fits(truths, draws, data, names, axes, at_home(out) if out else None)
    spec, results = (
        SummarySpec(valid["level"], valid["max_unfitted"]),
        at_home(out or tempfile.mkdtemp()),
    )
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
    """The finished experiments in a results folder, by name."""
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

    `config` is a file or the same as a mapping, whose paths are relative to the working directory
    and whose functions may be the functions themselves.
    """
    overrides = {"results": os.fspath(out)} if out else {}
    stated = config if isinstance(config, Mapping) else at_home(config)
    loaded = run_config(stated, overrides, cores, retry_failed)
    folder = Path(loaded.resolved["results"])
    experiments = loaded.resolved["experiments"]
    built = [name for name in experiments if experiments[name]["target"] == layout.DEFAULT_TARGET]
    return {name: Experiment(folder / name) for name in built}


def snakefile() -> str:
    """The path of the workflow, for a Snakemake `module`."""
    return str(ROOT / "Snakefile")
