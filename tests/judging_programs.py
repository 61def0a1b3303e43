"""Runs a random program on the embedded engine, and says whether it gave what it should."""

import tempfile
from pathlib import Path

import numpy as np
from deriving import NUTS
from random_programs import random_data, random_parameters, random_program

from sbcflow._engines.stanli import Stanli
from sbcflow._errors import EngineFaultError, EngineGapError
from sbcflow._protocol import FitError, Offer, RuledOut

DATA_SETS, POINTS = 3, 10
# One draw, which stays where it starts.
STILL = NUTS | {"iter_warmup": 0, "adapt_engaged": False, "step_size": 1e-300, "max_treedepth": 1}


def outcome(seed):
    """Of a simulator for every fourth seed, and otherwise of a model.

    `right` and `wrong` are by the program's Python. A refusal is a `fault` if the engine was seen
    to compute wrongly, and a `gap` if the engine could not run the program.
    """
    is_simulator = seed % 4 == 0
    program, rng = random_program(seed, is_simulator), np.random.default_rng(seed)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        (folder / "m.stan").write_text(program.stan)
        Stanli().build(folder / "m.stan", folder)
        try:
            is_right = (simulates_rightly if is_simulator else is_computed_rightly)(
                program, folder, rng
            )
        except EngineFaultError:
            return "fault"
        except (EngineGapError, FitError) as error:
            if "--engine cmdstan" not in str(error):
                raise
            return "gap"
    return "right" if is_right else "wrong"


def simulates_rightly(program, folder, rng):
    simulator, data = Stanli().simulator(folder), random_data(rng)
    for seed in range(DATA_SETS * POINTS):
        drawn = simulator.simulate(data, seed)
        _, outputs = program.evaluate(data | {name: drawn[name] for name in "absv"})
        if not all(np.allclose(drawn[name], value) for name, value in outputs.items()):
            return False
    return True


def is_computed_rightly(program, folder, rng):
    """At other data and points than those from which the engine settled how to run it."""
    target = Stanli().target(folder)
    simulations = [random_data(rng) | random_parameters(rng) for _ in range(10)]
    first, *others = (lambda names, s=s: {n: s[n] for n in names} for s in simulations)
    offer, trial = Offer(list(simulations[0]), first, others=others), fitter_at(folder, None)
    target.try_out(offer, 1, 1)
    trial.settle(offer, target.declared_data(offer), 1)
    for _ in range(DATA_SETS):
        data = random_data(rng)
        for point in (random_parameters(rng) for _ in range(POINTS)):
            density, outputs = program.evaluate(data | point)
            if not np.isclose(density_at(target, data, point), density, rtol=1e-8, atol=1e-8):
                return False
            if outputs:
                fitter = fitter_at(folder, point)
                fitter.settled = trial.settled
                drawn = fitter.fit(data, 1, 1).values
                if not all(np.allclose(drawn[n][0, 0], value) for n, value in outputs.items()):
                    return False
    return True


def fitter_at(folder, point):
    return Stanli().fitter(folder, "nuts", STILL | {"inits": point}, False)


def density_at(target, data, point):
    with target.given(data, 1) as posterior:
        try:
            return posterior.locate(point).density
        except RuledOut:
            return -np.inf
