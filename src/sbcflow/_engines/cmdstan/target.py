"""A model that is evaluated by its server, and never fitted."""

from collections.abc import Iterator
from contextlib import contextmanager

from sbcflow._engines.cmdstan.methods import Executable
from sbcflow._engines.cmdstan.posterior import ServedPosterior
from sbcflow._engines.stan.columns import zero_draw
from sbcflow._protocol import Draws, Offer, Posterior, Target
from sbcflow._types import Values


class ServedTarget(Executable, Target):
    @property
    def parameters(self) -> tuple[str, ...]:
        assert self.declarations
        return self.declarations.parameters

    def try_out(self, offer: Offer, draws: int, seed: int) -> tuple[list[str], Draws]:
        assert self._server
        observed = self.declared_data(offer)
        names = self._server.bind(offer.data(observed), seed)
        return observed, Draws(zero_draw(names.outputs))

    @contextmanager
    def given(self, data: Values, seed: int) -> Iterator[Posterior]:
        assert self._server
        yield ServedPosterior(self._server, self._server.bind(data, seed))
