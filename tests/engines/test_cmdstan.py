"""What is particular to CmdStan: an installation where there is one, and a built executable."""

import importlib.util
import json
import subprocess
import sys
import tempfile
from pathlib import Path

import cmdstanpy
import numpy as np
import psutil
import pytest
from scipy import stats

from sbcflow._engines.cmdstan import CmdStan
from sbcflow._engines.cmdstan.building import _build_error
from sbcflow._engines.cmdstan.process import Workspace
from sbcflow._errors import EngineFaultError, InputError
from sbcflow._inputs.installed import forget_earlier_runs
from sbcflow._protocol import FitError, MissingData, Variable
from sbcflow._stats.sampler import sampler_diagnostics

cmdstan = CmdStan()

ADVI = {
    "iter": 10000,
    "grad_samples": 1,
    "elbo_samples": 100,
    "eta": 1.0,
    "adapt_engaged": True,
    "adapt_iter": 50,
    "tol_rel_obj": 0.01,
    "eval_elbo": 100,
    "inits": 2.0,
}
OPTIONS = {
    "nuts": {
        "chains": 1,
        "iter_warmup": 300,
        "adapt_delta": 0.8,
        "max_treedepth": 10,
        "metric": "diag_e",
        "step_size": 1.0,
        "adapt_engaged": True,
        "inits": 2.0,
    },
    "advi": ADVI,
    "advi_fullrank": ADVI,
    "pathfinder": {
        "max_lbfgs_iters": 1000,
        "num_elbo_draws": 25,
        "history_size": 5,
        "init_alpha": 0.001,
        "tol_obj": 1e-12,
        "tol_rel_obj": 1e4,
        "tol_grad": 1e-8,
        "tol_rel_grad": 1e7,
        "tol_param": 1e-8,
        "inits": 2.0,
    },
    "laplace": {"iter": 2000, "inits": 2.0},
}
SEED = 2**32 - 1

MODEL = """
functions {
  #include parts/refuse.stan
}
data {
  matrix[2, 3] centre;
  int broken;
  real<lower=0> noise;
}
transformed data {
  real shift = noise * normal_rng(0, 1);
}
parameters {
  real<lower=0> scale;  // σ²
  matrix[2, 3] B;
}
model {
  refuse(broken);
  scale ~ lognormal(shift, 0.5);
  to_vector(B) ~ normal(to_vector(centre), 1);
}
generated quantities {
  real third = 1.0 / 3;
}
"""
INCLUDED = 'void refuse(int broken) { if (broken) reject("told to refuse"); }\n'
SIMULATOR = """
data {
  int N;
  real spread;
}
generated quantities {
  real mu = normal_rng(0, spread);
  array[N] int counts = poisson_rng(rep_vector(3, N));
  array[2, 2] int grid = {{11, 12}, {21, 22}};
}
"""
CENTRE = np.array([[1.0, 2.0, 3.0], [-1.0, -2.0, -3.0]])
DATA = {"centre": CENTRE, "broken": 0, "noise": 0.0}


def fitter(folder, algorithm="nuts", verbose=False, **options):
    return cmdstan.fitter(folder, algorithm, OPTIONS[algorithm] | options, verbose)


def draw(fit, index):
    return {name: values[0, index] for name, values in fit.values.items()}


@pytest.fixture(scope="module")
def installed(need):
    need("cmdstan", cmdstan.problem())


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    home = tmp_path_factory.mktemp("zoë's models, $v2")
    (home / "parts").mkdir()
    (home / "parts" / "refuse.stan").write_text(INCLUDED, encoding="utf-8-sig")
    (home / "my modèl.stan").write_text(MODEL, encoding="utf-16", newline="\r\n")
    return home / "my modèl.stan"


@pytest.fixture(scope="module")
def model(installed, source, tmp_path_factory):
    results = tmp_path_factory.mktemp("results")
    cmdstan.build(source, results / 'the "first" name')
    return (results / 'the "first" name').rename(results / "l'été, renamed")


@pytest.fixture(scope="module")
def simulator_folder(installed, tmp_path_factory):
    home = tmp_path_factory.mktemp("simulator")
    (home / "sim.stan").write_text(SIMULATOR)
    cmdstan.build(home / "sim.stan", home / "built")
    return home / "built"


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    folder = tmp_path / "scratch, a=b é"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


class TestCompiledProgram:
    def test_nothing_is_written_beside_the_source(self, model, source):
        assert {p.name for p in source.parent.rglob("*")} == {source.name, "parts", "refuse.stan"}

    def test_declarations_come_from_stanc(self, model):
        declarations = fitter(model).declarations
        assert declarations.parameters == ("scale", "B")
        assert declarations.data == {
            "centre": Variable(False, 2),
            "broken": Variable(True, 0),
            "noise": Variable(False, 0),
        }

    @pytest.mark.parametrize(
        ("text", "complaint"),
        [
            ("model { y ~ normal(0, 1); }", "not in scope"),
            ("parameters { real mu }", "Syntax error"),
            ("#include absent.stan\n", "absent.stan"),
        ],
    )
    def test_mistakes_name_the_users_file(self, installed, tmp_path, text, complaint):
        (tmp_path / "my model.stan").write_text(text)
        with pytest.raises(InputError, match=complaint) as caught:
            cmdstan.build(tmp_path / "my model.stan", tmp_path / "built")
        assert f"'{tmp_path / 'my model.stan'}', line 1" in str(caught.value)
        assert "sbcflow-build" not in str(caught.value)

    def test_data_that_cmdstan_would_misread_are_refused(self, installed, project):
        source = project.write("m.stan", "data { tuple(int, array[2] tuple(real, complex)) w; }")
        with pytest.raises(InputError, match="misreads complex numbers"):
            cmdstan.build(source, project.folder / "built")

    @pytest.mark.parametrize("algorithm", OPTIONS)
    def test_every_algorithm_finds_the_posterior_and_its_density(self, model, algorithm):
        method = fitter(model, algorithm)
        fit = method.fit(DATA, 1000, SEED)
        assert set(fit.values) == {"scale", "B", "third"}
        assert fit.values["B"].shape == (1, 1000, 2, 3)
        np.testing.assert_allclose(fit.values["B"].mean(axis=(0, 1)), CENTRE, atol=0.45)
        np.testing.assert_allclose(fit.values["B"].std(axis=(0, 1)), 1, atol=0.45)
        exact = stats.norm.logpdf(np.log(fit.values["scale"]), 0, 0.5)
        exact += stats.norm.logpdf(fit.values["B"], CENTRE).sum(axis=(2, 3))
        assert np.ptp(fit.log_density - exact) < 1e-9
        again = method.log_density(DATA, [draw(fit, 0), draw(fit, 999)], SEED)
        assert again[1] - again[0] == pytest.approx(exact[0, 999] - exact[0, 0], abs=1e-9)

    def test_draws_keep_every_bit(self, model):
        assert (fitter(model).fit(DATA, 5, 1).values["third"] == 1 / 3).all()

    def test_laplace_is_centred_on_the_mode_with_the_jacobian(self, model):
        # Without the Jacobian, the mode of log(scale) would be -0.25.
        scale = fitter(model, "laplace").fit(DATA, 4000, 1).values["scale"]
        assert np.log(scale).mean() == pytest.approx(0, abs=0.04)

    def test_density_uses_the_transformed_data_of_its_seed(self, model):
        data = DATA | {"noise": 1.0}
        fit = fitter(model).fit(data, 5, 7)
        same, other = (fitter(model).log_density(data, [draw(fit, 0)], s)[0] for s in (7, 8))
        assert same == pytest.approx(fit.log_density[0, 0], abs=1e-9)
        assert abs(other - same) > 1e-3

    @pytest.mark.parametrize(
        "point",
        [
            {"B": CENTRE},
            {"scale": 1.0, "B": CENTRE.T},
            {"scale": 1.0, "B": CENTRE * np.nan},
        ],
    )
    def test_no_density_at_an_unusable_point(self, model, point):
        assert fitter(model).log_density(DATA, [point], 1) is None

    def test_no_mass_where_the_model_rejects(self, model):
        method = fitter(model)
        point = draw(method.fit(DATA, 5, 1), 0)
        assert method.log_density(DATA | {"broken": 1}, [point], 1) == [-np.inf]

    def test_chains_differ_and_the_first_does_not_depend_on_their_number(self, model):
        one, three = (fitter(model, chains=n).fit(DATA, 20, 3).values["scale"] for n in (1, 3))
        np.testing.assert_array_equal(one[0], three[0])
        assert len(np.unique(three[:, -1])) == 3

    def test_sampler_options_reach_cmdstan(self, model):
        fixed = {"adapt_engaged": False, "iter_warmup": 0}
        shallow = fitter(model, max_treedepth=2, step_size=1e-3, **fixed).fit(DATA, 50, 1)
        assert sampler_diagnostics(shallow.statistics)["treedepth_hits"] == 50
        assert sampler_diagnostics(
            fitter(model, step_size=1e3, **fixed).fit(DATA, 50, 1).statistics
        )["divergences"]

    def test_conflicting_options_are_bad_input(self, model):
        with pytest.raises(InputError, match="iter_warmup"):
            fitter(model, iter_warmup=0).fit(DATA, 5, 1)

    def test_a_search_cut_short_is_flagged(self, model):
        assert fitter(model, "laplace").fit(DATA, 5, 1).flags == []
        assert fitter(model, "laplace", iter=1).fit(DATA, 5, 1).flags == ["iteration_limit"]

    @pytest.mark.parametrize("algorithm", OPTIONS)
    def test_a_failure_gives_its_cause_in_the_users_terms(self, model, algorithm, scratch):
        with pytest.raises(FitError, match="told to refuse") as caught:
            fitter(model, algorithm).fit(DATA | {"broken": 1}, 5, 1)
        assert "'parts/refuse.stan', line 1" in str(caught.value)
        assert "sbcflow" not in str(caught.value)
        assert not list(scratch.iterdir())

    def test_data_out_of_bounds_fail_the_fit(self, model):
        with pytest.raises(FitError, match=r"'noise' breaks the constraint.*noise is -1, but"):
            fitter(model).fit(DATA | {"noise": -1.0}, 5, 1)


class TestLogDensity:
    """Points that differ from the truth in one coordinate, as the agreement check's do."""

    @pytest.fixture(params=["served", "executable"])
    def target(self, request, model, tmp_path):
        if request.param == "executable":
            cmdstan.build(model / "model", tmp_path)
        return cmdstan.target(model if request.param == "served" else tmp_path)

    @pytest.mark.parametrize("count", [1, 2, 7, 20])
    def test_each_point_gets_its_own(self, target, count):
        steps = np.zeros((count, 7))
        steps[np.arange(count), (3 + np.arange(count) // 4) % 7] = 1 + np.arange(count) / 10
        with target.given(DATA, 1) as posterior:
            at = posterior.locate({"scale": 1.0, "B": CENTRE})
            found = posterior.log_densities(at.point + steps) - at.density
        assert found == pytest.approx(-(steps**2) @ [2, *[0.5] * 6])

    @pytest.mark.parametrize(
        ("wrong", "complaint"),
        [
            ({"centre": CENTRE.T}, "centre"),
            ({"broken": 2**40}, "broken|int"),
            ({"noise": -1}, "-1"),
        ],
    )
    def test_data_that_a_fit_would_refuse_are_refused(self, target, wrong, complaint):
        with pytest.raises(FitError, match=complaint), target.given(DATA | wrong, 1) as posterior:
            posterior.locate({"scale": 1.0, "B": CENTRE})

    def test_an_order_that_is_not_known_is_refused(self, model, tmp_path, monkeypatch):
        usual = Workspace.unconstrained_log_prob
        monkeypatch.setattr(
            Workspace, "unconstrained_log_prob", lambda space, rows: usual(space, rows)[::-1]
        )
        cmdstan.build(model / "model", tmp_path)
        with cmdstan.target(tmp_path).given(DATA, 1) as posterior:
            at = posterior.locate({"scale": 1.0, "B": CENTRE})
            with pytest.raises(EngineFaultError, match="in an order that sbcflow does not know"):
                posterior.log_densities(at.point + np.eye(7))

    def test_one_process_serves_every_data_set_and_another_follows_a_crash(self, model):
        def density(shift):
            with target.given(DATA | {"centre": CENTRE + shift}, 1) as posterior:
                return posterior.locate({"scale": 1.0, "B": CENTRE}).density

        target, before = cmdstan.target(model), set(psutil.Process().children())
        found = [density(shift) for shift in range(4)]
        assert np.diff(found) == pytest.approx([-3, -9, -15])
        (server,) = set(psutil.Process().children()) - before
        server.kill()
        with pytest.raises(FitError, match="signal 9"):
            density(1)
        assert density(2) == found[2]


class TestSimulator:
    def test_declared_integers_come_back_as_integers(self, simulator_folder):
        values = cmdstan.simulator(simulator_folder).simulate({"N": 4.0, "spread": 1}, SEED)
        assert set(values) == {"mu", "counts", "grid"}
        assert (values["mu"].dtype.kind, values["counts"].dtype.kind) == ("f", "i")
        assert values["grid"].tolist() == [[11, 12], [21, 22]]

    def test_an_empty_variable_is_kept(self, simulator_folder):
        values = cmdstan.simulator(simulator_folder).simulate({"N": 0, "spread": 1}, 1)
        assert values["counts"].shape == (0,)

    def test_an_exception_is_a_failure_though_cmdstan_exits_cleanly(self, simulator_folder):
        with pytest.raises(FitError, match=r"Scale parameter is -1.*'sim\.stan'"):
            cmdstan.simulator(simulator_folder).simulate({"N": 2, "spread": -1}, 1)

    def test_nuts_refuses_a_program_without_parameters(self, simulator_folder):
        with pytest.raises(FitError, match="has no parameters"):
            fitter(simulator_folder).fit({"N": 2, "spread": 1}, 5, 1)

    def test_an_executable_simulates_the_same(self, simulator_folder, tmp_path):
        cmdstan.build(simulator_folder / "model", tmp_path)
        compiled, adopted = (
            cmdstan.simulator(folder).simulate({"N": 3, "spread": 1}, 5)
            for folder in (simulator_folder, tmp_path)
        )
        np.testing.assert_equal(adopted, compiled)


@pytest.fixture(scope="module")
def prophet_executable(need):
    spec = importlib.util.find_spec("prophet")
    need("prophet", None if spec else "not installed. Run `pip install --no-deps prophet==1.5.0`.")
    need("prophet", cmdstan.problem("executable"))
    return Path(spec.origin).parent / "stan_model" / "prophet_model.bin"


@pytest.fixture
def prophet(prophet_executable, tmp_path, monkeypatch):
    monkeypatch.delenv("CMDSTAN", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    cmdstan.build(prophet_executable, tmp_path / "first name")
    return (tmp_path / "first name").rename(tmp_path / "second name")


@pytest.fixture(scope="module")
def series():
    """A flat trend of 0.5 with two regressors, whose coefficients are 1 and -2."""
    rng = np.random.default_rng(1)
    regressors = rng.normal(size=(60, 2))
    return {
        "T": 60,
        "K": 2.0,
        "S": np.float64(0),
        "t": np.linspace(0, 1, 60),
        "cap": np.zeros(60),
        "y": 0.5 + regressors @ [1, -2] + rng.normal(0, 0.3, 60),
        "t_change": np.empty(0),
        "X": regressors,
        "sigmas": np.full(2, 10.0),
        "tau": 1.0,
        "trend_indicator": 2,
        "s_a": np.ones(2),
        "s_m": np.zeros(2),
    }


class TestBuiltExecutable:
    @pytest.mark.parametrize("algorithm", OPTIONS)
    def test_every_algorithm_runs_without_an_installation(
        self, prophet, series, algorithm, scratch, capfd
    ):
        method = fitter(prophet, algorithm)
        fit = method.fit(series, 200, SEED)
        assert method.declarations is None
        assert list(fit.values) == ["k", "m", "sigma_obs", "beta", "trend"]
        assert fit.values["beta"].shape == (1, 200, 2)
        np.testing.assert_allclose(fit.values["beta"].mean(axis=(0, 1)), [1, -2], atol=0.25)
        first, last = method.log_density(series, [draw(fit, 0), draw(fit, 199)], SEED)
        assert last - first == pytest.approx(fit.log_density[0, 199] - fit.log_density[0, 0])
        assert not list(scratch.iterdir())
        assert capfd.readouterr() == ("", "")

    def test_density_needs_no_earlier_fit_and_no_particular_order(self, prophet, series):
        fit = fitter(prophet).fit(series, 5, 1)
        point = {"y": series["y"], **dict(reversed(draw(fit, 0).items()))}
        del point["trend"]
        density = fitter(prophet).log_density(series, [point], 1)
        assert density == pytest.approx([fit.log_density[0, 0]], abs=1e-9)

    def test_a_point_out_of_bounds_has_no_mass_and_spares_the_others(self, prophet, series):
        fit = fitter(prophet).fit(series, 5, 1)
        points = [draw(fit, 0) | {"sigma_obs": -1.0}, draw(fit, 0)]
        densities = fitter(prophet).log_density(series, points, 1)
        assert densities == pytest.approx([-np.inf, fit.log_density[0, 0]], abs=1e-9)

    def test_an_older_releases_order_of_points_is_found(self, prophet, series):
        truth = draw(fitter(prophet).fit(series, 5, 1), 0)
        with cmdstan.target(prophet).given(series, 1) as posterior:
            at = posterior.locate(truth)
            points = at.point + np.eye(len(at.point))[[1, 1, 3]] * [[0.1], [0.2], [0.3]]
            alone = [posterior.log_densities(point[None])[0] for point in points]
            assert posterior.log_densities(points).tolist() == alone

    def test_draws_are_those_of_cmdstanpy_itself(self, prophet, prophet_executable, series):
        from cmdstanpy import CmdStanModel

        options = OPTIONS["nuts"] | {"chains": 2, "adapt_delta": 0.9, "metric": "dense_e"}
        ours = cmdstan.fitter(prophet, "nuts", options, False).fit(series, 50, 11)
        theirs = CmdStanModel(exe_file=prophet_executable).sample(
            series | {"K": 2, "S": 0},
            iter_sampling=50,
            seed=11,
            sig_figs=18,
            parallel_chains=1,
            show_progress=False,
            **options,
        )
        np.testing.assert_array_equal(np.vstack(ours.values["beta"]), theirs.stan_variable("beta"))
        np.testing.assert_array_equal(ours.log_density.T, theirs.method_variables()["lp__"])
        assert sampler_diagnostics(ours.statistics)["divergences"] == theirs.divergences.sum()

    def test_advi_at_its_limit_is_kept_and_its_mean_is_no_draw(self, prophet, series):
        fit = fitter(prophet, "advi", iter=100).fit(series, 10, 1)
        assert fit.flags == ["iteration_limit"]
        # CmdStan writes a density of exactly 0 beside the mean.
        assert fit.log_density.shape == (1, 10)
        assert fit.log_density.all()
        assert fitter(prophet, "advi", tol_rel_obj=1.0).fit(series, 10, 1).flags == []

    def test_pathfinder_gives_fewer_draws_than_its_elbo_uses(self, prophet, series):
        assert fitter(prophet, "pathfinder").fit(series, 7, 1).values["m"].shape == (1, 7)

    @pytest.mark.parametrize("name", ["T", "tau", "sigmas", "X"])
    def test_missing_data_is_named(self, prophet, series, name):
        with pytest.raises(MissingData) as caught:
            fitter(prophet).fit({n: v for n, v in series.items() if n != name}, 5, 1)
        assert caught.value.name == name

    def test_data_of_the_wrong_shape_are_not_called_missing(self, prophet, series):
        with pytest.raises(FitError, match=r"sigmas.*dims found=\(\)"):
            fitter(prophet).fit(series | {"sigmas": 1.0}, 5, 1)

    def test_a_failure_gives_cmdstans_cause(self, prophet, series, scratch):
        with pytest.raises(FitError, match=r"Initialization failed.*Scale parameter\[1\] is 0"):
            fitter(prophet).fit(series | {"sigmas": np.zeros(2)}, 5, 1)
        assert not list(scratch.iterdir())

    def test_verbose_shows_the_console(self, prophet, series, capfd):
        fit = fitter(prophet, "advi", verbose=True, iter=100).fit(series, 5, 1)
        assert "Begin stochastic gradient ascent" in capfd.readouterr().out
        assert fit.flags == ["iteration_limit"]

    def test_the_version_is_the_executables_own(self, prophet_executable):
        assert next(iter(cmdstan.versions(str(prophet_executable)).items())) == (
            "CmdStan",
            "2.37.0",
        )

    @pytest.mark.parametrize(
        ("mode", "complaint"),
        [(None, "no such file"), (0o644, "cannot be run"), (0o755, "not run as a CmdStan model")],
    )
    def test_other_files_are_refused(self, prophet_executable, tmp_path, mode, complaint):
        if mode:
            (tmp_path / "script").write_text("#!/bin/sh\necho hello\n")
            (tmp_path / "script").chmod(mode)
        with pytest.raises(InputError, match=f"script: .*{complaint}"):
            cmdstan.build(tmp_path / "script", tmp_path / "built")


class TestProblem:
    @pytest.fixture(autouse=True)
    def afresh(self):
        forget_earlier_runs()
        yield
        forget_earlier_runs()

    """Only the search for an installation, so folders with the right file names will do."""

    @pytest.fixture
    def lay_out(self, tmp_path, monkeypatch):
        monkeypatch.delenv("CMDSTAN", raising=False)
        monkeypatch.setenv("HOME", str(tmp_path))
        monkeypatch.setenv("MAKE", sys.executable)

        def lay_out(cmdstanpy, *releases):
            record = tmp_path / "site" / f"cmdstanpy-{cmdstanpy}.dist-info"
            record.mkdir(parents=True)
            (record / "METADATA").write_text(f"Name: cmdstanpy\nVersion: {cmdstanpy}\n")
            monkeypatch.syspath_prepend(record.parent)
            for release in releases:
                home = tmp_path / ".cmdstan" / f"cmdstan-{release}"
                (home / "bin").mkdir(parents=True)
                (home / "bin" / "stanc").touch()
                (home / "makefile").write_text(f"CMDSTAN_VERSION := {release}\n")

        return lay_out

    @pytest.mark.parametrize(
        ("cmdstanpy", "releases", "complaint"),
        [
            ("1.2.5", ["2.35.0"], "cmdstanpy 1.2.5 is too old"),
            ("2.0.0", [], "install_cmdstan"),
            ("1.3.2", ["2.32.2"], "CmdStan 2.32.2 is too old"),
            ("2.0.0", ["2.35.0"], "cmdstanpy>=1.3,<2"),
        ],
    )
    def test_what_is_missing_is_named(self, lay_out, cmdstanpy, releases, complaint):
        lay_out(cmdstanpy, *releases)
        assert complaint in cmdstan.problem()

    def test_the_newest_release_is_used(self, lay_out):
        lay_out("2.0.0", "2.9.0", "2.37.0-rc1", "2.37.0")
        assert cmdstan.problem() is None
        assert list(cmdstan.versions().items()) == [("CmdStan", "2.37.0"), ("cmdstanpy", "2.0.0")]

    def test_an_executable_needs_no_installation(self, lay_out):
        lay_out("2.0.0")
        assert cmdstan.problem("executable") is None
        assert cmdstan.versions()["CmdStan"] == "unknown"

    def test_a_wrong_or_unbuilt_folder_is_named(self, lay_out, tmp_path, monkeypatch):
        lay_out("2.0.0", "2.37.0")
        monkeypatch.setenv("CMDSTAN", str(tmp_path))
        assert f"{tmp_path} does not hold CmdStan" in cmdstan.problem()
        (tmp_path / "makefile").write_text("CMDSTAN_VERSION := 2.37.0\n")
        assert "make build" in cmdstan.problem()

    def test_without_cmdstanpy(self, monkeypatch):
        monkeypatch.setattr(sys, "path", [])
        assert "pip install" in cmdstan.problem("executable")

    def test_planning_imports_nothing_heavy(self):
        script = (
            "import json, sys; from sbcflow._engines.cmdstan import CmdStan; cmdstan = CmdStan(); "
            "cmdstan.problem(); cmdstan.versions(); print(json.dumps(list(sys.modules)))"
        )
        modules = json.loads(subprocess.check_output([sys.executable, "-c", script]))
        assert not {"cmdstanpy", "numpy", "pandas"} & set(modules)


def test_a_linkers_reason_is_shown(monkeypatch):
    monkeypatch.setattr(cmdstanpy, "cmdstan_path", lambda: "home")
    said = "Failed to compile\ng++ m.o\nm.o: undefined reference to `f'\ncollect2: error: 1"
    assert "undefined reference to `f'" in str(_build_error(Path("m.stan"), said, False))
