import ctypes

import numpy as np
import pytest
from scipy import stats

from sbcflow._engines.stanli import Stanli, services
from sbcflow._errors import InputError, SbcflowError


def test_declarations_and_their_sizes(project):
    code = """functions { int two(int n) { return 2 * n; } }
        data { int N; /* int hidden; */ array[N, 2] int<lower=0> k; simplex[N + 1] p;
               array[two(N)] matrix[k[1, 1], N > 1 ? 2 : 3] M; real x; }
        generated quantities { real z = x; }"""
    Stanli().build(project.write("m.stan", code), project.folder)
    program = Stanli().simulator(project.folder)
    assert {name: (d.integer, d.dimensions) for name, d in program.declarations.data.items()} == {
        "N": (True, 0),
        "k": (True, 2),
        "p": (False, 1),
        "M": (False, 3),
        "x": (False, 0),
    }
    data = {"N": 2, "k": np.ones((2, 2)), "p": [0.5, 0.5, 0], "M": np.zeros((4, 1, 2)), "x": 3}
    assert program.simulate(data, 1) == {"z": 3}
    with pytest.raises(InputError, match=r"shape \(3\) but was given shape \(2\)"):
        program.simulate(data | {"p": [0.5, 0.5]}, 1)


@pytest.mark.parametrize("change", ["default", "size"])
def test_refuses_a_library_whose_options_differ(monkeypatch, change):
    options = services.OPTIONS["laplace"]
    other = [("seed", ctypes.c_uint32, 2), *options[1:]] if change == "default" else options[:-1]
    monkeypatch.setitem(services.OPTIONS, "laplace", other)
    with pytest.raises(SbcflowError, match=r"Install stanli==0\.24\.0"):
        services.options_struct.__wrapped__("laplace")


def test_a_row_of_whole_numbers_is_read_as_it_was_written(project):
    code = """transformed data { array[2, 2] int a = rep_array(1, 2, 2); a[2] = {3, 4}; }
        generated quantities { array[2, 2] int b; b[1] = poisson_rng({50, 60}); b[2] = a[2];
        int first = sum(b[1]); int second = sum(b[2]); }"""
    Stanli().build(project.write("m.stan", code), project.folder)
    drawn = Stanli().simulator(project.folder).simulate({}, 1)
    assert (drawn["first"], drawn["second"]) == (drawn["b"][0].sum(), 7)


def test_an_ode_solvers_limit_on_steps_may_be_a_real(project):
    code = """functions { array[] real decay(real t, array[] real y, array[] real p,
            array[] real r, array[] int i) { return {-p[1] * y[1]}; } }
        generated quantities { real y = integrate_ode_rk45(decay, {1.0}, 0, {1.0}, {2.0},
            rep_array(0.0, 0), rep_array(0, 0), 1e-8, 1e-8, 5e2)[1, 1]; }"""
    Stanli().build(project.write("m.stan", code), project.folder)
    drawn = Stanli().simulator(project.folder).simulate({}, 1)
    assert drawn["y"] == pytest.approx(0.135335, rel=1e-5)


@pytest.mark.parametrize(
    ("statement", "exact"),
    [
        ("b ~ normal(m, 1) T[0, ];", lambda m, b: stats.truncnorm(-m, np.inf, m).logpdf(b)),
        ("b ~ normal(m, 1) T[ , 3];", lambda m, b: stats.truncnorm(-np.inf, 3 - m, m).logpdf(b)),
        ("b' ~ normal(m, 1) T[0, 3];", lambda m, b: stats.truncnorm(-m, 3 - m, m).logpdf(b)),
        ("y ~ normal(0, 1) T[m, ];", lambda m, b: stats.truncnorm(m, np.inf).logpdf([1, 2])),
        ("b ~ normal(0, 1) T[2 * m, ];", lambda m, b: stats.truncnorm(2 * m, np.inf).logpdf(b)),
        ("cut_lp(b[1], m);", lambda m, b: stats.truncnorm(-m, np.inf, m).logpdf(b[0])),
        (
            "k ~ poisson(m) T[1, 2];",
            lambda m, b: np.log(stats.poisson.pmf([1, 2], m) / stats.poisson.pmf([1, 2], m).sum()),
        ),
    ],
)
def test_truncated_densities_are_exact(project, statement, exact):
    code = f"""functions {{ void cut_lp(real x, real m) {{ x ~ normal(m, 1) T[0, ]; }} }}
        data {{ vector[2] y; array[2] int k; }} parameters {{ real m; vector[2] b; }}
        model {{ {statement} }}"""
    Stanli().build(project.write("m.stan", code), project.folder)
    points = [{"m": m, "b": np.array([1.0, 2.0])} for m in (0.2, 0.9)]
    fitter = Stanli().fitter(project.folder, "nuts", {}, False)
    found = fitter.log_density({"y": [1, 2], "k": [1, 2]}, points, 1)
    assert np.diff(found) == pytest.approx(np.diff([exact(**each).sum() for each in points]))


@pytest.mark.parametrize(
    "likelihood",
    ["y ~ normal(0, s) T[1, ];", "target += normal_lpdf(y | 0, s) - normal_lccdf(1 | 0, s);"],
)
def test_a_normaliser_that_underflows_gives_no_infinite_density(project, likelihood):
    code = f"data {{ real y; }} parameters {{ real<lower=0> s; }} model {{ {likelihood} }}"
    Stanli().build(project.write("m.stan", code), project.folder)
    with Stanli().target(project.folder).given({"y": 2}, 1) as posterior:
        assert np.isfinite(posterior.locate({"s": 1e-9}).density)
        assert not posterior.locate({"s": 1e-40}).density > 0


@pytest.mark.parametrize(
    ("body", "slope"),
    [
        ("for (n in 1:4) m ~ normal(0, 2);", -0.3),
        ("for (n in 1:4) target += poisson_log_lpmf(0 | log(m));", -4),
        ("for (i in 1:2) for (n in 1:2) y[n] ~ normal(m, 1);", 4.8),
        ("for (n in 1:2) { y[n] ~ normal(m, 1); 0 ~ poisson(m); }", 0.4),
        ("for (n in 1:4) none_lp(m);", -4),
        ("vector[3] x = [1, 2, 4]' * m; x[2:3] = x[1:2]; target += x[3];", 2),
        ("vector[3] x = [1, 2, 4]' * m; x[{3, 1, 2}] = x; target += x[2];", 4),
        ("array[3] real x = {m, 2 * m, 4 * m}; x[2:3] = head(x, 2); target += x[3];", 2),
    ],
)
def test_a_branch_on_a_parameter_changes_nothing_within_it(project, body, slope):
    code = f"""functions {{ void none_lp(real m) {{ 0 ~ poisson(m); }} }}
        data {{ vector[2] y; }} parameters {{ real m; }} model {{ if (m > 0) {{ {body} }} }}"""
    Stanli().build(project.write("m.stan", code), project.folder)
    with Stanli().target(project.folder).given({"y": [1, 2]}, 1) as posterior:
        assert posterior.locate({"m": 0.3}).slopes == pytest.approx([slope])


def test_refuses_another_abi_version(monkeypatch):
    monkeypatch.setattr(services, "ABI_VERSION", 3)
    with pytest.raises(SbcflowError, match="ABI version is 2, not 3"):
        services._library.__wrapped__()


def test_a_program_that_it_cannot_run_points_to_cmdstan(project):
    code = """generated quantities {
        real x = pareto_rng(1, 2);
        matrix[2, 2] u = svd_U([[1, x], [3, 4]]); }"""
    Stanli().build(project.write("m.stan", code), project.folder)
    with pytest.raises(
        InputError, match=r"m.stan, line 3: .* function svd_U.*engines: \{stan: cmdstan\}"
    ):
        Stanli().simulator(project.folder).simulate({}, 1)
