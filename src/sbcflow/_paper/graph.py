"""The step of the `earlier_methods` target."""

from dataclasses import dataclass

from sbcflow._errors import InputError
from sbcflow._limits import Limits
from sbcflow._pipeline.graph import Preflight, Rank, inputs_to_fit
from sbcflow._pipeline.node import Await, File, Inputs, ResultNode, environment_of
from sbcflow._pipeline.plan import Plan
from sbcflow._specs import FitSpec, Program, Resources, Spec


@dataclass(frozen=True)
class EarlierSpec(Spec):
    fit: FitSpec
    observe: Program
    iterations: int


class EarlierTests(ResultNode[EarlierSpec]):
    name, dated, drives_workers = "earlier_tests", ("ranks",), True
    outputs = {"table": "{experiment}/earlier_methods.csv"}

    @classmethod
    def of_all(cls, plan: Plan) -> list[File]:
        return [cls.of(plan, name).file for name in plan.config["earlier_methods"]]

    @property
    def spec(self) -> EarlierSpec:
        name, config = self.label, self.plan.config
        fit, method = self.plan.experiments[name].fit, config["earlier_methods"][name]
        if fit.simulation.first_fit:
            raise InputError(f"The earlier methods need `truths: prior` in {name}. Set that.")
        observe = self.plan.specifier.function(method["observe"], config["experiments"][name])
        return EarlierSpec(fit, observe, method["iterations"])

    @property
    def limits(self) -> Limits:
        return self.plan.experiments[self.label].limits

    @property
    def resources(self) -> Resources:
        return self.plan.experiments[self.label].resources

    @property
    def environment(self) -> str:
        return environment_of(self.spec)

    def inputs(self, wait_for: Await) -> Inputs:
        inputs = inputs_to_fit(self.plan, self.spec.fit, 0, wait_for)
        del inputs["truths"]
        return inputs | {
            "preflight": [Preflight.of(self.plan, self.spec.fit.key).file],
            "ranks": [Rank.of(self.plan, self.label).files["ranks"]],
        }
