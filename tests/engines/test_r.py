import sys

import numpy as np
import pandas as pd
import pytest

from sbcflow._cache.records import pack
from sbcflow._cache.values import decode, numeric
from sbcflow._engines.r import R, installation
from sbcflow._errors import InputError
from sbcflow._inputs.missing import Incomplete
from sbcflow._protocol import FitError, Offer


@pytest.fixture
def script(need, project, monkeypatch):
    need("r", R().problem())
    monkeypatch.setattr(sys, "argv", list(sys.argv))
    return lambda text: f"{project.write('f.R', text)}:my.f"


def fitter(reference, **options):
    return R().fitter(reference, None, {"chains": 1, **options}, False)


def offer(stated=(), **simulated):
    shapes = {name: np.shape(value) for name, value in simulated.items()}
    return Offer(list(simulated), lambda names: {n: simulated[n] for n in names}, shapes, stated)


def test_values_come_back_to_r_as_they_left_it(script):
    reference = script("""
        made <- list(
          x = c(1.5, NA, NaN, Inf), n = 3L, counts = c(1L, NA), flags = c(TRUE, NA), yes = TRUE,
          m = matrix(1:6, 2, dimnames = list(c("a", "b"), NULL)), a = array(1:24 / 2, 2:4),
          one = matrix(2), none = numeric(0), named = c(a = 1, b = 2), word = "\u00e9t\u00e9",
          words = c("a", NA, ""), f = factor(c("u", "v", NA)), day = as.Date("2020-01-01"),
          table = data.frame(x = 1:2, g = factor(c("p", "q")), s = c("r", "s")),
          ragged = list(1, 2:3, "x"), texts = list("a", "b"), nested = list(a = list(), b = NULL)
        )
        my.f <- function(data) {
          if (!length(data)) return(made)
          list(differing = names(made)[!mapply(identical, made, data[names(made)])])
        }
    """)
    simulator = R().simulator(reference)
    stored = pack(simulator.simulate({}, 1)).unpack()
    numbers = numeric(stored, stored)
    np.testing.assert_array_equal(numbers["m"], [[1, 3, 5], [2, 4, 6]])
    assert (numbers["a"][1, 2, 3], numbers["n"], numbers["named"].tolist()) == (12, 3, [1, 2])
    again = simulator.simulate({name: decode(v, copy=True) for name, v in stored.items()}, 1)
    assert list(decode(again["differing"])) == []


def test_pythons_values_arrive_as_r_has_them(script):
    reference = script("""
        my.f <- function(data) {
          stopifnot(
            identical(data$m, matrix(c(1L, 3L, 2L, 4L), 2)), identical(data$big, 2^40),
            identical(data$masked, c(1, NA)), identical(data$words, c("a", "b")),
            identical(data$table, data.frame(x = c(0.5, 1), g = factor(c("p", "q"))))
          )
          list(lost = tryCatch(data$lost, error = conditionMessage))
        }
    """)
    data = {
        "m": np.array([[1, 2], [3, 4]]),
        "big": 2**40,
        "masked": np.ma.masked_array([1.0, 2], [0, 1]),
        "words": ["a", "b"],
        "table": pd.DataFrame({"x": [0.5, 1], "g": pd.Categorical(["p", "q"])}),
        "lost": Incomplete(None, "it has a missing value"),
    }
    assert R().simulator(reference).simulate(data, 1) == {"lost": "it has a missing value"}


@pytest.mark.parametrize(
    "body",
    [
        "list(mu = rnorm(draws, data$y))",
        "list(mu = rnorm(draws, data[['y']]))",
        "with(data, list(mu = rnorm(draws, y)))",
        "list(mu = rnorm(draws, coef(lm(y ~ 1, as.data.frame(data)))))",
    ],
)
def test_a_fit_gets_only_the_names_that_it_asks_for(script, body):
    found = fitter(script(f"my.f <- function(data, draws) {body}"))
    observed, output = found.try_out(offer(mu=0.0, y_rep=-50.0, y=50.0), 20, 1)
    assert observed == ["y"] and output.values["mu"].mean() > 48 and not found.notes


def test_a_fit_that_takes_its_data_whole_must_be_told_them(script):
    found = fitter(script("my.f <- function(data, draws) list(mu = rnorm(draws))"))
    assert found.try_out(offer(mu=0.0, y=1.0), 20, 1)[0] == ["y"]
    with pytest.raises(InputError, match="none of y, z by name"):
        found.try_out(offer(mu=0.0, y=1.0, z=2.0), 20, 1)
    assert found.try_out(offer(["y", "z"], mu=0.0, y=1.0, z=2.0), 20, 1)[0] == ["y", "z"]


@pytest.mark.parametrize(
    ("package", "returned", "chains"),
    [
        ("base", "list(b = first)", 1),
        ("base", "first", 1),
        ("base", "as.data.frame(first)", 1),
        ("coda", "coda::mcmc.list(coda::mcmc(first), coda::mcmc(first + 1))", 2),
        (
            "base",
            "list(b = structure(array(c(t(first), t(first + 1)), c(2, draws, 2)), "
            "class = 'mcarray'))",
            2,
        ),
        (
            "posterior",
            "posterior::as_draws_df(coda::mcmc.list(coda::mcmc(first), coda::mcmc(first + 1)))",
            2,
        ),
    ],
)
def test_draws_are_taken_as_rs_samplers_return_them(need, script, package, returned, chains):
    need(
        "jags", None if {package, "coda"} <= {*installation.versions(package, "coda")} else "absent"
    )
    reference = script(f"""
        my.f <- function(data, draws) {{
          first <- cbind(`b[1]` = seq_len(draws), `b[2]` = -seq_len(draws))
          {returned}
        }}
    """)
    b = fitter(reference).try_out(offer(b=np.zeros(2)), 20, 1)[1].values["b"]
    expected = np.arange(1, 21)[:, None] * [1, -1] + np.arange(chains)[:, None, None]
    np.testing.assert_array_equal(b, expected)


def test_mistakes_are_named_and_an_error_leaves_r_running(script):
    for text, problem in (
        ("my.g <- function() 1", "Did you mean 'my.g'"),
        ("my.f <- function(", "failed while loading: .*unexpected end"),
        ("my.f <- function(rng, data) 1", r"takes \(rng, data\), but is called with any of"),
    ):
        with pytest.raises(InputError, match=problem):
            fitter(script(text))
    found = fitter(
        script("my.f <- function(data, k) list(a = runif(9, 0, k) + chol(data$y)[1])"), k=2
    )
    with pytest.raises(FitError, match=r"not positive.*\n  in chol"):
        found.fit({"y": -1.0}, 5, 1)
    assert (found.fit({"y": 4.0}, 5, 1).values["a"] > 2).all()
    with pytest.raises(FitError, match="it returned a function"):
        R().simulator(script("my.f <- function() list(a = sum)")).simulate({}, 1)


def test_a_value_that_is_withheld_is_named_however_it_is_read(script):
    found = fitter(script("my.f <- function(data) with(data, list(a = rnorm(9, x + 1)))"))
    with pytest.raises(FitError, match=r"non-numeric(?s:.*)Perhaps: x has too few rows"):
        found.fit({"x": Incomplete(None, "x has too few rows")}, 5, 1)


def test_a_sampler_with_a_seed_of_its_own_draws_a_warning(script):
    found = fitter(
        script("my.f <- function(data, draws) { set.seed(NULL); list(a = rnorm(draws)) }")
    )
    found.try_out(offer(a=0.0), 20, 1)
    assert "other draws for the same seed" in found.notes[0]
