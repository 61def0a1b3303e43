"""Stan's services that stanli's library exports but its Python package does not wrap.

A struct read at the wrong offsets would run silently with wrong settings, so the ABI version and
the defaults are checked.
"""

import ctypes
from collections.abc import Mapping
from ctypes import byref, c_double, c_int, c_int64, c_uint32, c_void_p
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
import stanli

from sbcflow._errors import SbcflowError
from sbcflow._protocol import FitError
from sbcflow._types import Floats

ABI_VERSION = 2

_TOLERANCES = [
    ("init_alpha", c_double, 0.001),
    ("tol_obj", c_double, 1e-12),
    ("tol_rel_obj", c_double, 1e4),
    ("tol_grad", c_double, 1e-8),
    ("tol_rel_grad", c_double, 1e7),
    ("tol_param", c_double, 1e-8),
]
_START = [("inits", c_double, 2.0), ("init_values", c_void_p, None)]
# Each service's options in the order of its struct: name, C type and the library's default.
OPTIONS: dict[str, list[tuple[str, Any, Any]]] = {
    "variational": [
        ("seed", c_uint32, 1),
        ("chain_id", c_int, 1),
        ("fullrank", c_int, 0),
        ("iter", c_int, 10000),
        ("grad_samples", c_int, 1),
        ("elbo_samples", c_int, 100),
        ("eta", c_double, 1.0),
        ("adapt_engaged", c_int, 1),
        ("adapt_iter", c_int, 50),
        ("tol_rel_obj", c_double, 0.01),
        ("eval_elbo", c_int, 100),
        ("draws", c_int, 1000),
        *_START,
    ],
    "pathfinder": [
        ("seed", c_uint32, 1),
        ("chain_id", c_int, 1),
        ("num_paths", c_int, 1),
        ("draws", c_int, 1000),
        ("num_psis_draws", c_int, 1000),
        ("num_elbo_draws", c_int, 25),
        ("max_lbfgs_iters", c_int, 1000),
        ("history_size", c_int, 5),
        *_TOLERANCES,
        *_START,
        ("psis_resample", c_int, 1),
        ("calculate_lp", c_int, 1),
        ("refresh", c_int, 0),
    ],
    "laplace": [
        ("seed", c_uint32, 1),
        ("draws", c_int, 1000),
        ("jacobian", c_int, 1),
        ("calculate_lp", c_int, 1),
        ("refresh", c_int, 0),
    ],
    "fixed_param": [
        ("seed", c_uint32, 1),
        ("chains", c_int, 4),
        ("chain_id", c_int, 1),
        ("draws", c_int, 1000),
        ("thin", c_int, 1),
        *_START,
        ("refresh", c_int, 0),
    ],
}

_LogCallback = ctypes.CFUNCTYPE(None, ctypes.c_int32, ctypes.c_char_p, c_void_p)


@dataclass(frozen=True)
class Output:
    columns: tuple[str, ...]
    # (draws, columns), on the constrained scale.
    values: Floats
    log_density: Floats
    log_approximation: Floats
    log: list[str]


def columns(model: stanli.Model) -> tuple[str, ...]:
    return _columns(model, model._seed)


# Naming them costs more than a simulation does.
@lru_cache(maxsize=2)
def _columns(model: stanli.Model, built_with_seed: int) -> tuple[str, ...]:
    """A new seed rebuilds the model in place, perhaps with other sizes."""
    return tuple(model._column_names()[0])


def log_densities(model: stanli.Model, points: Floats) -> Floats:
    """Without the gradient, which `log_prob_grad` would also compute."""
    points, densities = np.ascontiguousarray(points, np.float64), np.empty(len(points))
    evaluate, handle, width = _library().stanli_grad, model._m, 8 * points.shape[1]
    first, into = points.ctypes.data, densities.ctypes.data
    for row in range(len(points)):
        if evaluate(handle, first + row * width, into + 8 * row, None):
            densities[row] = -np.inf
    return densities


def log_density_gradient(model: stanli.Model, point: Floats) -> tuple[float, Floats]:
    """Minus infinity and NaN where the model rejects the point."""
    try:
        density, slopes = model.log_prob_grad(point)
    except RuntimeError:
        return -np.inf, np.full(len(point), np.nan)
    return density, slopes


class Evaluator:
    """With buffers of its own, since `log_prob_grad` takes longer than a small model does."""

    def __init__(self, model: stanli.Model) -> None:
        self._model, self._evaluate = model, _library().stanli_grad
        self._point, self._slopes = np.empty((2, model.n_unconstrained))
        self._density = c_double()
        self._arguments = (self._point.ctypes.data, ctypes.addressof(self._density))
        self._into = self._slopes.ctypes.data

    def density(self, point: Floats, into: int | None = None) -> float:
        self._point[:] = point
        has_failed = self._evaluate(self._model._m, *self._arguments, into)
        return -np.inf if has_failed else self._density.value

    def gradient(self, point: Floats) -> tuple[float, Floats]:
        return self.density(point, self._into), self._slopes.copy()


def outputs(model: stanli.Model, points: Floats, seed: int) -> Floats:
    """The values of `columns` at each point. Where the program fails, only its parameters."""
    points, library = np.ascontiguousarray(points), _library()
    table = np.full((len(points), len(columns(model))), np.nan)
    has_more = model._column_names()[1]
    library.stanli_wa_seed(c_void_p(model._m), c_uint32(seed))
    for point, row in zip(points, table, strict=True):
        pointers = map(c_void_p, (model._m, point.ctypes.data, row.ctypes.data))
        if not has_more or library.stanli_wa_row(*pointers):
            row[:] = np.nan
            row[: len(model.constrained_names)] = constrain(model, point)
    return table


def constrain(model: stanli.Model, point: Floats) -> Floats:
    """The values of `model.constrained_names`."""
    values = np.full(len(model.constrained_names), np.nan)
    _library().stanli_constrain(*map(c_void_p, (model._m, point.ctypes.data, values.ctypes.data)))
    return values


def fixed_param(model: stanli.Model, seed: int, at: Floats | None = None, draws: int = 1) -> Output:
    """`at` is a point on the unconstrained scale."""
    start = {} if at is None else {"init_values": at.ctypes.data}
    run = _Run(model, "fixed_param", {"seed": seed, "chains": 1, "draws": draws, **start})
    return run.call("stanli_fixed_param", run.values, None)


def variational(model: stanli.Model, options: Mapping[str, Any]) -> Output:
    run = _Run(model, "variational", options)
    return run.call("stanli_variational", None, run.values, run.log_density, run.log_approximation)


def pathfinder(model: stanli.Model, options: Mapping[str, Any]) -> Output:
    run, written = _Run(model, "pathfinder", options), c_int64()
    output = run.call(
        "stanli_pathfinder",
        run.values,
        run.log_density,
        run.log_approximation,
        None,
        byref(written),
    )
    if written.value != options["draws"]:
        raise FitError(f"Pathfinder returned {written.value} of {options['draws']} draws")
    return output


def laplace(model: stanli.Model, mode: Floats, options: Mapping[str, Any]) -> Output:
    run = _Run(model, "laplace", options)
    return run.call(
        "stanli_laplace_sample", mode, run.values, run.log_density, run.log_approximation
    )


class _Run:
    def __init__(self, model: stanli.Model, service: str, options: Mapping[str, Any]) -> None:
        self._model = model
        defaults = {name: default for name, _, default in OPTIONS[service]}
        self._options = options_struct(service)(**{**defaults, **options})
        self._columns = columns(model)
        self.values = np.full((options["draws"], len(self._columns)), np.nan)
        self.log_density = np.full(options["draws"], np.nan)
        self.log_approximation = self.log_density.copy()

    def call(self, function: str, *buffers: Any) -> Output:
        log: list[str] = []
        callback = _LogCallback(lambda _, line, __: log.append(line.decode(errors="replace")))
        error = ctypes.create_string_buffer(4096)
        pointers = [c_void_p(b.ctypes.data) if isinstance(b, np.ndarray) else b for b in buffers]
        # After the callback: its user data, a poll callback with its data, and an interrupt flag.
        failed = getattr(_library(), function)(
            c_void_p(self._model._m),
            byref(self._options),
            *pointers,
            *(callback, None, None, None, None),
            *(error, ctypes.c_size_t(len(error))),
        )
        if failed:
            raise FitError(error.value.decode(errors="replace"))
        return Output(self._columns, self.values, self.log_density, self.log_approximation, log)


@cache
def _library() -> ctypes.CDLL:
    library = ctypes.CDLL(stanli._lib._name)
    if library.stanli_abi_version() != ABI_VERSION:
        raise _mismatch(f"its ABI version is {library.stanli_abi_version()}, not {ABI_VERSION}")
    library.stanli_grad.argtypes = [c_void_p] * 4
    return library


@cache
def options_struct(service: str) -> type[ctypes.Structure]:
    fields = [(name, kind) for name, kind, _ in OPTIONS[service]]
    struct: type[ctypes.Structure] = type(service, (ctypes.Structure,), {"_fields_": fields})
    # Room to spare shows a struct that has grown, instead of letting it overrun.
    spare = b"\xa5" * 512
    memory = ctypes.create_string_buffer(bytes(ctypes.sizeof(struct)) + spare)
    getattr(_library(), f"stanli_{service}_opts_init")(memory)
    found = struct.from_buffer(memory)
    differing = [name for name, _, default in OPTIONS[service] if getattr(found, name) != default]
    if differing or not memory.raw[:-1].endswith(spare):
        raise _mismatch(f"its {service} options differ ({', '.join(differing) or 'in size'})")
    return struct


def _mismatch(reason: str) -> SbcflowError:
    return SbcflowError(
        f"stanli {stanli.__version__} cannot be driven safely: {reason}. Install stanli==0.24.0."
    )
