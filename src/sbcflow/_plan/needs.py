"""The files that it takes to judge an experiment at one of its stages."""

from dataclasses import dataclass

from sbcflow._plan.files import Files
from sbcflow._specs import ExperimentSpec
from sbcflow._stages import Stage


@dataclass(frozen=True)
class Needs:
    files: Files
    experiment: ExperimentSpec
    index: int

    @property
    def _stage(self) -> Stage:
        return self.experiment.stages[self.index]

    @property
    def data(self) -> str:
        return self.files.data(self.experiment.fit.data)

    @property
    def programs(self) -> list[str]:
        return self.files.programs(
            self.experiment.fit.simulation.simulator, self.experiment.fit.model
        )

    @property
    def derivation(self) -> list[str]:
        return self.files.derivation(self.experiment)

    @property
    def truths(self) -> list[str]:
        wanted = range(max(self._stage.fits, self._stage.simulations))
        return self.files.truths(self.experiment, wanted)

    @property
    def preflight(self) -> list[str]:
        return (
            [self.files.preflight(self.experiment.fit, self.experiment.gate)]
            if self._stage.fits
            else []
        )

    @property
    def simulations(self) -> list[str]:
        wanted = range(max(self._stage.fits, self._stage.simulations))
        return self.files.simulations(self.experiment.fit.simulation, wanted, self.experiment.gate)

    @property
    def data_sets(self) -> list[str]:
        return self.files.data_sets(
            self.experiment.fit, range(self._stage.fits), self.experiment.gate
        )

    @property
    def training(self) -> list[str]:
        spec, wanted = self.experiment.training, range(self.experiment.training_size)
        return (
            self.files.simulations(spec, wanted, self.experiment.gate)
            if spec and self._stage.fits
            else []
        )

    @property
    def fits(self) -> list[str]:
        each = self.experiment
        return self.files.fits(each.fit, each.timeout, range(self._stage.fits), each.gate)

    @property
    def derived(self) -> list[str]:
        return self.files.derived(self.experiment, self.fits)

    @property
    def agreement_plan(self) -> list[str]:
        spec = self.experiment.agreement
        return [self.files.agreement_plan(spec)] if spec else []

    @property
    def agreement(self) -> list[str]:
        each, wanted = self.experiment, range(self._stage.simulations)
        return (
            self.files.agreement(each.agreement, each.timeout, wanted, each.gate)
            if each.agreement
            else []
        )

    @property
    def look(self) -> list[str]:
        """The one before."""
        return self.files.look_before(self.experiment.gate, self.index)
