"""The manual's pages, and other cells, in a real kernel."""

import re

import pytest
from project import REPO, counted

import sbcflow
from sbcflow._engines.registry import ENGINES

pytestmark = pytest.mark.slow


def cells(page):
    text = (REPO / f"docs/reference/{page}.md").read_text()
    return re.findall(r"```python\n(.*?)```", text, re.DOTALL)


def shown(outputs):
    (result,) = (each for each in outputs if each.output_type == "execute_result")
    assert "data:image/png" in result.data["text/html"]
    return result.data["text/html"]


@pytest.mark.parametrize(
    ("library", "wrong"), [("pymc", "sigma"), ("bambi", "x"), ("numpyro", "sigma")]
)
def test_a_right_model_passes_and_one_that_differs_from_its_simulator_fails(
    need, notebook, project, library, wrong
):
    need(library, ENGINES[library].problem())
    first, second = cells(library)
    records = "__import__('pathlib').Path('results/.work').glob('*/*/*.rec')"
    times = f"{{p: p.stat().st_mtime_ns for p in {records}}}"
    outputs = notebook(
        first, f"before = {times}", first, f"assert before == {times} != {{}}", second
    )
    assert ": no error found (computation only)" in shown(outputs[0])
    assert f"disagree about {wrong}" in shown(outputs[-1])
    right = next(each for each in sbcflow.load(project.results).values() if each.verdict == "pass")
    passed = right.summary.query("verdict == 'pass'").quantity
    assert {"lp__", "agreement__", "data__"} <= {name.partition("(")[0] for name in passed}
    assert right.fits[["ess", "treedepth", "ebfmi"]].gt(0).all(axis=None)


def test_a_cell_refits_only_after_an_edit_and_leaves_no_pickle(notebook, project):
    (cell,) = cells("libraries")
    cell = cell.replace("rng: {", "rng: open('calls', 'a').write('x') and {")
    assert "too narrow" in shown(notebook(cell)[0])
    calls = counted(project)
    count = "print(len(open('calls').read()))"
    outputs = notebook(f"\n# moved down\n{cell}", count, cell.replace("0.3", "0.5**0.5"))
    assert int(outputs[1][0].text) == calls < counted(project)
    assert ": no error found" in shown(outputs[2])
    files = [path for path in project.results.rglob("*") if path.is_file()]
    assert not [path for path in files if path.read_bytes().startswith(b"\x80")]
    assert "not stored" in project.sbcflow("replay", next(project.results.glob("*-*")), 0, status=2)


def test_posterior_sbc_of_a_file_with_a_flat_prior(need, project):
    need("numpyro", ENGINES["numpyro"].problem())
    project.write(
        "m.py",
        """
        import numpyro, numpyro.distributions as dist
        def model(y):
            mu = numpyro.sample("mu", dist.ImproperUniform(dist.constraints.real, (), ()))
            numpyro.sample("y", dist.Normal(mu), obs=y)
        """,
    )
    project.write("d.json", '{"y": [40.5, 41, 39]}')
    project.sbcflow("check", "m.py:model", "--data", "d.json", "-n", 100, "--cores", 1, "--strict")
    result = project.experiment("m")
    assert result.provenance["truths"] == "posterior"
    assert result.ranks["sd"].mean() == pytest.approx(6**-0.5, rel=0.05)
