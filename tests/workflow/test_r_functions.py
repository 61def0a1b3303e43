import json
import re
import shutil

import pytest
from project import REPO, counted

import sbcflow
from sbcflow._engines.r import R, installation

(MANUAL,) = re.findall(r"```r\n(.*?)```", (REPO / "docs/reference/r.md").read_text(), re.DOTALL)


def example(need, project, name, tool, package):
    need(tool, None if package in installation.versions(package) else f"{package} is not installed")
    shutil.copytree(REPO / "examples" / name, project.folder, dirs_exist_ok=True)
    return sbcflow.run(project.folder / "sbcflow.yaml", out=project.results, cores=1)


@pytest.mark.slow
def test_failures_are_recorded_and_only_an_edit_refits(need, project):
    need("r", R().problem())
    project.write("sim.R", MANUAL)
    project.write("lib/shift.R", "shift <- 0")
    project.write(
        "fit.R",
        """
        source("sim.R")
        for (each in list.files("lib", full.names = TRUE)) source(each)
        odd <- function(data, draws, seed) {
          cat("x", file = "calls", append = TRUE)
          if (seed %% 50 == 1 && draws > 20) stop("no luck")
          if (seed %% 50 == 2 && draws > 20) quit(status = 7)
          if (seed %% 100 == 3 && draws > 20) Sys.sleep(60)
          list(mu = fit(data, draws)$mu + shift)
        }
        """,
    )
    own = {
        "simulator": "sim.R:simulate",
        "algorithm": "fit.R:odd",
        "data": {"n": 3},
        "thin": "none",
    }
    project.configure({"m": own}, replications=150, timeout=2, max_unfitted=0.2)
    project.run("--strict")
    messages = (
        project.experiment("m").fits.dropna(subset="message").groupby("status").message.first()
    )
    assert (
        messages["error"] == "no luck" and "status 7" in messages["crash"] and messages["timeout"]
    )
    calls = counted(project)
    project.run()
    assert counted(project) == calls
    project.write("lib/then.R", "shift <- 1")
    project.configure({"m": own}, replications=30, timeout=2)
    assert "too high" in project.run()
    project.write("lib/then.R", "shift <- -1")
    assert "too low" in project.run()


@pytest.mark.slow
def test_the_jags_example(need, project):
    results = example(need, project, "jags", "jags", "rjags")
    assert (results["poisson"].verdict, results["poisson"].warnings) == ("pass", [])
    assert results["sd_as_precision"].verdict == "fail"


@pytest.mark.slow
def test_the_r_inla_example(need, project):
    counts = example(need, project, "r_inla", "r-inla", "INLA")["counts"]
    assert (counts.verdict, set(counts.fits.status)) == ("pass", {"ok"})


GENERATOR = """
generator <- function(n) {
  B <- matrix(rnorm(6), 2)
  list(variables = list(B = B), generated = list(y = rnorm(n, B[1, 2])))
}
two <- function(n) {
  a <- rnorm(1); b <- rnorm(1)
  list(variables = list(a = a, b = b),
       generated = list(n = n, x = rnorm(1, a), y = rnorm(n, b, 0.1)))
}
half <- function(data, draws) list(a = rnorm(draws, data$x / 2, sqrt(0.5)), b = rnorm(draws))
twice <- function() list(variables = list(B = 1), generated = list(B = 1))
keep <- function(data) data$y[1] > 0
corner <- function(params, data) params$B[2, 3] * data$y[1]
flipped <- function(params) t(params$B)
"""


@pytest.mark.slow
def test_a_generator_of_the_package_sbc_with_a_filter_and_derived_quantities(project, need):
    need("r", R().problem())
    project.write("g.R", GENERATOR)
    project.write("d.json", '{"n": 2}')
    model = "model { to_vector(B) ~ std_normal(); y ~ normal(B[1, 2], 1); }"
    project.write("m.stan", f"data {{ vector[2] y; }} parameters {{ matrix[2, 3] B; }} {model}")
    flags = ("check", "m.stan", "--data", "d.json", "-n", 20, "--cores", 1, "--simulator")
    derived = ("--derived", "g.R:corner", "--derived", "T=g.R:flipped")
    project.sbcflow(*flags, "g.R:generator", "--filter", "g.R:keep", *derived, "--strict")
    result = project.experiment("m")
    first = result.simulation(3)["y"][0]
    draws = result.draws(3)
    assert all(result.simulation(index)["y"][0] > 0 for index in range(20))
    assert draws["corner"].to_numpy() == pytest.approx(draws["B[2,3]"].to_numpy() * first)
    assert draws["T[3,1]"].equals(draws["B[1,3]"])
    assert "in both `variables` and `generated`" in project.sbcflow(*flags, "g.R:twice", status=2)


def test_what_a_generator_calls_generated_is_the_data(project, need):
    need("r", R().problem())
    project.write("g.R", GENERATOR)
    project.write("d.json", '{"n": 2}')
    flags = ("--simulator", "g.R:two", "--data", "d.json", "-n", 50, "--cores", 1)
    project.sbcflow("check", "g.R:half", *flags, "--thin", "none", "--strict", status=3)
    assert set(project.experiment("g").simulation(0)) == {"a", "b", "n", "x", "y"}
    project.sbcflow("simulate", *flags)
    data = json.loads((project.folder / "simulations/sim_0000/data.json").read_text())
    assert set(data) == {"n", "x", "y"}
    project.sbcflow("simulate", *flags, "--observed", "n", "y", "--out", "only_y")
    data = json.loads((project.folder / "only_y/sim_0000/data.json").read_text())
    assert set(data) == {"n", "y"}
