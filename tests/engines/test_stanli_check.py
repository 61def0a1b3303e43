"""The embedded engine is compared with its interpreter, and never trusted where they differ."""

import numpy as np
import pytest
from deriving import NUTS, built, program
from judging_programs import outcome
from scipy import stats

from sbcflow._engines.stanli import Stanli, comparison, workarounds
from sbcflow._engines.stanli.ways import Way
from sbcflow._errors import EngineFaultError, EngineGapError
from sbcflow._protocol import Offer

STALE = "real bad = 0; if (a < b) bad = 1; if (bad == 1) target += -100;"
ODE = "vector f(real t, vector x, real a) { return [sin(a * t) * x[1]]'; }"
# stanli takes that matrix to have one row, however the program is run.
INCURABLE = """functions { real f(matrix m) { if (rows(m) != 2) reject("no"); return m[1, 1]; }
    real g(matrix m) { return f(m); } }
    data { real y; } parameters { real a; real b; }
    model { a ~ std_normal(); b ~ std_normal(); y ~ normal(g([[a, 1], [2, 3]]) + b, 1); }"""


def settled(project, model, simulations=None, **blocks):
    """The target of a model of `a` and `b`, once it has been tried on a few simulations."""
    rng = np.random.default_rng(0)
    simulations = simulations or [{name: rng.normal() for name in "aby"} for _ in range(5)]
    code = model if "model {" in model else program("real y;", "real a; real b;", model, **blocks)
    target = Stanli().target(built(project, code))
    first, *others = (lambda names, s=s: {n: s[n] for n in names} for s in simulations)
    target.try_out(Offer(list("aby"), first, others=others), 1, 1)
    return target


def density(target, a, b, y=0.5):
    with target.given({"y": y}, 1) as posterior:
        return posterior.locate({"a": a, "b": b}).density


@pytest.fixture
def uncured(monkeypatch):
    """So that the check has a real fault of stanli's to find."""
    monkeypatch.setattr(workarounds, "without_stale_constants", lambda program: program)


@pytest.mark.parametrize("first", range(0, 48, 16))
@pytest.mark.slow
def test_random_programs_are_computed_rightly_or_refused(first):
    outcomes = [outcome(seed) for seed in range(first, first + 16)]
    assert "wrong" not in outcomes
    assert outcomes.count("right") >= 14


@pytest.mark.parametrize(
    "model",
    [
        STALE,
        "vector[2] x = [0, 0]'; if (a < b) x[2] = 1; if (x[2] == 1) target += -100;",
        "real n = 0; for (i in 1:3) { if (a > b) continue; n += 1; } if (n > 2) target += -100;",
        "int n = 0; for (i in 1:3) { if (a > b) continue; n += 1; } if (n > 2) target += -100;",
        "real x = 0; while (x < 1 && a < b) x += 1; target += x > 0 ? -100 : 0;",
    ],
)
def test_an_assignment_under_a_condition_is_not_forgotten(project, model):
    target = settled(project, model)
    assert target.way == Way()
    assert [density(target, 0, 1), density(target, 1, 0)] == [-100, 0]


def test_another_way_is_taken_where_one_agrees(project, uncured):
    target = settled(project, STALE)
    assert target.way != Way()
    other_process = Stanli().target(project.folder / "built")
    other_process.settled = target.settled
    assert [density(other_process, 0, 1), density(other_process, 1, 0)] == [-100, 0]


def test_a_branch_that_only_truths_reach_is_checked(project, uncured):
    truths = [{"a": a, "b": 0.0, "y": 0.0} for a in (500.0, 1200.0, 700.0)]
    target = settled(project, STALE.replace("a < b", "a > 1000"), truths)
    assert density(target, 1001, 0) == -100


def test_a_fit_with_no_preflight_is_checked_at_its_own_draws(project, uncured):
    model = "real m = 0; if (a > 20) m = 1; if (m == 1) b ~ normal(5, 1); else b ~ normal(0, 1);"
    folder = built(project, program("", "real a; real b;", f"{model} a ~ normal(50, 1);"))
    fit = Stanli().fitter(folder, "nuts", NUTS, False).fit({}, 300, 1)
    assert fit.values["b"].mean() == pytest.approx(5, abs=0.3)


def test_a_fault_that_shows_only_in_later_data_sets_stops_the_run(project, uncured):
    target = settled(project, f"a ~ std_normal(); if (y > 50) {{ {STALE} }}")
    assert target.way == Way()
    with pytest.raises(EngineFaultError):
        for y in range(51, 300):
            density(target, 0, 1, y)


def test_generated_quantities_that_differ_are_left_to_the_interpreter(project, uncured):
    code = """parameters { real a; } model { a ~ std_normal(); }
        generated quantities { real x = 0; real z = 0; if (a > 0) x = 1; if (x == 1) z = 7; }"""
    values = Stanli().fitter(built(project, code), "nuts", NUTS, False).fit({}, 50, 1).values
    np.testing.assert_array_equal(values["z"], 7 * (values["a"] > 0))


def test_a_simulator_takes_even_its_rarest_branch(project, uncured):
    code = """generated quantities { real u = uniform_rng(0, 1); real x = 0; real z = 0;
        if (u < 0.003) x = 1; if (x == 1) z = 7; }"""
    simulator = Stanli().simulator(built(project, code))
    drawn = [simulator.simulate({}, seed) for seed in range(2000)]
    assert {(bool(each["u"] < 0.003), int(each["z"])) for each in drawn} == {(False, 0), (True, 7)}


def test_a_simulator_without_branches_is_refused_if_the_two_differ(project, monkeypatch):
    """Here it is the interpreter that is wrong, once its workaround is taken away."""
    monkeypatch.setattr(workarounds, "_with_mirrored_tails", lambda program: program)
    code = "generated quantities { real z = student_t_lccdf(std_normal_rng() | 3, [0, 1], 1); }"
    with pytest.raises(EngineFaultError, match="With the same seed, its compiled code gives z ="):
        Stanli().simulator(built(project, code)).simulate({}, 1)


def test_where_no_way_agrees_the_engine_is_blamed(project):
    with pytest.raises(EngineFaultError, match=r"m.stan wrongly.*not of your model.*At a = "):
        settled(project, INCURABLE)


@pytest.mark.slow
@pytest.mark.parametrize("source", [["--simulator", "s.py:simulate"], []], ids=["own", "derived"])
def test_a_run_then_stops_with_the_command_for_cmdstan(project, source):
    project.write("m.stan", INCURABLE)
    project.write("s.py", "def simulate(rng, _): return dict(zip('aby', rng.normal(size=3)))")
    command = ["check", "m.stan", *source, "-n", "20"]
    output = project.sbcflow(*command, status=2)
    assert "fault of the engine" in output
    assert f"sbcflow {' '.join(command)} --engine cmdstan" in output
    assert not project.files("m/*")


@pytest.mark.parametrize(
    ("model", "blocks"),
    [
        ("if (a > 0) y ~ normal(a, 3); else y ~ normal(b, 2);", {}),
        ("[a, b] ~ normal([y, 1], 2) T[-3, 3]; a ~ student_t(3, [y, b], 1) T[-5, ];", {}),
        ("target += {[a, b], [b, a * a]}; target += 0.1 * target();", {}),
        ("a ~ normal(d, 1);", {"transformed": "real<lower=0> d = a - b;"}),
        ("a ~ normal(d, 1);", {"fixed": "real d = normal_rng(y, 1);"}),
        ("if (a < b + 3) reject(a);", {}),
        ("stop(a);", {"functions": "void stop(real x) { if (x > 0) reject(x); }"}),
        ("stop(a);", {"functions": "void stop(real x) { if (x < 0) return; reject(x); }"}),
        (
            "cut_lp(a); target += b > 0 ? twice_lp(a) : 0; while (a > 9 && twice_lp(b) > 0) break;",
            {
                "functions": """void cut_lp(real x) { if (x > 1) return; x ~ normal(0, 2) T[-9, ]; }
                real twice_lp(real x) { cut_lp(x); cut_lp(-x); return x + target(); }"""
            },
        ),
        (
            "[y, 1, 2]' ~ multi_normal([0, 0, 0]', gp_exp_quad_cov({0., 1, 2}, 1, exp(9 + a)));",
            {},
        ),
        ("y ~ normal(ode_rk45(f, [1]', 0, {5.}, a)[1, 1], 0.1);", {"functions": ODE}),
        ("for (row in {[a, b], [b, y]}) row ~ normal(1, 2);", {}),
        ("for (k in 1:2) target += categorical_lpmf(k | softmax([100 * a^3, b]'));", {}),
    ],
)
def test_a_program_that_is_computed_rightly_raises_no_alarm(project, model, blocks):
    target = settled(project, model, **blocks)
    assert (target.way, target.notes) == (Way(), [])


def test_the_tail_of_a_t_distribution_takes_every_element(project):
    code = "generated quantities { real z = student_t_lccdf({1, 2} | 3, [0, 1.5], 2); }"
    drawn = Stanli().simulator(built(project, code)).simulate({}, 1)
    assert drawn["z"] == pytest.approx(stats.t.logsf([1, 2], 3, [0, 1.5], 2).sum())


def test_what_the_interpreter_cannot_run_gets_a_warning(project):
    model = "y ~ normal(csr_matrix_times_vector(1, 1, [1]', {1}, {1, 2}, [a + b]'), 1);"
    (note,) = settled(project, model).notes
    assert "could not check itself on m.stan (unsupported function csr_matrix_times_vector)" in note


def test_a_crude_solver_gets_a_warning_and_no_blame_for_the_engine(project):
    model = "y ~ normal(ode_rk45_tol(f, [1]', 0, {5.}, 1e-2, 1e-2, 1000, a)[1, 1], 0.1);"
    (note,) = settled(project, model, functions=ODE).notes
    assert "try tighter tolerances" in note


def test_a_solver_is_no_excuse_for_a_fault_elsewhere(project, uncured):
    """The fault shows at few of the points, as a solver's error might."""
    model = "y ~ normal(ode_rk45(f, [1]', 0, {1.}, a)[1, 1], 1);" + STALE.replace("b)", "-3)")
    simulations = [{"a": a, "b": 0.0, "y": 1.0} for a in (0.0, 1.0, 0.5, 2.0, 1.5, -3.1)]
    target = settled(project, model, simulations, functions=ODE)
    assert target.way != Way()
    assert density(target, -3.1, 0) < -100


@pytest.mark.parametrize(
    "body",
    [
        "int i = 0; while (i < 3) { i += 1; if (x < i) return i; } return 4;",
        'for (i in 1:3) if (x < i) return i; reject("too large");',
        'if (x < 3) return ceil(x); reject("too large");',
    ],
)
def test_a_return_ends_the_function_wherever_it_stands(project, body):
    code = f"""functions {{ real level(real x) {{ {body} }} }}
        generated quantities {{ real x = uniform_rng(0, 3); real y = level(x); }}"""
    simulator = Stanli().simulator(built(project, code))
    for drawn in (simulator.simulate({}, seed) for seed in range(8)):
        assert drawn["y"] == np.ceil(drawn["x"])


def test_a_draw_that_is_passed_to_a_function_is_made_once(project):
    code = """functions { real gap(real x, vector v) { return (x + v[1]) - v[1] - x; } }
        generated quantities {
            real zero = gap(std_normal_rng(), 2 * dirichlet_rng([1, 1]'));
            array[50, 3] int y;
            for (n in 1:50) y[n] = multinomial_rng(dirichlet_rng(rep_vector(1e-4, 3) + 0.01), 30);
        }"""
    drawn = Stanli().simulator(built(project, code)).simulate({}, 1)
    assert drawn["zero"] == pytest.approx(0, abs=1e-12)
    # With such a prior, nearly every row has one category only.
    assert (drawn["y"].max(axis=1) == 30).mean() > 0.8


def test_a_tally_of_draws_counts_them_all(project):
    code = """generated quantities { vector[3] tally = rep_vector(0, 3);
        for (i in 1:10) { int j = categorical_rng([.2, .3, .5]'); tally[j] += 1; }
        real total = tally[1] + tally[2] + tally[3]; }"""
    assert Stanli().simulator(built(project, code)).simulate({}, 1)["total"] == 10


@pytest.mark.parametrize(
    ("model", "functions"),
    [
        ("int n = (y > a) + (y > b); n ~ binomial(2, 0.5);", ""),
        ("y ~ normal(fold(a), 1);", "real fold(real x) { return x > 1 ? fold(2 - x) : x; }"),
    ],
)
def test_a_statement_that_it_cannot_run_is_the_engines_gap(project, model, functions):
    with pytest.raises(EngineGapError, match=r"cannot run this program.*--engine cmdstan"):
        density(settled(project, model, functions=functions), 0, 0)


def test_a_return_without_a_value_ends_the_function(project):
    functions = "void penalise_lp(real x) { if (x > 0) return; target += -100; }"
    target = settled(project, "penalise_lp(a);", functions=functions)
    assert [density(target, 1, 0), density(target, -1, 0)] == [0, -100]


def test_a_slow_model_is_still_compared_at_a_truth(project, uncured, monkeypatch):
    monkeypatch.setattr(comparison, "_MOST_SECONDS", 0)
    assert settled(project, STALE, [{"a": 0.0, "b": 1.0, "y": 0.0}]).way != Way()
