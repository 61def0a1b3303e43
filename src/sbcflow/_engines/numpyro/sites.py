"""What a NumPyro model's sites are, found by tracing it without running it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from numpyro import handlers
from numpyro.infer import init_to_uniform

from sbcflow._engines.library.source import ModelSource
from sbcflow._engines.library.written import Review, distribution
from sbcflow._engines.numpyro.handlers import Marked, Site, is_term, layers, mask_of
from sbcflow._protocol import Distribution
from sbcflow._types import Values

Model = Callable[[], Any]


def traced(model: Model, key: Any) -> dict[str, Site]:
    """At random values, which unlike draws exist for any prior."""
    started = handlers.substitute(handlers.seed(model, key), substitute_fn=init_to_uniform())
    sites = handlers.trace(started).get_trace()
    return {n: site for n, site in sites.items() if site["type"] in ("sample", "deterministic")}


def constants(jaxpr: Any) -> Iterator[Any]:
    yield from getattr(jaxpr, "consts", ())
    for equation in getattr(jaxpr, "eqns", ()):
        yield from (each.val for each in equation.invars if hasattr(each, "val"))
        for inner in equation.params.values():
            yield from constants(inner)


def awaiting(source: ModelSource, data: Values, convert: Callable[[Any], Any]) -> dict[str, str]:
    """The sites that would observe an argument which is not given, with its name."""
    absent = source.absent(data)
    required = [name for name in absent if absent[name]]
    found: dict[str, str] = {}
    tried = [required] if required else []
    tried += [[*required, name] for name in absent if not absent[name]]
    for names in tried:
        marks = {name: convert(np.zeros(1)) for name in names}
        given = source.arguments({n: convert(v) for n, v in data.items()}, required) | marks
        marked = Marked(lambda given=given: source.value(**given), marks)
        # A mark is no real value, so the model may well fail on it.
        with suppress(Exception):
            _trace_without_computing(marked)
        found |= marked.found
    return found


def _trace_without_computing(model: Model) -> None:
    def run(key: Any) -> None:
        traced(model, key)

    jax.eval_shape(run, jax.random.key(0))


def is_flat(site: Site) -> bool:
    return any(
        isinstance(layer, dist.ImproperUniform)
        or (isinstance(layer, dist.MaskedDistribution) and layer._mask is False)
        for layer in layers(site["fn"])
    )


def review(model: Model, outcomes: Sequence[str]) -> Review:
    found = Review({})

    def look(key: Any) -> dict[str, Any]:
        sites = {n: site for n, site in traced(model, key).items() if site["type"] == "sample"}
        found.terms = [f"the factor '{name}'" for name, site in sites.items() if is_term(site)]
        found.neither = [
            f"NumPyro's draws of '{name}' ignore its censoring"
            for name, site in sites.items()
            if any("Censored" in type(each).__name__ for each in layers(site["fn"]))
        ]
        found.distributions = {n: _distribution(s) for n, s in sites.items() if not is_term(s)}
        return {
            name: {
                "real": site["value"] if site["is_observed"] else None,
                "mask": mask_of(site["fn"]),
                "scale": site["scale"],
                "full": jnp.broadcast_to(
                    0, jnp.broadcast_shapes(jnp.shape(site["value"]), site["fn"].shape())
                ),
            }
            for name, site in sites.items()
            if not is_term(site)
        }

    first, second = map(jax.jit(look), map(jax.random.key, (0, 1)))
    for name, site in first.items():
        varies = {
            part: not np.array_equal(value, second[name][part], equal_nan=True)
            for part, value in site.items()
            if value is not None
        }
        if site["scale"] is not None and np.any(site["scale"] != 1):
            reasons = found.neither if name in outcomes else found.no_prior
            reasons.append(f"the density of '{name}' is scaled or subsampled")
        if name not in outcomes:
            continue
        real = found.outcomes[name] = None if site["real"] is None else np.asarray(site["real"])
        if varies.get("mask"):
            found.neither.append(f"the mask of '{name}' depends on parameters")
        if varies.get("real"):
            found.no_prior.append(f"the observed '{name}' is imputed, or depends on parameters")
        if real is not None and real.size < site["full"].size:
            found.neither.append(
                f"'{name}' observes values of the shape {real.shape}, but its distribution has "
                f"{site['full'].shape}, so each counts several times"
            )
    found.outcomes = {name: found.outcomes[name] for name in outcomes}
    return found


def _distribution(site: Site) -> Distribution:
    def is_own(part: object) -> bool:
        return not type(part).__module__.startswith("numpyro.")

    reshaping = (dist.Independent, dist.ExpandedDistribution, dist.MaskedDistribution)
    parts = [each for each in layers(site["fn"]) if not isinstance(each, reshaping)]
    named = next(filter(is_own, parts), parts[0])
    transforms = [transform for each in parts for transform in getattr(each, "transforms", ())]
    name = type(named).__name__.removesuffix("Probs").removesuffix("Logits")
    return distribution(name, is_own(named), list(filter(is_own, transforms)))
