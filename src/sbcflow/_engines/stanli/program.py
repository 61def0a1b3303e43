"""Simulating and fitting with stanli."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import stanli

from sbcflow._engines.stan.columns import by_variable
from sbcflow._engines.stan.runs import ONE_UNADAPTED_CHAIN, nuts_statistics, path_was_cut_short
from sbcflow._engines.stanli import services
from sbcflow._engines.stanli.built import Form
from sbcflow._engines.stanli.compiled import THOROUGH_POINTS, Compiled
from sbcflow._engines.stanli.starts import RADIUS, starts, unconstrain
from sbcflow._engines.stanli.target import StanliPosterior
from sbcflow._engines.stanli.ways import Way
from sbcflow._protocol import (
    Draws,
    FitError,
    Fitter,
    MissingData,
    Observer,
    Offer,
    Posterior,
    Simulator,
)
from sbcflow._types import Array, Floats, Values

_MOST_RETRIES = 50
# How many of a simulator's first draws, and of the draws of a fit, meet the interpreter.
_COMPARED_DRAWS, _CHECKED_DRAWS = 10, 3


class StanliSimulator(Compiled, Simulator, Observer):
    def __init__(self, folder: Path) -> None:
        super().__init__(folder, Form())
        self._draws = 0

    def simulate(self, data: Values, seed: int) -> Values:
        return self._generate(self._checked(data, {}, seed), seed, None)

    def observe(self, data: Values, truth: Values, seed: int) -> Values:
        if truth.keys() & self._variables.keys():
            data = data | truth
        model = self._checked(data, truth, seed)
        for name in self._parameters:
            if name not in truth:
                raise MissingData(name)
        try:
            point = unconstrain(model, {name: truth[name] for name in self._parameters})
        except ValueError as error:
            raise FitError(str(error)) from None
        return self._generate(model, seed, point if self._parameters else None)

    def _checked(self, data: Values, truth: Values, seed: int) -> stanli.Model:
        binding = self._binding(data, seed)
        # A few seeds would miss a rare branch, so there the interpreter runs from the start.
        if not self._draws and self._trusts_interpreter:
            interpreted = Way(interprets_outputs=True)
            with suppress(RuntimeError):
                if binding.model(self._form, interpreted).why_no_outputs is None:
                    self._chosen = interpreted
        if self._draws < _COMPARED_DRAWS:
            self._compare([(binding, [truth])], 0, density=False)
            self.notes = self.unchecked()
        self._draws += 1
        return self.model(data, seed)

    def _generate(self, model: stanli.Model, seed: int, at: Floats | None) -> Values:
        output = services.fixed_param(model, seed, at)
        if (cause := self._failure(output)) is not None:
            raise FitError(f"generated quantities failed. {cause}")
        values = by_variable(output.columns, output.values[0])
        return {name: _whole_if_possible(value) for name, value in values.items()}


class StanliFitter(Compiled, Fitter):
    def __init__(
        self, folder: Path, algorithm: str, options: Mapping[str, Any], verbose: bool
    ) -> None:
        # ADVI's stopping rule is relative to the ELBO, from which CmdStan leaves no constant out.
        super().__init__(folder, Form(constants=algorithm.startswith("advi")))
        self._algorithm, self._options, self._verbose = algorithm, options, verbose

    def try_out(self, offer: Offer, draws: int, seed: int) -> tuple[list[str], Draws]:
        self.notes = self.settle(offer, self.declared_data(offer), seed)
        return super().try_out(offer, draws, seed)

    def fit(self, data: Values, draws: int, seed: int) -> Draws:
        if not self.settled:
            self.check(data, seed, [], THOROUGH_POINTS // 4)
        way, result = self.way, self._fit(data, draws, seed)
        count = _CHECKED_DRAWS if self.settled else THOROUGH_POINTS // 2
        self.check(data, seed, _spaced_draws(result, self._parameters, count), outputs=True)
        return result if self.way == way else self.fit(data, draws, seed)

    def _fit(self, data: Values, draws: int, seed: int) -> Draws:
        result = self._run(self.model(data, seed), draws, seed)
        if self._parameters and np.isnan(result.values[self._parameters[0]]).any():
            return self._recovered(result, data, draws, seed)
        return result

    def _recovered(self, failed: Draws, data: Values, draws: int, seed: int) -> Draws:
        """Where generated quantities throw, stanli blanks the whole draw, parameters and all."""
        short = self.model(data, seed, replace(self._form, generated_quantities=False))
        result = self._run(short, draws, seed)
        name = self._parameters[0]
        blank = np.isnan(failed.values[name]).reshape(*result.values[name].shape[:2], -1)[..., 0]
        if np.array_equal(failed.values[name][~blank], result.values[name][~blank]):
            kept, suspicion = failed.values, blank.astype(float)
        else:
            # The two runs differ, so the outermost draws are the likeliest to fail again.
            kept = {n: np.full_like(value, np.nan) for n, value in failed.values.items()}
            suspicion = _extremity([result.values[n] for n in self._parameters])
        message = self._cause_among(result, suspicion, self.model(data, seed), seed)
        result.flags.append("generated_quantities")
        return replace(result, values=kept | result.values, message=message)

    def _cause_among(self, fit: Draws, suspicion: Floats, model: stanli.Model, seed: int) -> str:
        """Why generated quantities fail, from running them again at the most suspect draws."""
        for index in np.argsort(-suspicion.ravel())[:_MOST_RETRIES]:
            place = np.unravel_index(index, suspicion.shape)
            point = unconstrain(model, {name: fit.values[name][place] for name in self._parameters})
            if cause := self._failure(services.fixed_param(model, seed, point)):
                return cause
        return ""

    def _run(self, model: stanli.Model, draws: int, seed: int) -> Draws:
        start = starts(model, self._options, seed)
        options = dict(self._options)
        if start is not None:
            options["inits"] = RADIUS
        try:
            if self._algorithm == "nuts":
                return self._sample(model, options, start, draws, seed)
            run = {**options, "seed": seed, "draws": draws}
            output, stopped = self._approximate(model, run, None if start is None else start[0])
        except RuntimeError as error:
            raise FitError(str(error)) from None
        if self._verbose:
            print(*output.log, sep="\n")
        return Draws(
            by_variable(output.columns, output.values[None]),
            output.log_density[None],
            flags=["iteration_limit"] if stopped else [],
            log_approximation=output.log_approximation[None],
        )

    def given(self, data: Values, seed: int) -> AbstractContextManager[Posterior]:
        return nullcontext(StanliPosterior(self, data, seed))

    def twin(self, data: Values, fit: Draws, start: Values, draws: int, seed: int) -> Values:
        point = StanliPosterior(self, data, seed).locate(start).point
        options = {**self._options, **fit.tuning, **ONE_UNADAPTED_CHAIN, "inits": RADIUS}
        return self._sample(self.model(data, seed), options, point, draws, seed).values

    def log_density(self, data: Values, points: list[Values], seed: int) -> list[float] | None:
        self.check(data, seed, points)
        model = self.model(data, seed)
        densities = []
        for point in points:
            try:
                densities.append(model.log_prob_grad(unconstrain(model, point))[0])
            except (ValueError, RuntimeError):
                # Outside the model's support.
                densities.append(-np.inf)
        return densities

    def _sample(
        self,
        model: stanli.Model,
        options: Mapping[str, Any],
        start: Floats | None,
        draws: int,
        seed: int,
    ) -> Draws:
        # Never fewer than were asked for, since their number decides how sums are rounded.
        threads_per_chain = options.get("threads_per_chain", 1)
        fit = model.sample(
            seed=seed,
            samples=draws,
            chains=options["chains"],
            parallel_chains=max(self.threads // threads_per_chain, 1),
            threads_per_chain=threads_per_chain,
            inits=start,
            warmup=options["iter_warmup"],
            delta=options["adapt_delta"],
            adapt_engaged=options["adapt_engaged"],
            max_depth=options["max_treedepth"],
            metric=options["metric"],
            inv_metric=options.get("inv_metric"),
            step_size=options["step_size"],
            init_radius=options["inits"],
            refresh=100 if self._verbose else 0,
        )
        column = dict(
            zip(stanli.SAMPLER_COLUMNS, fit.sampler_stats.transpose(2, 0, 1), strict=True)
        )
        statistics = nuts_statistics(
            column["divergent__"], column["treedepth__"], column["energy__"], fit.max_depth
        )
        tuning = {"step_size": float(fit.step_size[0]), "inv_metric": fit.inv_metric[0]}
        return Draws(by_variable(fit.names, fit.draws()), column["lp__"], statistics, tuning=tuning)

    def _approximate(
        self, model: stanli.Model, options: dict[str, Any], start: Floats | None
    ) -> tuple[services.Output, bool]:
        """The draws, and whether the search ended at its iteration limit."""
        if self._algorithm == "laplace":
            mode, stopped = _mode(model, options, start)
            run = {name: options[name] for name in ("seed", "draws")}
            return services.laplace(model, mode, run), stopped
        if start is not None:
            options = options | {"init_values": start.ctypes.data}
        if self._algorithm == "pathfinder":
            output = services.pathfinder(model, options | {"refresh": options["max_lbfgs_iters"]})
            return output, path_was_cut_short("\n".join(output.log), options)
        fullrank = self._algorithm == "advi_fullrank"
        output = services.variational(model, options | {"fullrank": fullrank})
        return output, any("maximum number of iterations" in line.lower() for line in output.log)


def _mode(
    model: stanli.Model, options: Mapping[str, Any], start: Floats | None
) -> tuple[Floats, bool]:
    """stanli does not say why it stopped, but a search that was cut short goes on if it may."""
    search = partial(model.optimize, seed=options["seed"], init=start, init_radius=options["inits"])
    mode = search(iter=options["iter"]).unconstrained
    try:
        return mode, not np.array_equal(mode, search(iter=options["iter"] + 1).unconstrained)
    except RuntimeError:
        return mode, True


def _spaced_draws(fit: Draws, parameters: Sequence[str], count: int) -> Iterator[Values]:
    """Up to so many draws from all along the first chain."""
    if not parameters:
        return
    length = fit.values[parameters[0]].shape[1]
    for index in range(0, length, math.ceil(length / count)):
        yield {name: fit.values[name][0, index] for name in parameters}


def _extremity(variables: list[Array]) -> Floats:
    """Of each draw, in sds of the element that is furthest from its mean."""
    table = np.concatenate([v.reshape(*v.shape[:2], -1) for v in variables], axis=2)
    spread = table.std(axis=(0, 1))
    scaled = np.abs(table - table.mean(axis=(0, 1))) / np.where(spread > 0, spread, 1)
    return np.asarray(scaled.max(axis=2))


def _whole_if_possible(value: Array) -> Array:
    """stanli returns ints as reals, but a Python fit may index or count with them."""
    whole = (np.abs(value) < 2**31).all() and (value == np.floor(value)).all()
    return np.asarray(value, np.int64) if whole else np.asarray(value)
