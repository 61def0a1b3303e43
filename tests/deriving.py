"""Deriving a simulator in this process, and drawing from it."""

import numpy as np

from sbcflow._config.schema import config_schema, validated
from sbcflow._engines.stanli import Stanli
from sbcflow._protocol import Request

NUTS = validated({}, config_schema()["$defs"]["nuts"])


def program(data="", parameters="", model="", fixed="", transformed="", functions=""):
    blocks = {
        "functions": functions,
        "data": data,
        "transformed data": fixed,
        "parameters": parameters,
        "transformed parameters": transformed,
        "model": model,
    }
    return "\n".join(f"{name} {{ {text} }}" for name, text in blocks.items())


def derived(project, code, data, truths=None, observe=None, engine=None):
    source = project.write("model.stan", code) if isinstance(code, str) else code
    data = {name: np.asarray(value) for name, value in data.items()}
    return (engine or Stanli()).derive(Request(source, {}, data, truths, (), NUTS, observe))


def built(project, code):
    Stanli().build(project.write("built/m.stan", code), project.folder / "built")
    return project.folder / "built"


def stacked(draws):
    return {name: np.array([each[name] for each in draws]) for name in draws[0]}


def prior_draws(project, code, data=None, count=2000):
    derivation, data = derived(project, code, data or {}, "prior"), dict(data or {})
    data |= {alias: data[name] for alias, name in derivation.aliases.items()}
    simulator = Stanli().simulator(built(project, derivation.programs["simulator"]))
    return stacked([simulator.simulate(data, seed) for seed in range(count)])


def new_data(project, code, data, truth, count=1500):
    derivation = derived(project, code, data, "posterior")
    observer = Stanli().observer(built(project, derivation.programs["simulator"]))
    return stacked([observer.observe(data, truth, seed) for seed in range(count)])
