"""Asks a worker for fits, and for the checks of the sampler that follow the first of them."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from sbcflow._cache.records import Packed
from sbcflow._specs import FitSpec
from sbcflow._workers.service import Service
from sbcflow._workers.worker import LostError

# The replication, and the other arguments of `Fitting.fit`.
Call = tuple[Any, ...]


def fit_each(
    fitter: Service, spec: FitSpec, calls: Sequence[Call]
) -> Iterator[Packed[Any] | LostError]:
    """The checks are a call of their own, so that they can cost no fit its time or its result."""
    checked = [call for call in calls if spec.checks_sampler(call[0])]
    for call in checked:
        (fit,) = fitter.each("fit", [call], timed=True)
        if isinstance(fit, Packed) and fit.head["status"] == "ok":
            (found,) = fitter.each("check_sampler", [(call[0],)])
            lost = {name: {"problem": str(found)} for name in spec.sampler_checks}
            head = fit.head | {"sampler_checks": found.head if isinstance(found, Packed) else lost}
            fit = Packed(json.dumps(head).encode(), fit.arrays)
        yield fit
    yield from fitter.each("fit", calls[len(checked) :], timed=True)
