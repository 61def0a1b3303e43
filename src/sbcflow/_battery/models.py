"""The battery's models. Each has an exact draw of its parameter `x` as the quantity `exact_x`."""

from collections.abc import Sequence
from pathlib import Path

from sbcflow._errors import InputError, suggest
from sbcflow._resources import ROOT

# Each with what it tests.
# The first is so easy that a sampler which breaks on it is taken to be broken.
USUAL = {
    "normal": "mistakes that show anywhere",
    "correlated": "how a sampler deals with correlated parameters",
    "scales": "how a sampler deals with parameters of different scales",
    "skewed": "mistakes that cancel in a symmetric density",
    "heavy_tails": "whether a sampler reaches far into the tails",
    "bounds": "parameters with bounds",
    "simplex": "the parameters of a simplex",
    "hierarchy": "a scale that changes from place to place",
    "curved": "a direction that changes from place to place",
    "many_dimensions": "small mistakes that add up over many parameters",
}
# Good samplers fail these.
HARD = {"funnel": "a narrow neck", "modes": "two separate modes"}
_ALL_USUAL = "usual"


def file_of(name: str) -> Path:
    return ROOT / "models" / "battery" / f"{name}.stan"


def chosen(names: Sequence[str] | str | None) -> list[str]:
    names = [names] if isinstance(names, str) else list(names or [_ALL_USUAL])
    known = (_ALL_USUAL, *USUAL, *HARD)
    for name in names:
        if name not in known:
            raise InputError(f"The battery has no model '{name}'. {suggest(str(name), known)}")
    if _ALL_USUAL in names:
        names += USUAL
    return [name for name in (*USUAL, *HARD) if name in names]
