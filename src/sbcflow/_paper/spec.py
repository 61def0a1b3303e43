"""The specification of the earlier methods' step."""

from dataclasses import dataclass

from sbcflow._specs import FitSpec, Program, Spec


@dataclass(frozen=True)
class EarlierSpec(Spec):
    fit: FitSpec
    observe: Program
    iterations: int
