"""Drawing from a PyMC model. Its own forward sampling ignores transforms and Potentials."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import PartialObservedRV
from pymc.distributions.transforms import Ordered, _default_transform
from pymc.pytensorf import reseed_rngs
from pytensor.graph.basic import Constant
from pytensor.tensor.random.op import RandomVariable

from sbcflow._engines.library.source import ModelSource
from sbcflow._engines.library.written import Review, distribution
from sbcflow._engines.pymc.graphs import INTERPRETED, compiled, like, plain, rebuilt
from sbcflow._errors import listing
from sbcflow._protocol import Distribution, FitError
from sbcflow._types import Array, Values

# For each simulation; and for the first, which shows that the others will be quick enough.
_MOST_TRIES, _FIRST_TRIES = 1_000_000, 5000


def is_flat(rv: Any) -> bool:
    return isinstance(_drawn(rv).owner.op, (pm.Flat.rv_type, pm.HalfFlat.rv_type))


def real_values(model: Any, rvs: Sequence[Any]) -> list[Array]:
    values = (plain(model.rvs_to_values[rv]) for rv in rvs)
    return [v.data if isinstance(v, Constant) else v.eval(mode=INTERPRETED) for v in values]


def round_trip(rv: Any, transform: Any) -> tuple[Any, Any]:
    """Its value on the unconstrained scale, and what that maps back to."""
    if transform is None:
        return rv, rv
    free = transform.forward(rv, *rv.owner.inputs)
    return free, transform.backward(free, *rv.owner.inputs)


def review(model: Any, unknown: Sequence[str]) -> Review:
    found = Review({}, terms=[f"the Potential '{each.name}'" for each in model.potentials])
    for rv in model.observed_RVs:
        operation = type(rv.owner.op).__name__
        if "Minibatch" in operation:
            found.neither.append(f"the likelihood of '{rv.name}' is scaled by total_size")
        elif "Simulator" in operation:
            found.neither.append(f"'{rv.name}' is a pm.Simulator, which has no likelihood")
        elif model.rvs_to_transforms[rv]:
            found.neither.append(f"the observed '{rv.name}' has a transform")
        elif isinstance(rv.owner.op, PartialObservedRV) and rv.owner.inputs[0].owner.op.ndim_supp:
            found.no_posterior.append(f"the imputed values of '{rv.name}' are part of its vectors")
        is_known = rv.name not in unknown and not found.neither
        found.outcomes[rv.name] = real_values(model, [rv])[0] if is_known else None
    for rv in model.basic_RVs:
        found.distributions[rv.name] = _distribution(rv, model.rvs_to_transforms[rv])
        if not is_flat(rv) and not _can_draw(model, rv):
            reasons = found.no_prior if rv in model.free_RVs else found.neither
            reasons.append(f"PyMC cannot draw from the distribution of '{rv.name}'")
    return found


def prior(model: Any, recorded: Sequence[str], source: ModelSource) -> Callable[[int], Values]:
    """A transform may cut a density, which PyMC does not rescale: such a draw goes as a whole."""
    names = [*recorded, *(rv.name for rv in model.observed_RVs)]
    cut = [rv for rv in model.free_RVs if _is_cut(rv, model.rvs_to_transforms[rv])]
    restored = (round_trip(rv, model.rvs_to_transforms[rv])[1] for rv in cut)
    inside = [pt.allclose(plain(a), plain(b), 1e-9, 0) for a, b in zip(cut, restored, strict=True)]
    directions = {rv: _sort_direction(rv, model.rvs_to_transforms[rv]) for rv in cut}

    def change(original: Any, copy: Any) -> Any:
        if not directions.get(original):
            return copy
        return like(copy, pt.sort(copy)[..., :: directions[original]])

    keep, *outputs = rebuilt(
        [pt.all([np.array(True), *inside]), *(model[n] for n in names)], change
    )
    # Apart, since the data need not be defined for a draw that is thrown away.
    is_inside, draw = (_Seeded([], each) for each in ([keep], outputs))

    def simulate(seed: int, tries: int = _MOST_TRIES) -> Values:
        for attempt in range(tries):
            with np.errstate(all="ignore"):
                if not cut or is_inside.first([seed, attempt], draw.generators):
                    return dict(zip(names, draw([seed, attempt]), strict=True))
        raise FitError(
            f"{tries:,} draws in a row broke the transforms of {listing(rv.name for rv in cut)}"
        )

    try:
        simulate(0, _FIRST_TRIES)
    except FitError as error:
        raise source.refusal(f"{error}. Use --truths posterior, or write a simulator.") from None
    return simulate


def predictive(model: Any) -> Callable[[Values, int], Values]:
    inputs = {rv: plain(rv).type() for rv in model.free_RVs}
    outputs = rebuilt(model.observed_RVs, lambda a, b: like(a, inputs[a]) if a in inputs else b)
    draw = _Seeded(list(inputs.values()), outputs)

    def observe(truth: Values, seed: int) -> Values:
        values = draw([seed], *(np.asarray(truth[rv.name]).astype(rv.dtype) for rv in inputs))
        return {rv.name: value for rv, value in zip(model.observed_RVs, values, strict=True)}

    return observe


class _Seeded:
    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any]) -> None:
        self._function, updates = compiled(inputs, outputs, mode=INTERPRETED, return_updates=True)
        self.generators = list(updates)

    def __call__(self, seed: list[int], *arguments: Any) -> list[Array]:
        reseed_rngs(self.generators, seed)
        return [np.array(value) for value in self._function(*arguments)]

    def first(self, seed: list[int], generators: list[Any]) -> Any:
        """Its first output, as a function with those `generators` would draw it."""
        reseed_rngs(generators, seed)
        return self._function()[0]


def _drawn(rv: Any) -> Any:
    """The variable that a generator makes, behind any names of dimensions."""
    is_wrapped = type(rv.owner.op).__name__ == "XTensorFromTensor"
    return rv.owner.inputs[0] if is_wrapped else rv


def _distribution(rv: Any, transform: Any) -> Distribution:
    def is_own(part: object) -> bool:
        return not type(part).__module__.startswith(("pymc", "pytensor"))

    operation = _drawn(rv).owner.op
    name = type(operation).__name__.removesuffix("RV").removeprefix("Py")
    transforms = getattr(transform, "transform_list", [transform] if transform else [])
    own_transforms = list(filter(is_own, transforms))
    return distribution(name.partition("_")[0], is_own(operation), own_transforms)


def _can_draw(model: Any, rv: Any) -> bool:
    """Only a distribution that is not among NumPy's is tried, at its parents' initial values."""
    if type(_drawn(rv).owner.op).__module__.startswith("pytensor"):
        return True
    start = model.initial_point()
    others = [each for each in model.basic_RVs if each.owner is not rv.owner]
    values = dict(zip(others, model.replace_rvs_by_values(others), strict=True))
    (own,) = rebuilt([rv], values.get)
    try:
        _Seeded(model.value_vars, [own])([0], *(start[v.name] for v in model.value_vars))
    except NotImplementedError:
        return False
    except Exception:  # At such values; a real draw will tell.
        return True
    return True


def _is_cut(rv: Any, transform: Any) -> bool:
    usual = _default_transform(rv.owner.op, rv)
    return transform is not None and type(transform) is not type(usual)


def _sort_direction(rv: Any, transform: Any) -> int:
    """1 or -1 if sorting gives what redrawing would, as for exchangeable elements; else 0."""
    last, operation = getattr(transform, "transform_list", [transform])[-1], rv.owner.op
    if not isinstance(last, Ordered) or not isinstance(operation, RandomVariable):
        return 0
    alike = all(not p.ndim or p.type.broadcastable[-1] for p in operation.dist_params(rv.owner))
    if not alike or operation.ndim_supp:
        return 0
    return 1 if last.ascending else -1
