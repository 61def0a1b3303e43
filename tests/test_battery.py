import importlib
import re
import time

import numpy as np
import pytest
from project import REPO

import sbcflow
from sbcflow._battery import models
from sbcflow._battery.running import _Model, _shares_cut_off

HMC = f"{REPO}/benchmarks/planted/samplers.py:hmc"


def battery(sampler=None, models=("normal",), **settings):
    return sbcflow.battery(sampler, models=models, cores=1, **settings)


def independent(target, draws, rng, bias=0, ratio=1):
    """Right for the model `normal`."""
    return rng.normal(0.5 + bias, ratio, (draws, target.dim))


def metropolis(target, x, rng, power=1, step=1.0):
    proposal = x + step * rng.normal(size=target.dim)
    gain = power * (target.log_density(proposal) - target.log_density(x))
    return proposal if np.log(rng.random()) < gain else x


@pytest.mark.parametrize("name", [*models.USUAL, *models.HARD])
def test_the_exact_draws_follow_the_models_density(name):
    """Stein's identity: under its own draws, the gradient's mean product with x is -1."""
    model = _Model(name, 1)
    points = model.exact_points(4000, 2)
    slopes = np.array([model.log_density_gradient(point)[1] for point in points])
    for values in (slopes, slopes * points + 1):
        assert (np.abs(values.mean(axis=0)) < 4.5 * values.std(axis=0) / np.sqrt(4000)).all()


def test_a_right_sampler_passes_and_leaves_no_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    result = battery(HMC, ["normal", "simplex"], level=1e-4)
    result.assert_passes()
    assert not list(tmp_path.iterdir())
    assert (result.summary[["ess_per_gradient", "nuts_ess_per_gradient"]] > 0.01).all(axis=None)
    again = sbcflow.battery(HMC, models=["normal", "simplex"], level=1e-4, cores=2)
    assert again.summary.equals(result.summary)


@pytest.mark.parametrize(
    ("error", "words"), [({"bias": 0.2}, "sd too high"), ({"ratio": 0.9}, "too narrow")]
)
def test_an_error_is_found_and_sized(error, words):
    result = battery(independent, options=error, level=1e-4)
    (row,) = result.summary.itertuples()
    assert result.verdict == "fail" and words in row.diagnosis
    assert row.bias == pytest.approx(error.get("bias", 0), abs=0.03)
    assert row.sd_ratio == pytest.approx(error.get("ratio", 1), abs=0.03)
    with pytest.raises(AssertionError, match="wrong distribution on normal"):
        result.assert_passes()


def test_right_marginals_without_their_correlation_fail():
    result = battery(independent, ["correlated"], options={"bias": -0.5})
    assert result.verdict == "fail" and "ombination" in result.summary.diagnosis[0]


def test_rare_wild_draws_fail():
    def wild(target, draws, rng):
        return independent(target, draws, rng) * rng.choice([1, 100], (draws, 1), p=[0.998, 0.002])

    result = battery(wild)
    assert result.verdict == "fail" and "far beyond" in result.summary.diagnosis[0]


@pytest.mark.parametrize(("limit", "verdict"), [(np.inf, "pass"), (5, "inconclusive")])
def test_tails_that_are_cut_short_do_not_pass(limit, verdict):
    def cut(target, draws, rng):
        return rng.standard_t(4, (draws, target.dim)).clip(-limit, limit)

    result = battery(cut, ["heavy_tails"])
    assert result.verdict == verdict
    assert ("hardly reaches the tails of heavy_tails" in result.explanation) == (verdict != "pass")


@pytest.mark.slow
def test_a_kernel_that_moves_along_one_line_does_not_pass():
    def along(target, x, rng):
        return x - (x - 0.5).mean() + rng.normal() / np.sqrt(3)

    result = battery(kernel=along)
    assert result.verdict == "inconclusive" and "some direction" in result.summary.diagnosis[0]


def test_more_effort_finds_a_smaller_error():
    assert battery(independent, options={"ratio": 0.97}).verdict == "pass"
    assert battery(independent, options={"ratio": 0.97}, effort=10).verdict == "fail"


def test_a_kernel_that_never_enters_the_far_tails_fails():
    def cut(target, x, rng):
        return 0.5 + rng.normal(size=3).clip(-2.6, 2.6)

    result = battery(kernel=cut)
    assert result.verdict == "fail"
    assert (
        result.summary.diagnosis[0] == "None of its draws lie in the far tails, where 0.6% should."
    )


@pytest.mark.slow
def test_a_kernel_whose_quick_moves_keep_its_width_does_not_pass():
    def mirrored(target, x, rng):
        return 0.5 + rng.choice([-1, 1], 3) * (metropolis(target, x, rng, 0.5, 0.02) - 0.5)

    assert battery(kernel=mirrored).verdict != "pass"


def test_the_global_generator_is_seeded_and_options_may_have_any_name():
    def old_style(target, draws, rng, reference, sampler):
        return np.random.normal(reference, sampler, (draws, 3))  # noqa: NPY002

    first, second = (battery(old_style, options={"reference": 0.5, "sampler": 1}) for _ in range(2))
    assert first.verdict == "pass" and first.summary.equals(second.summary)


def test_a_slow_chain_is_not_called_wrong():
    def slow(target, draws, rng):
        return np.repeat(independent(target, draws, rng), 2000, axis=0)[:draws]

    result = battery(slow)
    assert (result.verdict, result.summary.verdict[0]) == ("inconclusive", "slow")
    assert "too slow" in result.explanation and "--kernel" in result.explanation


@pytest.mark.parametrize(
    ("stuck", "words"), [(slice(None), "are the same point"), (2, "x[3] never changes")]
)
def test_what_never_changes_is_named(stuck, words):
    def sample(target, draws, rng):
        points = independent(target, draws, rng)
        points[:, stuck] = points[0, stuck]
        return points

    result = battery(sample)
    assert result.verdict == "inconclusive" and words in result.summary.diagnosis[0]
    assert "stores a copy" in result.explanation and "--kernel" not in result.explanation


def test_a_hard_model_is_reported_apart():
    result = battery(independent, ["normal", "modes"])
    assert result.verdict == "pass" and list(result.summary.verdict) == ["pass", "fail"]
    assert "not in the verdict" in str(result)


@pytest.mark.parametrize(
    ("options", "verdict"),
    [
        ({}, "pass"),
        ({"power": 0.8}, "fail"),
        pytest.param({"step": 0}, "inconclusive", marks=pytest.mark.slow),
    ],
)
def test_a_kernel(options, verdict):
    assert battery(kernel=metropolis, options=options).verdict == verdict


def afresh(target, x, rng, wall=np.inf):
    """Exact on the model `normal`, but its second coordinate never crosses the wall."""
    new = rng.normal(0.5, 1, target.dim)
    if (new[1] > wall) != (x[1] > wall):
        new[1] = x[1]
    return new


@pytest.mark.parametrize("wall", [0.5, pytest.param(2.3, marks=pytest.mark.slow)])
def test_a_kernel_that_never_crosses_some_value_does_not_pass(wall):
    result = battery(kernel=afresh, options={"wall": wall})
    assert result.verdict == "inconclusive"
    assert "from the low values of x[2] to the high ones" in result.summary.diagnosis[0]


def test_the_share_that_is_cut_off():
    starts = np.arange(10.0)[:, None].repeat(3, axis=1)
    ends = np.column_stack([[2, 0, 1, 9, 8, 7, 6, 5, 4, 3], np.arange(10)[::-1], np.arange(10)])
    assert list(_shares_cut_off(starts, ends)) == [0.3, 0, 0.5]


def test_a_kernel_that_returns_the_largest_numbers_fails():
    result = battery(kernel=lambda target, x, rng: np.full(target.dim, 1e308), models=["simplex"])
    assert result.verdict == "fail" and "where the model has no mass" in result.explanation


def test_a_models_clue_is_left_out_where_simpler_models_had_trouble():
    def stuck_then_wrong(target, draws, rng):
        if target.dim == 3:
            return np.zeros((draws, 3))
        return rng.normal(0.5, 0.5, (draws, target.dim))

    result = battery(stuck_then_wrong, ["normal", "many_dimensions"])
    assert result.verdict == "fail" and "adds up" not in result.explanation
    assert "--kernel" in result.explanation


@pytest.mark.parametrize(
    ("ratio", "clue"), [(1, "It passes on `normal`"), (1.1, "`normal` is the simplest")]
)
def test_the_simplest_model_is_settled_before_another_gets_the_blame(ratio, clue):
    def worse_in_many_dimensions(target, draws, rng):
        if target.dim > 3:
            return rng.normal(0.5, 0.5, (draws, target.dim))
        # Repeated draws leave the first look in doubt.
        return independent(target, draws // 16, rng, ratio=ratio).repeat(16, axis=0)

    result = battery(worse_in_many_dimensions, ["normal", "many_dimensions"])
    assert result.summary.runs[0] > 4
    assert result.verdict == "fail" and clue in result.explanation
    assert ("adds up" in result.explanation) == (ratio == 1)


def test_the_command_shows_its_progress_and_the_function_prints_nothing(
    project, monkeypatch, capsys
):
    monkeypatch.setattr("sbcflow._cli.console.display._LINE_PAUSES", (0.01, 0.01, 0))
    said = project.sbcflow("battery", HMC, "--models", "normal", "--cores", 1)
    assert "0 of 1 models done, now runs 1 to 4 on normal" in said
    battery(independent)
    assert capsys.readouterr().out == ""


@pytest.mark.parametrize(
    ("sampler", "message"),
    [
        (lambda target, draws, rng: 1 / 0, "ZeroDivisionError"),
        (lambda target, draws, rng: time.sleep(600), "time limit of 1 s"),
        (lambda target, draws, rng: np.zeros((3, draws)), r"the shape \(3, 2000\)"),
        (lambda target, draws, rng: rng.normal(size=(draws, 4, 3)), "draws come before the chains"),
        (lambda target, draws, rng: np.full((draws, 3), np.nan), "NaN"),
        (lambda target, draws, rng: target.log_density(np.zeros((2, 3))), "one point at a time"),
        (lambda t, draws, _: independent(t, draws, np.random.default_rng(1)), "whatever its `rng`"),
        (lambda x: x, r"cannot be called as \w+\(target, draws, rng\).* name a wrapper"),
    ],
)
def test_a_broken_sampler_gets_a_message(sampler, message):
    with pytest.raises(sbcflow.InputError, match=message):
        battery(sampler, timeout=1)


def test_the_manuals_examples_pass():
    cells = re.findall(
        r"```python\n(.*?)```", (REPO / "docs/reference/samplers.md").read_text(), re.DOTALL
    )
    assert [cell.count(".assert_passes()") for cell in cells] == [1, 1]
    exec("\n".join(cells), {})


def test_the_command(project):
    project.write("k.py", "def stay(target, x, rng):\n    return x\n")
    flags = ("--kernel", "--models", "normal", "--strict")
    assert "moves too little" in project.sbcflow("battery", "k.py:stay", *flags, status=3)
    assert "'funnel'?" in project.sbcflow("battery", "k.py:stay", "--models", "funel", status=2)


@pytest.mark.slow
@pytest.mark.parametrize("library", ["emcee", "blackjax"])
def test_the_examples_pass(need, library):
    need(library, None if importlib.util.find_spec(library) else f"{library} is not installed")
    example = f"{REPO}/examples/samplers/with_{library}.py:sample"
    battery(example, ["normal", "bounds"]).assert_passes()
