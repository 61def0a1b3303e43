"""The battery's models. Each has an exact draw of its parameter `x` as the quantity `exact_x`."""

from collections.abc import Sequence
from pathlib import Path

from sbcflow._errors import InputError, suggest
from sbcflow._resources import ROOT

# Each with what a failure on it suggests.
# The first is so easy that a sampler which breaks on it is taken to be broken.
USUAL = {
    "normal": "is the simplest, so check the proposal and the acceptance ratio first",
    "correlated": "has correlated parameters, so check any metric or preconditioner",
    "scales": "has parameters of different scales, so check any metric or preconditioner",
    "skewed": "is skewed, so look for a mistake that cancels in a symmetric density",
    "heavy_tails": "has heavy tails, so look for anything that limits how far a draw can go",
    "bounds": "has bounded parameters, so check that your draws are on the unconstrained scale",
    "simplex": "is a simplex, so check that your draws are on the unconstrained scale",
    "hierarchy": "has a scale that changes from place to place, so check any adaptation",
    "curved": "has a direction that changes from place to place, so check any adaptation",
    "many_dimensions": "has 30 parameters, so look for a small mistake that adds up over them",
}
# Good samplers fail these.
HARD = {
    "funnel": "has a narrow neck, which good samplers miss too",
    "modes": "has two separate modes, which good samplers miss too",
}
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
