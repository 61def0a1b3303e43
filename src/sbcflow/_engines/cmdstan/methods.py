"""CmdStan's methods as a simulator and as fitters."""

import re
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import takewhile
from typing import Any

import numpy as np
from cmdstanpy.cmdstan_args import (
    LaplaceArgs,
    OptimizeArgs,
    PathfinderArgs,
    SamplerArgs,
    VariationalArgs,
)

from sbcflow._engines.cmdstan.process import Output, Workspace, last_rejection, workspace
from sbcflow._engines.cmdstan.program import Program
from sbcflow._engines.stan.values import by_variable, nuts_diagnostics
from sbcflow._protocol import Declarations, Draws, FitError, Fitter, MissingData, Offer, Simulator
from sbcflow._types import Array, Floats, Values

_OUTSIDE_SUPPORT = re.compile("cannot unconstrain|Error during log_prob calculation")


class _Executable:
    def __init__(self, program: Program) -> None:
        self._program = program

    @property
    def declarations(self) -> Declarations | None:
        return self._program.declarations


class FixedParam(_Executable, Simulator):
    """Draws from a program's generated quantities."""

    def simulate(self, data: Values, seed: int) -> Values:
        with workspace(self._program, data, seed, verbose=False) as space:
            output = _one_fixed_draw(space)
            # When generated quantities throw, CmdStan writes NaN and still exits with success.
            if np.isnan(output.table).any() and (reason := last_rejection(output.console)):
                raise FitError(space.presentable(reason))
        values = _variables(output.columns, output.table[0])
        for name, variable in self._program.outputs.items():
            # A variable of size zero has no columns.
            value = values.get(name, np.empty((0,) * variable.dimensions))
            values[name] = value.astype(np.int64) if variable.integer else value
        return values


class _Method(_Executable, Fitter):
    def __init__(self, program: Program, options: Mapping[str, Any], verbose: bool) -> None:
        super().__init__(program)
        self._options = dict(options)
        self._inits = self._options.pop("inits")
        self._verbose = verbose
        # Variables in the order of CmdStan's columns, parameters first, as of the last run.
        self._order: list[str] = []

    @abstractmethod
    def _draw(self, space: Workspace, draws: int) -> Draws: ...

    def fit(self, data: Values, draws: int, seed: int) -> Draws:
        with workspace(self._program, data, seed, self._verbose) as space:
            result = self._draw(space, draws)
            # When generated quantities throw, CmdStan writes NaN and still exits with success.
            has_nan = any(np.isnan(value).any() for value in result.values.values())
            if has_nan and (reason := space.generated_quantities_error()):
                result.flags.append("generated_quantities")
                result.message = reason
        self._order = list(result.values)
        return result

    def try_out(self, offer: Offer, draws: int, seed: int) -> tuple[list[str], Draws]:
        if self.declarations or offer.stated:
            return super().try_out(offer, draws, seed)
        # A built executable lists no declarations, but names each one that it is not given.
        named: list[str] = []
        while True:
            try:
                return named, self.fit(offer.data(named), draws, seed)
            except MissingData as missing:
                if missing.name in named or missing.name not in offer.names:
                    raise
                named.append(missing.name)

    def log_density(self, data: Values, points: list[Values], seed: int) -> list[float] | None:
        try:
            with workspace(self._program, data, seed, verbose=False) as space:
                if not self._order:
                    output = _one_fixed_draw(space)
                    self._order = list(_variables(output.columns, output.table))
                return _densities(space, *_as_table(self._order, points))
        except FitError:
            return None


class Nuts(_Method):
    def _draw(self, space: Workspace, draws: int) -> Draws:
        options = self._options
        sampler = SamplerArgs(
            iter_warmup=options["iter_warmup"],
            iter_sampling=draws,
            max_treedepth=options["max_treedepth"],
            metric_type=options["metric"],
            step_size=options["step_size"],
            adapt_engaged=options["adapt_engaged"],
            adapt_delta=options["adapt_delta"] if options["adapt_engaged"] else None,
        )
        chains = [space.run(sampler, self._inits, chain + 1) for chain in range(options["chains"])]

        def column(name: str) -> Floats:
            return np.stack([chain.column(name) for chain in chains])

        columns = chains[0].columns
        if "energy__" not in columns:
            raise FitError("the model has no parameters, so NUTS has nothing to sample")
        return Draws(
            _variables(columns, np.stack([chain.table for chain in chains])),
            column("lp__"),
            nuts_diagnostics(
                column("divergent__"),
                column("treedepth__"),
                column("energy__"),
                options["max_treedepth"],
            ),
        )


class Advi(_Method):
    def __init__(
        self, family: str, program: Program, options: Mapping[str, Any], verbose: bool
    ) -> None:
        super().__init__(program, {**options, "algorithm": family}, verbose)

    def _draw(self, space: Workspace, draws: int) -> Draws:
        output = space.run(VariationalArgs(output_samples=draws, **self._options), self._inits)
        at_limit = "The maximum number of iterations is reached" in output.console
        # The first row is the mean of the approximation, not a draw from it.
        return _independent_draws(output, slice(1, None), "log_p__", at_limit)


class Pathfinder(_Method):
    def _draw(self, space: Workspace, draws: int) -> Draws:
        path = PathfinderArgs(num_paths=1, num_draws=draws, num_psis_draws=draws, **self._options)
        # Stan writes all the draws of its ELBO estimate, even if fewer were asked for.
        return _independent_draws(space.run(path, self._inits), slice(draws), "lp__", False)


class Laplace(_Method):
    def _draw(self, space: Workspace, draws: int) -> Draws:
        search = OptimizeArgs(algorithm="lbfgs", jacobian=True, **self._options)
        mode = space.run(search, self._inits, csv="mode.csv")
        output = space.run(LaplaceArgs(str(space.folder / "mode.csv"), draws, jacobian=True))
        at_limit = "Maximum number of iterations hit" in mode.console
        return _independent_draws(output, slice(None), "log_p__", at_limit)


FITTERS: Mapping[str, Callable[[Program, Mapping[str, Any], bool], Fitter]] = {
    "nuts": Nuts,
    "advi": partial(Advi, "meanfield"),
    "advi_fullrank": partial(Advi, "fullrank"),
    "pathfinder": Pathfinder,
    "laplace": Laplace,
}


def _one_fixed_draw(space: Workspace) -> Output:
    return space.run(
        SamplerArgs(iter_warmup=0, iter_sampling=1, adapt_engaged=False, fixed_param=True)
    )


def _independent_draws(output: Output, rows: slice, density: str, at_limit: bool) -> Draws:
    return Draws(
        _variables(output.columns, output.table[None, rows]),
        output.column(density)[None, rows],
        flags=["iteration_limit"] if at_limit else [],
    )


def _variables(columns: Sequence[str], table: Floats) -> dict[str, Array]:
    """The program's variables, without the algorithm's own columns, which come first."""
    own = len(list(takewhile(lambda column: column.endswith("__"), columns)))
    return by_variable(columns[own:], table[..., own:])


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


def _as_table(order: Sequence[str], points: list[Values]) -> tuple[list[str], Floats]:
    """Points in CmdStan's layout: first index fastest.

    CmdStan reads as many leading columns as it has parameters and checks their names, so the
    table may end at the first variable that a point cannot supply.
    """
    columns: list[str] = []
    blocks = [np.empty((len(points), 0))]
    for name in takewhile(lambda name: all(name in point for point in points), order):
        arrays = [np.asarray(point[name], dtype=np.float64) for point in points]
        shape = arrays[0].shape
        # CmdStan would read NaN as 0.
        if not all(array.shape == shape and np.isfinite(array).all() for array in arrays):
            break
        for cell in np.ndindex(shape[::-1]):
            columns.append(".".join([name, *(str(index + 1) for index in reversed(cell))]))
        blocks.append(np.stack([array.ravel(order="F") for array in arrays]))
    return columns, np.hstack(blocks)
