"""The two Stan engines give the same log density on the shipped and benchmark models."""

from dataclasses import replace

import numpy as np
import pytest
from project import REPO

from sbcflow._engines.cmdstan import CmdStan
from sbcflow._engines.stan.columns import by_variable
from sbcflow._engines.stanli import Stanli, services
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.parsing import read
from sbcflow._stan.language.printing import program_text

pytestmark = pytest.mark.slow

FILES = [f for part in ("models", "examples", "benchmarks") for f in (REPO / part).rglob("*.stan")]
MODELS = {file: model for file in sorted(FILES) if (model := read(file)).parameters}
BLOCKS = ("data", "transformed_data", "parameters", "transformed_parameters")
SIZE = 6


def made_up_data(model, rng):
    """Reals are small and positive, which all these models allow."""
    data = {}
    for name, declaration in t.declared(model.data).items():
        stated = declaration.type
        shape = [SIZE if isinstance(size, t.Name) else int(size.text) for size in stated.shape]
        if stated.base != "int":
            data[name] = rng.uniform(0.01, 0.2, shape)
        elif shape:
            low, high = (stated.bound(end) or t.Literal("3") for end in ("lower", "upper"))
            data[name] = rng.integers(int(low.text), int(high.text) + 1, shape)
        else:
            data[name] = SIZE
    return data


def as_one_program(models):
    """Each model's variables get its number, so that CmdStan has only one program to compile."""
    whole = t.Tree()
    for number, model in enumerate(models):
        own = t.rename(model, {d.name: f"m{number}_{d.name}" for d in t.find(t.Declare, model)})
        blocks = {block: getattr(whole, block) + getattr(own, block) for block in BLOCKS}
        whole = replace(whole, **blocks, model=(*whole.model, t.Block(own.model)))
    return whole


def numbered(each):
    return {f"m{number}_{name}": v for number, own in enumerate(each) for name, v in own.items()}


def test_densities_points_and_slopes_are_the_same(need, project):
    need("cmdstan", CmdStan().problem())
    rng, embedded, offsets = np.random.default_rng(1), [], []
    data = [made_up_data(model, rng) for model in MODELS.values()]
    for number, file in enumerate(MODELS):
        (folder := project.folder / str(number)).mkdir()
        Stanli().build(file, folder)
        embedded.append(Stanli().target(folder))
    source = project.write("all.stan", program_text(as_one_program(MODELS.values())))
    CmdStan().build(source, project.folder / "all")
    assert len(MODELS) > 20
    with CmdStan().target(project.folder / "all").given(numbered(data), 1) as whole:
        for _ in range(10):
            truths, parts = zip(*map(random_point, embedded, data, [rng] * len(data)), strict=True)
            found = whole.locate(numbered(truths))
            ends = np.cumsum([len(part.point) for part in parts])[:-1]
            points, slopes = np.split(found.point, ends), np.split(found.slopes, ends)
            for file, part, point, slope in zip(MODELS, parts, points, slopes, strict=True):
                assert point == pytest.approx(part.point, abs=1e-9), file
                assert slope == pytest.approx(part.slopes, rel=1e-7, abs=1e-8), file
            offsets.append(found.density - sum(part.density for part in parts))
    # Releases of Stan differ in which constants they leave out.
    assert np.ptp(offsets) < 1e-7


def random_point(target, data, rng):
    """Values of the parameters, and where the embedded engine locates them."""
    model = target.model(data, 1)
    values = services.constrain(model, rng.uniform(-1, 1, model.n_unconstrained))
    truth = by_variable(model.constrained_names, values)
    with target.given(data, 1) as posterior:
        return truth, posterior.locate(truth)
