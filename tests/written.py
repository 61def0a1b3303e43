"""A library's model with the programs that workers would make of it."""

import textwrap
import uuid
from functools import cached_property, partial

import numpy as np

from sbcflow._config.schema import config_schema, validated
from sbcflow._engines.registry import ENGINES
from sbcflow._protocol import Context, Offer, Request

IMPORTS = {
    "pymc": "import numpy as np, pymc as pm\n",
    "bambi": "import numpy as np, pandas as pd, bambi as bmb\n",
    "numpyro": "import numpy as np, jax.numpy as jnp, numpyro\n"
    "from numpyro import distributions as dist, handlers, sample\n",
}


class Trial:
    def __init__(self, project, library, text, data, truths=None, observed=(), simulations=None):
        """With `simulations`, those stand for a hand-written simulator's."""
        file = project.write(f"m{uuid.uuid4().hex}.py", IMPORTS[library] + textwrap.dedent(text))
        self.engine, self.reference, self.data = ENGINES[library], f"{file}:make", data
        self.simulations, self.observed, self.derivation = simulations, observed, None
        if not simulations:
            request = Request(self.reference, {}, data, truths, observed, {})
            self.derivation = self.engine.derive(request)
        self.context = Context(data, self.derivation, project.folder / "compiled")

    def started(self, program):
        program.start(self.context)
        return program

    @cached_property
    def simulator(self):
        return self.started(self.engine.simulator(self.reference))

    def prior(self, count):
        drawn = [self.simulator.simulate(self.data, seed) for seed in range(count)]
        return {name: np.array([each[name] for each in drawn]) for name in drawn[0]}

    def tried(self, program, simulated):
        """The program, the names that it takes for data, and its first output."""

        def given(values, names):
            return self.data | {name: values[name] for name in names}

        first, *others = self.simulations or [simulated]
        others = [partial(given, each) for each in others]
        offer = Offer(list(first), partial(given, first), {}, self.observed, others)
        return program, *self.started(program).try_out(offer, 20, 1)

    def fitter(self, simulated=None, algorithm="nuts", **options):
        schema = config_schema()["$defs"][self.engine.algorithms[algorithm].schema]
        fitter = self.engine.fitter(self.reference, algorithm, validated(options, schema), False)
        return self.tried(fitter, simulated)[0]

    def target(self, simulated=None):
        return self.tried(self.engine.target(self.reference), simulated)[0]

    def densities(self, target, given, truths):
        with target.given(self.data | given, 1) as posterior:
            return np.array([posterior.locate(truth).density for truth in truths])
