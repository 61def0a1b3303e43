"""Fits that were made elsewhere: as arrays with chains, as objects, and as files."""

import json
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from project import REGRESSION
from scipy.signal import lfilter

import sbcflow
from sbcflow import InputError
from sbcflow._engines.cmdstan import CmdStan
from sbcflow._inputs.fits import read_fit_file
from sbcflow._inputs.numbered_files import by_number

MODEL = "data { vector[2] y; } parameters { vector[2] mu; } model { mu ~ std_normal(); "
MODEL += "y ~ normal(mu, 1); }"


def chains(rng, y, shape, correlation=0.0, shift=0.0):
    """Exact draws for MODEL, as (*y's leading axes, chains, draws, 2)."""
    noise = rng.normal(size=(*y.shape[:-1], shape[0], shape[1] + 200, 2))
    series = lfilter([(1 - correlation**2) ** 0.5], [1, -correlation], noise, axis=-2)
    return y[..., None, None, :] / 2 + shift + 0.5**0.5 * series[..., 200:, :]


def simulated(rng, count):
    mu = rng.normal(size=(count, 2))
    return mu, rng.normal(mu)


def tree(values, sites=("north", "south")):
    mu = xr.DataArray(values, dims=("chain", "draw", "site"), coords={"site": list(sites)})
    return xr.DataTree.from_dict({"posterior": xr.Dataset({"mu": mu})})


def test_chains_are_thinned_in_any_form_and_short_ones_say_what_is_needed(rng):
    mu, y = simulated(rng, 200)
    draws = chains(rng, y, (2, 500), 0.95)
    usual = sbcflow.analyze({"mu": mu}, {"mu": draws})
    moved = sbcflow.analyze(mu, draws.transpose(1, 2, 0, 3), axes="chain,draw,replication")
    trees = sbcflow.analyze({"mu": mu}, list(map(tree, draws)))
    assert usual.ranks["rank"].equals(moved.ranks["rank"])
    assert usual.ranks["rank"].equals(trees.ranks["rank"])
    assert usual.verdict == sbcflow.analyze(mu, draws[:, 0]).verdict == "pass"
    needed = int(usual.warnings[0].split("for about ")[1].split()[0].replace(",", ""))
    longer = sbcflow.analyze(mu[:30], chains(rng, y[:30], (2, needed), 0.95))
    assert (usual.ranks.max_rank[0] < 30, longer.ranks.max_rank[0]) == (True, 127)


@pytest.mark.parametrize("correlation", [0.6, 0.97])
def test_right_chains_seldom_fail_and_biased_ones_do(rng, correlation):
    def verdict(shift):
        mu, y = simulated(rng, 200)
        return sbcflow.analyze(mu, chains(rng, y, (2, 250), correlation, shift), level=0.05).verdict

    assert [verdict(0) for _ in range(6)].count("fail") <= 1
    assert verdict(0.35) == "fail"


def test_independent_draws_are_all_ranked_even_if_sorted(rng):
    mu, y = simulated(rng, 100)
    draws = chains(rng, y, (1, 300))[:, 0, :, 0]
    for each in (draws, np.sort(draws)):
        assert set(sbcflow.analyze(mu[:, 0], each).ranks.max_rank) == {300}
    few = sbcflow.analyze({"mu": mu[:, 0]}, [{"mu": each[:100]} for each in draws])
    assert (set(few.ranks.max_rank), set(few.fits["flags"]), few.verdict) == ({100}, {""}, "pass")


def test_objects_are_matched_by_number_and_by_label(rng):
    mu, y = simulated(rng, 60)
    fits = list(map(tree, chains(rng, y, (2, 200))))
    table = pd.DataFrame({"replication": np.arange(60) + 1, "mu[1]": mu[:, 0], "mu[2]": mu[:, 1]})
    result = sbcflow.analyze(table[::-1], dict(enumerate([*fits[:-1], None], 1)))
    assert (result.verdict, result.fits.replication.iloc[-1]) == ("pass", 60)
    assert result.fits.status.tolist() == ["ok"] * 59 + ["error"]
    assert result.plot("mu[south]").axes
    with pytest.raises(InputError, match="There is a fit 0"):
        sbcflow.analyze(table, dict(enumerate(fits)))
    with pytest.raises(InputError, match="has 59 items"):
        sbcflow.analyze({"mu": mu}, fits[1:])
    with pytest.raises(InputError, match="counted differently"):
        sbcflow.analyze({"mu": mu}, [None, *(tree(chains(rng, 20 * m, (2, 99))) for m in mu[:-1])])
    labelled = xr.DataArray(mu, dims=("replication", "site"), coords={"site": ["south", "north"]})
    with pytest.raises(InputError, match="in the order north, south"):
        sbcflow.analyze({"mu": labelled}, fits)


@pytest.mark.parametrize(
    "name",
    [
        "fit_{n}_{c}.csv",
        "chain{c}/fit{n:03}.csv",
        "m2/{n}/model-2026010112{n:04}_{c}.csv",
        "sim{n}-202601011200-{c}-ab{n:02}ef.csv",
    ],
)
def test_the_number_of_the_data_set_is_found_among_others(tmp_path, name):
    files = {tmp_path / name.format(n=n, c=c): n for n in range(12) for c in (1, 2, 3, 4)}
    found = by_number(sorted(files), range(12))
    assert {file: number for number, own in found.items() for file in own} == files


@pytest.mark.parametrize(
    ("names", "complaint"),
    [
        ([f"fit_{n}_{c}.csv" for n in range(4) for c in range(1, 5)], "do not show which number"),
        ([f"fit_{n}_{c}.csv" for n in range(1, 13) for c in (1, 2)], "number of no data set"),
        (["nuts_1.nc", "advi_1.nc"], "named in different ways"),
        (["fit.nc"], "do not show which number"),
    ],
)
def test_doubtful_names_are_refused(tmp_path, names, complaint):
    with pytest.raises(InputError, match=complaint):
        by_number([tmp_path / name for name in names], range(12))


@pytest.fixture(scope="module")
def written(shared_project):
    shared_project.write("m.stan", MODEL)
    shared_project.sbcflow("simulate", "m.stan", "-n", 40, "--out", "sims", "--cores", 1)
    return shared_project


@pytest.fixture
def sims(written, tmp_path):
    """A project, and the y of each of its data sets."""
    project = written.copy(tmp_path)
    files = sorted(project.folder.glob("sims/*/data.json"))
    return project, np.array([json.loads(file.read_text())["y"] for file in files])


def test_simulate_writes_what_check_would_fit_and_replaces_nothing(project):
    files = (REGRESSION["model"], "--simulator", REGRESSION["simulator"])
    flags = (*files, "--data", REGRESSION["data"], "--cores", 1)
    project.sbcflow("simulate", *flags, "-n", 3)
    project.sbcflow("simulate", *flags, "-n", 5)
    project.sbcflow("check", *flags, "-n", 2, "--no-fit")
    data, truth = (
        json.loads((project.folder / "simulations/sim_0004" / name).read_text())
        for name in ("data.json", "truth.json")
    )
    same = project.experiment("model").simulation(4)
    assert (data["y"], truth["beta"]) == (same["y"].tolist(), same["beta"])
    assert type(data["N"]) is int
    assert data.keys().isdisjoint(truth)
    assert "another simulator, seed" in project.sbcflow("simulate", *flags, "--seed", 2, status=2)
    assert "other files" in project.sbcflow("simulate", *flags, "--out", "results", status=2)


def test_without_a_model_the_data_must_be_named(project):
    project.sampler("s.py", "")
    flags = ("simulate", "--simulator", "s.py:simulate", "-n", 2, "--cores", 1)
    assert "with --observed" in project.sbcflow(*flags, status=2)
    project.sbcflow(*flags, "--observed", "y")
    assert list(json.loads((project.folder / "simulations/sim_0001/data.json").read_text())) == [
        "y"
    ]


@pytest.mark.slow
def test_files_from_arviz(sims, rng):
    arviz = pytest.importorskip("arviz")
    project, y = sims
    (fits := project.folder / "fits").mkdir()
    for number, draws in enumerate(chains(rng, y, (2, 200))):
        diverging = {"diverging": np.full((2, 200), number == 5)}
        fit = arviz.from_dict({"mu": draws}, sample_stats=diverging, observed_data={"y": y[number]})
        fit.to_netcdf(fits / f"fit_{number}.nc")
    (fits / "fit_7.nc").write_bytes((fits / "fit_7.nc").read_bytes()[:2000])
    said = project.sbcflow("analyze", "sims", "--fits", "fits", "--strict")
    table = project.experiment("sims").fits
    assert (np.flatnonzero(table.status != "ok"), np.flatnonzero(table.divergences > 0)) == (7, 5)
    assert "fit_7.nc" in said and "sbcflow replay" not in said
    assert "mean(y)" in set(pd.read_parquet(project.results / "sims/covariates.parquet").covariate)
    shutil.copy(fits / "fit_8.nc", fits / "fit_7.nc")
    assert "other values of y" in project.sbcflow("analyze", "sims", "--fits", "fits", status=2)
    assert "single fit" in project.sbcflow("analyze", "fits/fit_8.nc", status=2)


@pytest.mark.slow
def test_files_from_cmdstan(sims, need):
    need("cmdstan", CmdStan().problem())
    import cmdstanpy

    project, _ = sims
    model = cmdstanpy.CmdStanModel(stan_file=project.folder / "m.stan")
    folders = sorted(project.folder.glob("sims/sim_*"))
    for seed, folder in enumerate(folders):
        settings = {"data": folder / "data.json", "seed": seed, "show_progress": False}
        model.sample(**settings, chains=2, output_dir=folder, save_warmup=True)
    cut = min(folders[3].glob("*.csv"))
    cut.write_text("".join(cut.read_text().splitlines(keepends=True)[:1500]))
    max(folders[4].glob("*.csv")).unlink()
    project.sbcflow("analyze", "sims", "--strict")
    fits = project.experiment("sims").fits.set_index("replication")
    assert fits.index[fits.status != "ok"].tolist() == [3, 4]
    assert (set(fits.iterations.dropna()), fits.ebfmi.count()) == ({1000}, 38)
    for file in folders[5].glob("*.csv"):
        file.rename(folders[6] / file.name.replace("m-", "m-9"))
    assert "different times" in project.sbcflow("analyze", "sims", status=2)
    for file in folders[6].glob("m-2*.csv"):
        file.unlink()
    assert "filed under data set 6" in project.sbcflow("analyze", "sims", status=2)
    settings = {"data": folders[0] / "data.json", "seed": 1, "require_converged": False}
    advi = model.variational(**settings, output_dir=project.folder / "advi")
    [path] = project.folder.glob("advi/*.csv")
    assert np.array_equal(read_fit_file(path, ()).content["mu.1"], advi.variational_sample[:, 3])


SAVE_IN_R = """
library(posterior)
forms <- list(array = as_draws_array, df = as_draws_df, matrix = as_draws_matrix,
              list = as_draws_list, rvars = as_draws_rvars)
for (number in 0:11) {
  draws <- as_draws_df(read.csv(sprintf("table_%d.csv", number), check.names = FALSE))
  for (form in names(forms)) saveRDS(forms[[form]](draws), sprintf("%s_%d.rds", form, number))
  write.csv2(draws, sprintf("written_%d.csv", number))
  each <- lapply(1:2, function(i) coda::mcmc(unclass(as_draws_array(draws))[, i, ]))
  samples <- coda::mcmc.list(each)
  save(samples, file = sprintf("coda_%d.RData", number))
}
"""


def in_r(need, project, script):
    need("r", None if shutil.which("Rscript") else "R is not installed")
    done = subprocess.run(["Rscript", "-e", script], cwd=project.folder, capture_output=True)
    need("brms", "an R package is missing" if b"no package called" in done.stderr else None)
    assert not done.returncode, done.stderr


def test_draws_that_r_has_saved(project, need, rng):
    truths = {"B": rng.normal(size=(12, 2, 3)), "s": rng.normal(size=12)}
    draws = {name: rng.normal(size=(12, 2, 100, *v.shape[1:])) for name, v in truths.items()}
    for number in range(12):
        table = {f"B[{i + 1},{j + 1}]": draws["B"][number, ..., i, j] for j, i in np.ndindex(3, 2)}
        table |= {"s": draws["s"][number], ".chain": np.repeat([1, 2], 100)}
        frame = pd.DataFrame({name: each.ravel() for name, each in table.items()})
        frame.to_csv(project.folder / f"table_{number}.csv", index=False)
    in_r(need, project, SAVE_IN_R)
    wanted = sbcflow.analyze(truths, draws, max_rank=50)
    for form in ("table", "array", "df", "matrix", "list", "rvars", "written", "coda"):
        found = sbcflow.analyze(truths, project.folder / f"{form}_*", max_rank=50)
        assert found.ranks["rank"].equals(wanted.ranks["rank"]), form
        assert set(found.fits.iterations) == {100}, form
    for file in ("array_0.rds", "df_0.rds", "written_0.csv"):
        assert "single fit" in project.sbcflow("analyze", file, status=2)


def test_a_whole_result_of_the_package_sbc(project, need):
    script = """
        set.seed(1)
        stats <- data.frame(sim_id = 1:90, variable = "mu", max_rank = rep(c(99, 199, 399), 30))
        stats$rank <- floor(runif(90) * (stats$max_rank + 1))
        setClass("fit", representation(code = "function", state = "environment"))
        fit <- new("fit", code = compiler::cmpfun(function(x) x), state = new.env())
        fits <- c(rep(list(fit), 90), vector("list", 10))
        results <- structure(list(stats = stats, fits = fits), class = "SBC_results")
        saveRDS(results, "a.rds")
        save(results, file = "b.RData")
    """
    in_r(need, project, script)
    for file in ("a.rds", "b.RData"):
        assert "10 of 100 data sets have no ranks" in project.sbcflow("analyze", file)
    assert set(project.experiment("a").ranks.max_rank) == {199}


@pytest.mark.parametrize(("power", "verdict"), [(1, "pass"), (1.3, "fail")])
def test_ranks_among_different_numbers_of_draws(project, rng, power, verdict):
    draws = rng.choice([3, 99, 400], 3000)
    ranks = np.floor(rng.random(3000) ** power * (draws + 1))
    pd.DataFrame({"mu": ranks, "max_rank": draws}).to_csv(project.folder / "r.csv", index=False)
    project.sbcflow("analyze", "r.csv")
    assert project.experiment("r").verdict == verdict


def test_index_columns_from_xarray_are_no_quantities(project, rng):
    draws = tree(rng.normal(size=(1, 99, 2)))["posterior"].to_dataset().sel(chain=0, site="north")
    truths = xr.DataArray(rng.normal(size=50), dims="replication")
    (draws < truths).sum("draw").to_dataframe().to_csv(project.folder / "r.csv")
    project.sbcflow("analyze", "r.csv", "--draws", 99)
    assert project.experiment("r").summary.quantity.tolist() == ["mu"]


def test_the_elements_of_a_vector_are_never_pooled(project, rng):
    """Together, these two would be uniform."""
    index = np.tile([1, 2], 200)
    table = pd.DataFrame({"variable": "mu", "index": index, "max_rank": 99})
    table["rank"] = rng.integers(50, size=400) + 50 * (index - 1)
    table[(index == 1) | (rng.random(400) < 0.8)].to_csv(project.folder / "r.csv", index=False)
    assert "mu (index = 2) fails" in project.sbcflow("analyze", "r.csv")


@pytest.mark.parametrize("name", ["model", "dim_1"])
def test_a_parameter_with_the_name_of_an_index_is_judged(project, rng, name):
    table = pd.DataFrame({"mu": rng.integers(100, size=200), name: rng.integers(20, size=200)})
    table.to_csv(project.folder / "r.csv", index=False)
    assert f"{name} fails" in project.sbcflow("analyze", "r.csv", "--draws", 99)


def test_true_values_are_rounded_as_cmdstan_has_rounded_the_draws(project, rng):
    mu, y = simulated(rng, 150)
    header = "# method = sample\n# sig_figs = -1 (Default)\nlp__,mu.1,mu.2"
    files = {number: [project.folder / f"fit_{number}.csv"] for number in range(150)}
    for (file,), draws in zip(files.values(), chains(rng, y, (1, 150))[:, 0], strict=True):
        np.savetxt(file, np.c_[np.zeros(150), draws + 2e5], "%.6g", ",", header=header, comments="")
    result = sbcflow.analyze({"mu": mu + 2e5}, project.folder)
    assert (result.verdict, set(result.ranks.truth % 1)) == ("pass", {0})


def read_table_of_draws(tmp_path, text):
    (tmp_path / "fit.csv").write_text(text)
    return read_fit_file(tmp_path / "fit.csv", ()).content.to_dict("list")


@pytest.mark.parametrize("text", ["a,b\n0.5,1,\n1.5,2,\n", '"a","b"\n"1",0.5,1\n"2",1.5,2\n'])
def test_rows_that_are_wider_than_the_header_keep_their_columns(tmp_path, text):
    assert read_table_of_draws(tmp_path, text) == {"a": [0.5, 1.5], "b": [1, 2]}


def test_an_unquoted_comma_in_a_name_shifts_no_column(tmp_path):
    with pytest.raises(InputError, match=r"fit.csv, line 2: .* 3 fields .* has 4.* quote fields"):
        read_table_of_draws(tmp_path, "S[1,1],a,b\n7,0.5,1\n8,1.5,2\n")


@pytest.mark.parametrize(
    "text",
    [
        "a S[1,2]\n0.5 1\n1.5 2\n",
        "   a  S[1,2]\n 0.5       1\n 1.5       2\n",
        '"a" "S[1,2]"\n"1" 0.5 1\n"2" 1.5 2\n',
        "a|S[1,2]\n0.5|1\n1.5|2\n",
        "a b\n0.5 1\n1.5 2\n",
        "# a b\n0.5 1\n1.5 2\n",
    ],
)
def test_draws_that_are_split_by_spaces_or_bars_are_read(tmp_path, text):
    second = "S[1,2]" if "S" in text else "b"
    assert read_table_of_draws(tmp_path, text) == {"a": [0.5, 1.5], second: [1, 2]}


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("a log b\n0.5 1\n1.5 2\n", "fit_1.csv has no column of numbers.* 'a log b'.* with commas"),
        ("a,b\nx,y\nz,w\n", "fit_1.csv has no column of numbers.* 'a', 'b'"),
        ("0.5 1\n1.5 2\n2.5 3\n", "fit_1.csv, line 1: this looks like a row of data"),
    ],
)
def test_draws_whose_columns_are_in_doubt_are_refused(project, text, complaint):
    project.write("truths.csv", "replication,a\n1,0.5\n")
    project.write("fit_1.csv", text)
    said = project.sbcflow("analyze", "truths.csv", "--fits", "fit_1.csv", status=2)
    assert re.search(complaint, " ".join(said.split()))


def test_odd_fits_are_judged_or_counted_but_never_overlooked(rng):
    mu, y = simulated(rng, 100)
    draws = chains(rng, y, (1, 600))[:, 0]
    fits = {n: pd.DataFrame(each, columns=["mu.1.", "mu.2."]) for n, each in enumerate(draws)}
    for number in range(12, 100):
        fits[number]["b"] = rng.normal(size=600)
    result = sbcflow.analyze({"mu": mu, "b": rng.normal(size=100)}, fits | {99: []})
    assert set(result.ranks.quantity) == {"mu[1]", "mu[2]", "b"}
    assert ((result.fits.status == "error").sum(), set(result.fits["flags"])) == (13, {""})
