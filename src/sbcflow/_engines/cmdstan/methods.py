"""CmdStan's methods as a simulator and as fitters."""

import re
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from copy import copy
from functools import partial
from itertools import takewhile
from pathlib import Path
from typing import Any

import numpy as np
from cmdstanpy.cmdstan_args import (
    LaplaceArgs,
    OptimizeArgs,
    PathfinderArgs,
    SamplerArgs,
    VariationalArgs,
)

from sbcflow._cache.values import encode
from sbcflow._engines.cmdstan.posterior import ServedPosterior
from sbcflow._engines.cmdstan.process import Output, Workspace, last_rejection, workspace
from sbcflow._engines.cmdstan.program import Program
from sbcflow._engines.cmdstan.server import Server, StanError
from sbcflow._engines.stan.columns import by_variable, positions, whole_values
from sbcflow._engines.stan.data import conformed, to_json
from sbcflow._engines.stan.runs import (
    ONE_UNADAPTED_CHAIN,
    initial_values,
    nuts_statistics,
    path_was_cut_short,
    require_known,
)
from sbcflow._inputs.references import whole_of
from sbcflow._protocol import (
    Declarations,
    Draws,
    FitError,
    Fitter,
    MissingData,
    Model,
    Observer,
    Offer,
    Posterior,
    Simulator,
)
from sbcflow._types import Array, Floats, Values

# Each method's name for the log density of its approximation.
_OF_THE_APPROXIMATION = ("log_g__", "log_q__", "lp_approx__")
_OUTSIDE_SUPPORT = re.compile("cannot unconstrain|Error during log_prob calculation")


class Executable:
    def __init__(self, program: Program) -> None:
        self._program = program
        self._server = Server(program) if program.has_server else None

    @property
    def declarations(self) -> Declarations | None:
        return self._program.declarations


def probing(model: Model, offer: Offer, run: Callable[[Values], Draws]) -> tuple[list[str], Draws]:
    """A built executable lists no declarations, but names each one that it is not given."""
    named = model.declared_data(offer)
    while True:
        try:
            return named, run(offer.data(named))
        except MissingData as missing:
            if (
                model.declarations
                or offer.stated
                or missing.name in named
                or missing.name not in offer.names
            ):
                raise
            named.append(missing.name)


class FixedParam(Executable, Simulator, Observer):
    """Draws from a program's generated quantities."""

    def simulate(self, data: Values, seed: int) -> Values:
        return self._generate(data, seed, {})

    def observe(self, data: Values, truth: Values, seed: int) -> Values:
        names = self.declarations.parameters if self.declarations else tuple(truth)
        for name in names:
            # CmdStan would draw it at random, unless its size is zero.
            if name not in truth and name in self._written(data | truth, seed, truth):
                raise MissingData(name)
        return self._generate(data | truth, seed, {n: truth[n] for n in names if n in truth})

    def _generate(self, data: Values, seed: int, at: Values) -> Values:
        values = self._written(data, seed, at)
        for name, variable in self._program.outputs.items():
            nothing: Any = np.empty((0,) * variable.dimensions) if variable.dimensions else {}
            values[name] = conformed(name, values.get(name, nothing), variable)
        return {name: encode(value) for name, value in values.items()}

    def _written(self, data: Values, seed: int, at: Values) -> Values:
        """Without the variables of size zero, which have no columns."""
        return self._served(data, seed, at) if self._server else self._run(data, seed, at)

    def _served(self, data: Values, seed: int, at: Values) -> Values:
        assert self._server
        names = self._server.bind(data, seed)
        parameters = dict.fromkeys(map(whole_of, positions(names.parameters)))
        for name in parameters:
            if name not in at:
                raise MissingData(name)
        point = {name: at[name] for name in parameters}
        return whole_values(names.outputs, self._server.generate(point, seed))

    def _run(self, data: Values, seed: int, at: Values) -> Values:
        with workspace(self._program, data, seed) as space:
            output = _one_fixed_draw(space, at or None)
            # When generated quantities throw, CmdStan writes NaN and still exits with success.
            if np.isnan(output.table).any() and (reason := last_rejection(output.console)):
                raise FitError(space.presentable(reason))
        own = own_columns(output.columns)
        return whole_values(output.columns[own:], output.table[0, own:])


class _Method(Executable, Fitter):
    def __init__(self, program: Program, options: Mapping[str, Any], verbose: bool) -> None:
        super().__init__(program)
        self._options, self._verbose = options, verbose
        # Those that cmdstanpy takes under the same names.
        self._arguments = {name: value for name, value in options.items() if name != "inits"}
        # Those of the last fit, parameters first.
        self._columns: list[str] = []

    @abstractmethod
    def _draw(self, space: Workspace, draws: int) -> tuple[Draws, list[str]]:
        """The draws, and CmdStan's columns."""

    def fit(self, data: Values, draws: int, seed: int) -> Draws:
        threads = min(self._options.get("threads_per_chain", 1), self.threads)
        with workspace(self._program, data, seed, self._verbose, threads) as space:
            result, self._columns = self._draw(space, draws)
            # When generated quantities throw, CmdStan writes NaN and still exits with success.
            has_nan = any(np.isnan(value).any() for value in result.values.values())
            if has_nan and (reason := space.generated_quantities_error()):
                result.flags.append("generated_quantities")
                result.message = reason
        return result

    def _inits(self, chain: int = 0) -> Values | float:
        values = initial_values(self._options, chain)
        if values and self.declarations:
            require_known(values, self.declarations.parameters)
        return self._options["inits"] if values is None else values

    def try_out(self, offer: Offer, draws: int, seed: int) -> tuple[list[str], Draws]:
        return probing(self, offer, lambda data: self.fit(data, draws, seed))

    def log_density(self, data: Values, points: list[Values], seed: int) -> list[float] | None:
        try:
            if self._server:
                return _served_densities(self._server, data, points, seed)
            with workspace(self._program, data, seed) as space:
                self._columns = self._columns or _one_fixed_draw(space).columns
                return _densities(space, *_as_table(self._columns, points))
        except FitError:
            return None

    def given(self, data: Values, seed: int) -> AbstractContextManager[Posterior]:
        if not self._server:
            return super().given(data, seed)
        return nullcontext(ServedPosterior(self._server, self._server.bind(data, seed)))


class Nuts(_Method):
    def twin(self, data: Values, fit: Draws, start: Values, draws: int, seed: int) -> Values:
        options = {**self._options, **fit.tuning, **ONE_UNADAPTED_CHAIN}
        threads = min(options.get("threads_per_chain", 1), self.threads)
        start = {n: conformed(n, value, self._program.outputs[n]) for n, value in start.items()}
        with workspace(self._program, data, seed, False, threads) as space:
            metric = None
            if "inv_metric" in options:
                metric = space.folder / "metric.json"
                metric.write_text(to_json({"inv_metric": options["inv_metric"]}), encoding="utf-8")
            output = space.run(_sampler(options, draws, metric), start)
        return variables(output.columns, output.table[None])

    def _draw(self, space: Workspace, draws: int) -> tuple[Draws, list[str]]:
        options = self._options
        sampler = _sampler(options, draws)

        def run(chain: int) -> Output:
            return space.run(copy(sampler), self._inits(chain), chain + 1)

        at_once = min(self.threads // space.threads_per_chain, options["chains"])
        if at_once > 1:
            with ThreadPoolExecutor(at_once) as pool:
                chains = list(pool.map(run, range(options["chains"])))
        else:
            chains = [run(chain) for chain in range(options["chains"])]

        def column(name: str) -> Floats:
            return np.stack([chain.column(name) for chain in chains])

        columns = chains[0].columns
        if not _has_parameters(chains[0]):
            raise FitError("the model has no parameters, so NUTS has nothing to sample")
        result = Draws(
            variables(columns, np.stack([chain.table for chain in chains])),
            column("lp__"),
            nuts_statistics(
                column("divergent__"),
                column("treedepth__"),
                column("energy__"),
                options["max_treedepth"],
            ),
            tuning=chains[0].adaptation(),
        )
        return result, columns


class Advi(_Method):
    def __init__(
        self, family: str, program: Program, options: Mapping[str, Any], verbose: bool
    ) -> None:
        super().__init__(program, {**options, "algorithm": family}, verbose)

    def _draw(self, space: Workspace, draws: int) -> tuple[Draws, list[str]]:
        output = space.run(VariationalArgs(output_samples=draws, **self._arguments), self._inits())
        at_limit = "The maximum number of iterations is reached" in output.console
        # The first row is the mean of the approximation, not a draw from it.
        return _independent_draws(output, slice(1, None), "log_p__", at_limit)


class Pathfinder(_Method):
    def _draw(self, space: Workspace, draws: int) -> tuple[Draws, list[str]]:
        path = PathfinderArgs(num_paths=1, num_draws=draws, num_psis_draws=draws, **self._arguments)
        output = space.run(path, self._inits())
        at_limit = path_was_cut_short(output.console, self._options)
        # Stan writes all the draws of its ELBO estimate, even if fewer were asked for.
        return _independent_draws(output, slice(draws), "lp__", at_limit)


class Laplace(_Method):
    def _draw(self, space: Workspace, draws: int) -> tuple[Draws, list[str]]:
        search = OptimizeArgs(algorithm="lbfgs", jacobian=True, **self._arguments)
        mode = space.run(search, self._inits(), name="mode")
        output = space.run(LaplaceArgs(str(mode.file), draws, jacobian=True))
        at_limit = "Maximum number of iterations hit" in mode.console
        return _independent_draws(output, slice(None), "log_p__", at_limit)


FITTERS: Mapping[str, Callable[[Program, Mapping[str, Any], bool], Fitter]] = {
    "nuts": Nuts,
    "advi": partial(Advi, "meanfield"),
    "advi_fullrank": partial(Advi, "fullrank"),
    "pathfinder": Pathfinder,
    "laplace": Laplace,
}


def _sampler(options: Mapping[str, Any], draws: int, metric: Path | None = None) -> SamplerArgs:
    return SamplerArgs(
        iter_warmup=options["iter_warmup"],
        iter_sampling=draws,
        max_treedepth=options["max_treedepth"],
        metric_type=options["metric"],
        metric_file=str(metric) if metric else None,
        step_size=options["step_size"],
        adapt_engaged=options["adapt_engaged"],
        adapt_delta=options["adapt_delta"] if options["adapt_engaged"] else None,
    )


def _has_parameters(chain: Output) -> bool:
    """Without any, releases before 2.36 run no NUTS, and later ones give it no momentum."""
    if "energy__" not in chain.columns:
        return False
    density = chain.column("lp__")
    # Beside a huge density the momentum's energy is lost to rounding.
    return bool(((chain.column("energy__") != -density) | (np.abs(density) > 1e9)).any())


def _one_fixed_draw(space: Workspace, at: Values | None = None) -> Output:
    once = SamplerArgs(iter_warmup=0, iter_sampling=1, adapt_engaged=False, fixed_param=True)
    return space.run(once, at)


def _independent_draws(
    output: Output, rows: slice, density: str, at_limit: bool
) -> tuple[Draws, list[str]]:
    result = Draws(
        variables(output.columns, output.table[None, rows]),
        output.column(density)[None, rows],
        flags=["iteration_limit"] if at_limit else [],
    )
    for name in _OF_THE_APPROXIMATION:
        if name in output.columns:
            result.log_approximation = output.column(name)[None, rows]
    return result, output.columns


def own_columns(columns: Sequence[str]) -> int:
    """The number of the algorithm's own, which come before the program's."""
    return len(list(takewhile(lambda column: column.endswith("__"), columns)))


def variables(columns: Sequence[str], table: Floats) -> dict[str, Array]:
    own = own_columns(columns)
    return by_variable(columns[own:], table[..., own:])


def _served_densities(
    server: Server, data: Values, points: list[Values], seed: int
) -> list[float] | None:
    parameters = server.bind(data, seed).parameters
    columns, rows = _as_table(list(parameters), points)
    if len(columns) < len(parameters):
        return None
    densities = []
    for row in rows:
        try:
            densities.append(server.density_of_values(row))
        except StanError:
            # Outside the model's support.
            densities.append(-np.inf)
    return densities


def _densities(space: Workspace, columns: list[str], rows: Floats) -> list[float]:
    try:
        return [float(density) for density in space.log_prob(columns, rows)]
    except FitError as error:
        if not _OUTSIDE_SUPPORT.search(str(error)):
            raise
    if len(rows) == 1:
        return [-np.inf]
    # One point outside the model's support ends the process for all of them.
    return [density for row in rows for density in _densities(space, columns, row[None])]


def _as_table(columns: list[str], points: list[Values]) -> tuple[list[str], Floats]:
    """CmdStan reads as many leading columns as it has parameters, and checks their names.

    So the table may end at the first column that a point cannot supply.
    """
    columns = columns[own_columns(columns) :]
    rows = np.full((len(points), len(columns)), np.nan)
    for name, index in positions(tuple(columns)).items():
        if all(name in point and np.shape(point[name]) == index.shape for point in points):
            rows[:, index] = [point[name] for point in points]
    # CmdStan would read NaN as 0.
    usable = int(np.argmin(np.append(np.isfinite(rows).all(axis=0), False)))
    return columns[:usable], rows[:, :usable]
