"""Effect handlers that put other values in the place of a model's outcomes, or draw them.

NumPyro's own would reach inside `scan` in one direction only. These act on its sites afterwards, so
that there the earlier outcomes keep their real values in the simulator and the fit alike.
"""

from collections.abc import Collection, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from numpyro.primitives import Messenger

Site = dict[str, Any]


class Handler(Messenger):  # type: ignore[misc, unused-ignore]
    def process_message(self, site: Site) -> None:
        if site["type"] == "sample":
            self.change(site)

    def change(self, site: Site) -> None:
        raise NotImplementedError


class Observed(Handler):
    def __init__(self, model: Any, values: Mapping[str, Any]) -> None:
        super().__init__(model)
        self._values = values

    def change(self, site: Site) -> None:
        # Gibbs steps sample a discrete site that would otherwise be summed out and go unranked.
        site["infer"].pop("enumerate", None)
        if site["name"] in self._values:
            site.update(value=self._values[site["name"]], is_observed=True, intermediates=[])


class Drawn(Handler):
    def __init__(self, model: Any, outcomes: Collection[str], key: Any) -> None:
        super().__init__(model)
        self._keys = {name: jax.random.fold_in(key, index) for index, name in enumerate(outcomes)}

    def change(self, site: Site) -> None:
        # One without values inside `scan` has been drawn there, given the draws before it.
        is_drawn = site.get("_control_flow_done") and not site["is_observed"]
        if site["name"] not in self._keys or is_drawn:
            return
        own, mask = site["fn"], mask_of(site["fn"])
        if site["is_observed"]:
            # Without a plate, one value would be drawn where the model reads many.
            shape = jnp.broadcast_shapes(jnp.shape(site["value"]), own.shape())
            own = own.expand(shape[: len(shape) - own.event_dim])
        value = own.sample(self._keys[site["name"]], site["kwargs"].get("sample_shape", ()))
        if mask is not None:
            # The data check must not see what the model does not.
            value = jnp.where(mask, value, own.support.feasible_like(value)).astype(value.dtype)
        site.update(value=value, is_observed=True, intermediates=[])


class Marked(Handler):
    """Notes the sites that observe one of the `marks` itself, and has them drawn instead."""

    def __init__(self, model: Any, marks: Mapping[str, Any]) -> None:
        super().__init__(model)
        self._marks = marks
        self.found: dict[str, str] = {}

    def change(self, site: Site) -> None:
        for name, mark in self._marks.items():
            if site["value"] is mark:
                self.found[site["name"]] = name
                site.update(value=None, is_observed=False)


def layers(own: Any) -> list[Any]:
    """A distribution, and those that it wraps."""
    inner = getattr(own, "base_dist", None)
    return [own, *(layers(inner) if isinstance(inner, dist.Distribution) else ())]


def mask_of(own: Any) -> Any:
    """Which elements of a value count, in a shape that broadcasts to it; None if all do."""
    mask = None
    for layer in layers(own):
        if isinstance(layer, dist.MaskedDistribution):
            more = jnp.reshape(layer._mask, jnp.shape(layer._mask) + (1,) * layer.event_dim)
            mask = more if mask is None else mask & more
    return mask


def is_term(site: Site) -> bool:
    """Whether `numpyro.factor` made it."""
    return any(isinstance(layer, dist.Unit) for layer in layers(site["fn"]))
