"""Runs a sampler on each model until it is settled, the most suspicious first."""

import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from sbcflow._battery.evidence import DRAWS, Evidence
from sbcflow._battery.models import HARD
from sbcflow._engines.python.target import IGNORES_RNG
from sbcflow._errors import InputError, SbcflowError
from sbcflow._workers.pool import WorkerPool, Workers
from sbcflow._workers.service import Service
from sbcflow._workers.worker import LostError

_HOW_IT_IS_CALLED = """\
sbcflow calls it as f(target, draws, rng). If yours takes other arguments, name a wrapper like this:
  def sample(target, draws, rng):
      return my_sampler(target.log_density, np.zeros(target.dim), draws, rng)
For a gradient, pass target.log_density_gradient, which returns the density too.
If it makes only one transition, as step(target, x, rng), add --kernel."""


@dataclass(frozen=True)
class Request:
    # `file.py:function`, and what to call it.
    reference: str
    title: str
    is_kernel: bool
    options: Mapping[str, Any]
    models: Sequence[str]
    level: float
    seed: int
    cores: int
    # For a run of the first length.
    timeout: float
    # Multiplies the draws of a run, or a kernel's chains.
    effort: int

    @property
    def counted(self) -> list[str]:
        """The models that the verdict is on. Hard ones count only where there are no others."""
        return [name for name in self.models if name not in HARD] or list(self.models)


# Is given a model's evidence before each further set of its runs.
Watch = Callable[[Evidence], None]


def gather(request: Request, watch: Watch) -> tuple[list[Evidence], dict[str, float]]:
    """The evidence on each model, and the effective draws that NUTS gets from each gradient."""
    with _runner(request, watch) as runner:
        found: list[Evidence] = []
        nuts = {}
        for name in request.models:
            described = runner.describe(name)
            level = request.level / (len(request.counted) if name in request.counted else 1)
            evidence = Evidence(
                name,
                described["names"],
                described["axes"],
                request.is_kernel,
                level,
                effort=request.effort,
            )
            runner.advance(evidence)
            if evidence.outcome == "error" and not found:
                message = f"{request.title} fails on the model '{name}': {evidence.diagnosis}"
                if not request.is_kernel and IGNORES_RNG not in evidence.diagnosis:
                    message += f"\n{_HOW_IT_IS_CALLED}"
                raise InputError(message)
            found.append(evidence)
            nuts[name] = described["nuts"]
        counted = [each for each in found if each.model in request.counted]
        # One sure failure settles the verdict, and spares the other models their further runs.
        while _unsettled(counted) and all(each.outcome != "fail" for each in counted):
            runner.advance(min(_unsettled(counted), key=lambda each: each.suspicion))
        # Only a pass on the simplest model shows that a failure has to do with its own model.
        # Runs that had to be lengthened cost too much for that.
        simplest = counted[0]
        while simplest.outcome == "unsettled" and not simplest.lengthened:
            runner.advance(simplest)
        for evidence in found:
            if evidence.model not in request.counted:
                while evidence.outcome == "unsettled":
                    runner.advance(evidence)
    return found, nuts


def _unsettled(evidence: Sequence[Evidence]) -> list[Evidence]:
    return [each for each in evidence if each.outcome == "unsettled"]


class _Runner:
    def __init__(
        self,
        request: Request,
        services: Sequence[Service],
        threads: ThreadPoolExecutor,
        watch: Watch,
    ) -> None:
        self._request, self._threads, self._watch = request, threads, watch
        self._idle: SimpleQueue[Service] = SimpleQueue()
        for service in services:
            self._idle.put(service)

    def describe(self, name: str) -> dict[str, Any]:
        found = self._call(max(self._request.timeout, 60), "describe", name, DRAWS[0])
        if "error" in found:
            raise SbcflowError(f"The model '{name}' could not be set up: {found['error']}")
        return found

    def advance(self, evidence: Evidence) -> None:
        self._watch(evidence)
        growth = DRAWS[evidence.lengthened] / DRAWS[0]
        limit = self._request.timeout * growth * self._request.effort
        errors: list[dict[str, Any]] = []

        def run(index: int) -> dict[str, Any]:
            # Others would only hang or break in the same way.
            if errors:
                return errors[0]
            found = self._call(limit, "run", evidence.model, index, evidence.length)
            if "error" in found:
                errors.append(found)
            return found

        evidence.add(list(self._threads.map(run, evidence.wanted)))

    def _call(self, limit: float, method: str, *arguments: Any) -> dict[str, Any]:
        service = self._idle.get()
        try:
            service.timeout = limit
            return dict(service.call(method, *arguments).head)
        except LostError as error:
            remedy = " If it is only slow, raise `timeout`." if error.status == "timeout" else ""
            return {"error": f"{error}.{remedy}"}
        finally:
            self._idle.put(service)


@contextmanager
def _runner(request: Request, watch: Watch) -> Iterator[_Runner]:
    arguments = (
        request.reference,
        request.is_kernel,
        request.options,
        request.seed,
        request.effort,
    )
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="sbcflow-")))
        pool = stack.enter_context(WorkerPool(folder))
        workers = stack.enter_context(Workers(pool, 1, log=None))
        services = [
            stack.enter_context(
                Service(workers, "_battery.running:Running", arguments, [], request.timeout, folder)
            )
            for _ in range(request.cores)
        ]
        threads = stack.enter_context(ThreadPoolExecutor(request.cores))
        try:
            yield _Runner(request, services, threads, watch)
        except BaseException:
            pool.cancelled.set()
            raise
