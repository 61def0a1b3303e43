"""Simulating and fitting with stanli."""

import json
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import stanli

from sbcflow._engines.stan.columns import by_variable, positions
from sbcflow._engines.stan.data import conformed, constraint_error, to_json
from sbcflow._engines.stan.runs import nuts_diagnostics, path_was_cut_short
from sbcflow._engines.stan.shapes import Shape
from sbcflow._engines.stanli import services
from sbcflow._engines.stanli.built import OUTLINE, TRY_CMDSTAN, mir_file, require_supported
from sbcflow._engines.stanli.starts import RADIUS, starts, unconstrain
from sbcflow._errors import EngineGapError
from sbcflow._protocol import (
    Declarations,
    Draws,
    FitError,
    Fitter,
    MissingData,
    Observer,
    Simulator,
)
from sbcflow._types import Array, Floats, Values

_MOST_RETRIES = 50


class _Written(NamedTuple):
    value: Any
    conformed: Any
    text: str


class Compiled:
    def __init__(self, folder: Path, constants: bool = False) -> None:
        self._mir_file = partial(mir_file, folder, constants)
        self._mir = self._mir_file(True).read_text(encoding="utf-8")
        self._outline = json.loads((folder / OUTLINE).read_text(encoding="utf-8"))
        self._declared = {name: Shape(**each) for name, each in self._outline["data"].items()}
        self._variables = {name: shape.variable for name, shape in self._declared.items()}
        # stanli names the parameters only once it has data.
        self._parameters: tuple[str, ...] = ()
        self._latest: tuple[Values, stanli.Model] | None = None
        self._written: dict[str, _Written] = {}

    @property
    def declarations(self) -> Declarations:
        return Declarations(self._variables, self._parameters, tuple(self._outline["flat"]))

    def model(self, data: Values, seed: int) -> stanli.Model:
        """The program bound to `data`, which is kept for as long as the same data come back."""
        try:
            if self._latest is None or self._latest[0] is not data:
                self._latest = (data, self._construct(self._mir, data, seed))
            model = self._latest[1]
            services.reseed(model, seed)
        except RuntimeError as error:
            require_supported(str(error), self._outline["calls"])
            # A value that Stan's own checks refuse would fare no better under CmdStan.
            advice = "" if "must be" in str(error) else f". {TRY_CMDSTAN}"
            raise constraint_error(str(error), data) or FitError(f"{error}{advice}") from None
        self._parameters = tuple(positions(tuple(model.constrained_names)))
        return model

    def _json(self, data: Values) -> str:
        given: Values = {}
        for name, variable in self._variables.items():
            if name in data:
                # Fixed data are the same objects for every data set.
                if name not in self._written or self._written[name].value is not data[name]:
                    array = conformed(name, data[name], variable)
                    self._written[name] = _Written(data[name], array, to_json({name: array})[1:-1])
                given[name] = self._written[name].conformed
        parts = [self._written[name].text for name in given]
        for name, declaration in self._declared.items():
            if name not in given:
                if not declaration.is_empty(given):
                    raise MissingData(name)
                given[name] = []
                parts.append(f'"{name}": []')
            declaration.check(name, given)
        return f"{{{', '.join(parts)}}}"

    def _construct(self, mir: str, data: Values, seed: int) -> stanli.Model:
        """stanli only warns when it leaves out generated quantities that it cannot compute."""
        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always")
            model = stanli.Model(mir=mir, data=self._json(data), seed=seed)
        for note in (str(note.message) for note in notes):
            if "are unavailable" in note:
                reason = note.partition("every probe point ")[2].partition(", so ")[0]
                require_supported(reason, self._outline["calls"])
                raise EngineGapError(
                    "the embedded engine cannot compute the transformed parameters or generated "
                    f"quantities {reason}. {TRY_CMDSTAN}"
                )
        return model

    def _failure(self, output: services.Output) -> str | None:
        """Why generated quantities gave no values, if they did not."""
        said = " ".join(line for line in output.log if line.strip() and "seconds" not in line)
        if not output.columns or not np.isnan(output.values).all():
            return None
        require_supported(said, self._outline["calls"])
        return said


class StanliSimulator(Compiled, Simulator, Observer):
    def simulate(self, data: Values, seed: int) -> Values:
        return self._generate(self.model(data, seed), seed, None)

    def observe(self, data: Values, truth: Values, seed: int) -> Values:
        if truth.keys() & self._variables.keys():
            data = data | truth
        model = self.model(data, seed)
        for name in (name for name in self._parameters if name not in truth):
            raise MissingData(name)
        try:
            point = unconstrain(model, {name: truth[name] for name in self._parameters})
        except ValueError as error:
            raise FitError(str(error)) from None
        return self._generate(model, seed, point if self._parameters else None)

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
        super().__init__(folder, constants=algorithm.startswith("advi"))
        self._algorithm, self._options, self._verbose = algorithm, options, verbose

    def fit(self, data: Values, draws: int, seed: int) -> Draws:
        result = self._run(self.model(data, seed), draws, seed)
        first = result.values[self._parameters[0]] if self._parameters else np.zeros(())
        return self._recovered(result, data, draws, seed) if np.isnan(first).any() else result

    def _recovered(self, failed: Draws, data: Values, draws: int, seed: int) -> Draws:
        """Where generated quantities throw, stanli blanks the whole draw, parameters and all."""
        mir = self._mir_file(False).read_text(encoding="utf-8")
        result = self._run(self._construct(mir, data, seed), draws, seed)
        name = self._parameters[0]
        blank = np.isnan(failed.values[name]).reshape(*result.values[name].shape[:2], -1)[..., 0]
        same = np.array_equal(failed.values[name][~blank], result.values[name][~blank])
        kept = {
            n: value if same else np.full_like(value, np.nan) for n, value in failed.values.items()
        }
        # Where the two runs part ways, the outermost draws are the likeliest to fail again.
        suspects = blank if same else _extremity([result.values[n] for n in self._parameters])
        order = np.argsort(-suspects.ravel().astype(float))[:_MOST_RETRIES]
        places = np.column_stack(np.unravel_index(order, blank.shape))
        model = self.model(data, seed)
        points = ({n: result.values[n][tuple(place)] for n in self._parameters} for place in places)
        starts = (unconstrain(model, point) for point in points)
        causes = (self._failure(services.fixed_param(model, seed, start)) for start in starts)
        result.flags.append("generated_quantities")
        message = next(filter(None, causes), "")
        return replace(result, values=kept | result.values, message=message)

    def _run(self, model: stanli.Model, draws: int, seed: int) -> Draws:
        start = starts(model, self._options, seed)
        options = {**self._options, **({} if start is None else {"inits": RADIUS})}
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
        )

    def log_density(self, data: Values, points: list[Values], seed: int) -> list[float] | None:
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
            step_size=options["step_size"],
            init_radius=options["inits"],
            refresh=100 if self._verbose else 0,
        )
        column = dict(
            zip(stanli.SAMPLER_COLUMNS, fit.sampler_stats.transpose(2, 0, 1), strict=True)
        )
        diagnostics = nuts_diagnostics(
            column["divergent__"], column["treedepth__"], column["energy__"], fit.max_depth
        )
        return Draws(by_variable(fit.names, fit.draws()), column["lp__"], diagnostics)

    def _approximate(
        self, model: stanli.Model, options: dict[str, Any], start: Floats | None
    ) -> tuple[services.Output, bool]:
        """The draws, and whether the search ended at its iteration limit."""
        if self._algorithm == "laplace":
            mode, stopped = _mode(model, options, start)
            run = {name: options[name] for name in ("seed", "draws")}
            return services.laplace(model, mode, run), stopped
        options |= {} if start is None else {"init_values": start.ctypes.data}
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
