"""nutpie and PyMC's step methods, each compiled once and run without `pm.sample`."""

import importlib.util
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
from pymc.initial_point import make_initial_point_fn
from pymc.sampling.mcmc import assign_step_methods, instantiate_steppers
from pymc.step_methods.compound import BlockedStep, CompoundStep

from sbcflow._engines.library.written import Sampler, inits_of, split_point
from sbcflow._engines.pymc import twin
from sbcflow._engines.pymc.advi import Advi
from sbcflow._errors import listing, suggest
from sbcflow._protocol import Draws, FitError, Statistics
from sbcflow._types import Array, Floats, Values

if TYPE_CHECKING:
    from sbcflow._engines.pymc.model import PyMCModel

Options = Mapping[str, Any]
_STARTS = 20
# Each sampler's names for the fields of `Statistics`.
_OF_NUTPIE = ("diverging", "depth", "maxdepth_reached", "energy")
_OF_STEPS = ("diverging", "depth", "reached_max_treedepth", "energy")


def choose(model: "PyMCModel", algorithm: str, options: Options, names: Sequence[str]) -> Sampler:
    """`nuts` is what `pm.sample` would run."""
    if algorithm.startswith("advi"):
        return Advi(model, algorithm == "advi_fullrank", options, names)
    if algorithm == "pymc":
        return Steps(model, options, names)
    discrete = [name for name, latent in model.latents.items() if latent.discrete]
    if discrete:
        problem = f"nutpie cannot sample the discrete {listing(discrete)}. Use --algorithm pymc."
    elif not importlib.util.find_spec("nutpie"):
        problem = "nutpie is not installed. Run `pip install nutpie`, or use --algorithm pymc."
    else:
        try:
            return Nutpie(model, options, names)
        except (NotImplementedError, TypeError):
            if set(assign_step_methods(model.model)[1]) == {pm.NUTS}:
                raise
            problem = "nutpie needs a gradient, which this model lacks. Use --algorithm pymc."
    if algorithm == "nutpie":
        raise model.source.refusal(problem)
    return Steps(model, options, names)


class Nutpie(Sampler):
    def __init__(self, model: "PyMCModel", options: Options, recorded: Sequence[str]) -> None:
        _import_when_used("arviz")
        import nutpie

        self._model, self._options, self._recorded = model, options, recorded
        self._compiled = nutpie.compile_pymc_model(
            model.model, initial_points=inits_of(options), var_names=recorded
        )
        self._swapped = [s for _, s in model.inputs if s in self._compiled.shared_var_keys]
        self.title = f"PyMC {pm.__version__} with nutpie {nutpie.__version__}"

    def sample(self, draws: int, seed: int, warmup: int) -> Draws:
        import nutpie
        import pyarrow as pa

        options = self._options
        try:
            # The raw trace, since making a DataTree of it takes longer than a small fit.
            trace = nutpie.sample(
                self._with_data(),
                draws=draws,
                tune=warmup,
                chains=options["chains"],
                cores=1,
                seed=seed,
                target_accept=options["adapt_delta"],
                maxdepth=options["max_treedepth"],
                progress_bar=False,
                return_raw_trace=True,
                store_unconstrained=True,
                store_mass_matrix=True,
            ).get_arrow_trace()
        except RuntimeError as error:
            raise FitError(str(error).strip()) from None
        whole = [[pa.record_batch(chain) for chain in part] for part in trace]
        values, statistics = ([chain[warmup:] for chain in part] for part in whole)
        step_size = statistics[0]["step_size_bar"][-1].as_py()

        def stacked(chains: list[Any], name: str) -> Array:
            columns = (chain[name] for chain in chains)
            flat = (c.flatten() if hasattr(c, "flatten") else c for c in columns)
            return np.array([column.to_numpy(zero_copy_only=False) for column in flat])

        shapes = self._compiled.shapes
        return Draws(
            {n: stacked(values, n).reshape(len(values), draws, *shapes[n]) for n in self._recorded},
            stacked(statistics, "logp"),
            Statistics(*(stacked(statistics, name) for name in _OF_NUTPIE)),
            points=stacked(statistics, "unconstrained_draw").reshape(len(values), draws, -1),
            tuning=twin.Tuning(step_size, twin.last_scales(whole[1][0])),
        )

    def twin(self, tuning: Any, start: Floats, draws: int, seed: int) -> Values:
        depth = self._options["max_treedepth"]
        points = twin.points_from(self._with_data(), tuning, start, depth, draws, seed)
        return self._model.expanded(self._recorded, points[None])

    def _with_data(self) -> Any:
        data = {shared.name: shared.get_value(borrow=True) for shared in self._swapped}
        return self._compiled.with_data(**data)


class Steps(Sampler):
    def __init__(self, model: "PyMCModel", options: Options, recorded: Sequence[str]) -> None:
        self._model, self._options, self._recorded = model, options, recorded
        own = model.model
        jittered = {own[name] for name, latent in model.latents.items() if not latent.discrete}
        self._start = make_initial_point_fn(
            model=own, overrides=inits_of(options), jitter_rvs=jittered
        )
        nuts = {"target_accept": options["adapt_delta"], "max_treedepth": options["max_treedepth"]}
        stated, assigned = assign_step_methods(own, _stated_steps(model, options, nuts))
        settings = {"nuts": nuts} if pm.NUTS in assigned else {}
        steps = instantiate_steppers(own, stated, assigned, step_kwargs=settings)
        self._step = CompoundStep(steps if isinstance(steps, list) else [steps])
        self._fresh = self._step.sampling_state
        methods = (getattr(each, "methods", [each])[0] for each in self._step.methods)
        names = dict.fromkeys(type(method).__name__ for method in methods)
        self.title = f"PyMC {pm.__version__} {' and '.join(names)}"
        self._is_nuts = list(names) == ["NUTS"]

    def sample(self, draws: int, seed: int, warmup: int) -> Draws:
        chains, tunings = [], []
        for chain in range(self._options["chains"]):
            rng = np.random.default_rng([seed, chain])
            point = self._first_point(rng)
            self._step.sampling_state = self._fresh
            self._step.setup_chain(rng, warmup, draws)
            self._step.reset_tuning()
            chains.append(self._chain(point, warmup, draws))
            tunings.append(self._step.sampling_state if self._is_nuts else None)
        points = np.array([points for points, _ in chains])
        reports = [reported for _, reported in chains]
        statistics = []
        if reports[0]:
            for name in _OF_STEPS:
                statistics.append(np.array([[draw[name] for draw in chain] for chain in reports]))
        densities = self._model.log_densities(points.reshape(-1, points.shape[2]))
        return Draws(
            self._model.expanded(self._recorded, points),
            densities.reshape(points.shape[:2]),
            Statistics(*statistics),
            points=points,
            tuning=tunings[0],
        )

    def twin(self, tuning: Any, start: Floats, draws: int, seed: int) -> Values:
        self._step.sampling_state = tuning
        names = (value.name for value in self._model.model.value_vars)
        point = dict(zip(names, split_point(self._model.latents, start).values(), strict=True))
        points, _ = self._chain(point, 0, draws)
        return self._model.expanded(self._recorded, np.array([points]))

    def _chain(self, point: Values, warmup: int, draws: int) -> tuple[list[Array], list[Values]]:
        """Its points, and what the first step of NUTS among its methods says of each."""
        points, statistics = [], []
        for iteration in range(warmup + draws):
            if iteration == warmup:
                self._step.stop_tuning()
            point, found = self._step.step(point)
            if iteration >= warmup:
                points.append(self._flat(point))
                if of_nuts := [each for each in found if set(_OF_STEPS) <= set(each)]:
                    statistics.append(of_nuts[0])
        return points, statistics

    def _first_point(self, rng: np.random.Generator) -> Values:
        for _ in range(_STARTS):
            point: Values = self._start(int(rng.integers(2**31)))
            if np.isfinite(self._model.log_densities(self._flat(point)[None])[0]):
                return point
        raise FitError(f"the log density is not finite at any of {_STARTS} initial points")

    def _flat(self, point: Values) -> Array:
        values = [np.ravel(point[value.name]) for value in self._model.model.value_vars]
        return np.concatenate(values, dtype=np.float64)


def _import_when_used(name: str) -> None:
    """nutpie imports ArviZ, which takes 1.5 s and is not needed for a raw trace."""
    if name not in sys.modules and (spec := importlib.util.find_spec(name)) and spec.loader:
        spec.loader = importlib.util.LazyLoader(spec.loader)
        sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])


def _stated_steps(model: "PyMCModel", options: Options, nuts: Values) -> list[Any]:
    stated = options.get("step", {})
    if isinstance(stated, str):
        stated = {name: stated for name, own in model.latents.items() if not own.discrete}
    kinds = {
        name: kind
        for name, kind in vars(pm).items()
        if isinstance(kind, type) and issubclass(kind, BlockedStep) and kind is not pm.DEMetropolis
    }
    for word, known in [(n, model.latents) for n in stated] + [(k, kinds) for k in stated.values()]:
        if word not in known:
            raise model.source.refusal(f"`step` names '{word}'. {suggest(word, known)}")
    return [
        kinds[kind](
            [model.model[name] for name in stated if stated[name] == kind],
            model=model.model,
            **(nuts if kind == "NUTS" else {}),
        )
        for kind in dict.fromkeys(stated.values())
    ]
