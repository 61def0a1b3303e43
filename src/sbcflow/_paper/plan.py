"""The `earlier_methods` target."""

from dataclasses import dataclass

from sbcflow._errors import InputError
from sbcflow._paper.spec import EarlierSpec
from sbcflow._plan.plan import Plan
from sbcflow._plan.requirements import refusing
from sbcflow._plan.tasks import Task, Wildcards, running

TABLE = "earlier_methods.csv"


@dataclass(frozen=True)
class EarlierMethods:
    plan: Plan

    def spec(self, name: str) -> EarlierSpec:
        method, settings = (self.plan.config[s][name] for s in ("earlier_methods", "experiments"))
        with refusing():
            if self.plan.experiments[name].fit.simulation.first_fit:
                raise InputError(f"The earlier methods need `truths: prior` in {name}. Set that.")
            observe = self.plan.specifier.function(method["observe"], settings)
        return EarlierSpec(self.plan.experiments[name].fit, observe, method["iterations"])

    def stamp(self, name: str) -> str:
        return self.plan.files.stamp("earlier_tests", name, self.spec(name).key)

    def task(self, wildcards: Wildcards) -> Task:
        name, step = wildcards["experiment"], "_paper.earlier_tests:run_earlier_tests"
        return running(step, self.spec(name), self.plan.experiments[name])

    def target_files(self) -> list[str]:
        return [
            file
            for name in self.plan.config["earlier_methods"]
            for file in (
                self.plan.files.path(name, TABLE),
                self.plan.stamp("rank", name),
                self.stamp(name),
            )
        ]
