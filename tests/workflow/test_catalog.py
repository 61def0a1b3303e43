"""The workflow as the Snakemake Workflow Catalog has people use it: deployed, from a git URL."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig

import pytest
import yaml
from project import BIN, QUICK, REPO

URL = "https://github.com/owner/sbcflow"


@pytest.fixture
def deployed(project, repository, tmp_path_factory, monkeypatch):
    """git reads the URL as the local repository, and may use nothing else."""
    for name, value in {
        "GIT_ALLOW_PROTOCOL": "file",
        "GIT_CONFIG_COUNT": "1",
        "GIT_CONFIG_KEY_0": f"url.{repository.as_uri()}.insteadOf",
        "GIT_CONFIG_VALUE_0": URL,
        "XDG_CACHE_HOME": str(tmp_path_factory.mktemp("cache")),
    }.items():
        monkeypatch.setenv(name, value)
    monkeypatch.delenv("GITHUB_TOKEN", raising=False)
    project.call("snakedeploy", "deploy-workflow", URL, ".", "--tag", "v1")
    return project


def as_module(project, repository):
    project.sampler("s.py", "fit = exact")
    config = {"experiments": {"m": QUICK}, "replications": 10}
    snakefile = f"""
        module sbc:
            snakefile: "git+{repository.as_uri()}/workflow/Snakefile@v1"
            config: {config!r}

        use rule * from sbc as sbc_*
    """
    project.write("Snakefile", snakefile)


def test_the_catalogs_rules_for_standardized_usage():
    usage = yaml.safe_load((REPO / ".snakemake-workflow-catalog.yml").read_text())["usage"]
    assert usage["software-stack-deployment"]["conda"] and usage["report"]
    assert all((REPO / name).is_file() for name in ("workflow/Snakefile", "config/README.md"))
    assert all(
        word in (REPO / "README.md").read_text().lower() for word in ("snakemake", "workflow")
    )


@pytest.mark.slow
def test_deployed_it_plans_the_paper_and_runs_a_model_of_ones_own(deployed):
    planned = deployed.call("snakemake", "-n", "--configfile", "config/quick.yaml")
    assert "Drawing figure_13" in planned and "replications 0 to 24" in planned
    assert "replications 7500 to 10000" in deployed.call("snakemake", "-n")
    deployed.sampler("config/s.py", "fit = exact")
    deployed.write("config/config.yaml", json.dumps({"experiments": {"m": QUICK}}))
    arguments = ("--cores", 1, "--config", "replications=10")
    assert "10 of 10  " in deployed.call("snakemake", *arguments)
    assert (deployed.results / ".work" / "lock").exists()
    deployed.call("snakemake", "--report", "snakemake.html", *arguments)
    assert "summary.csv" in (deployed.folder / "snakemake.html").read_text()


@pytest.mark.slow
def test_as_a_remote_module(project, repository):
    as_module(project, repository)
    project.call("snakemake", "--cores", 1)
    assert len(project.experiment("m").ranks) == 10


@pytest.mark.slow
def test_without_the_package_it_says_how_to_install_it(project, repository):
    as_module(project, repository)
    # Without the site module, the libraries are there but not the link to this checkout.
    bare = os.environ | {"PYTHONPATH": sysconfig.get_path("purelib")}
    output = project.call(sys.executable, "-S", "-m", "snakemake", "-n", env=bare, status=1)
    assert "No module named 'sbcflow" in output and "pip install 'git+" in output


@pytest.mark.slow
def test_rules_of_another_release_are_refused(project, repository):
    other = shutil.copytree(repository, project.folder / "other")
    project.edit("other/workflow/rules/fit.smk", "Fitting", "Sampling")
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for command in ((*identity, "commit", "-am", "Other"), ("tag", "-f", "v1")):
        subprocess.run(["git", *command], cwd=other, check=True, capture_output=True)
    as_module(project, other)
    assert "is another release" in project.call(BIN / "snakemake", "-n", status=1)


@pytest.mark.slow
@pytest.mark.parametrize("snakefile", ["Snakefile", "workflow/Snakefile"])
def test_in_a_clone_both_snakefiles_run_config_yaml(project, repository, snakefile):
    shutil.copytree(repository, project.folder, dirs_exist_ok=True)
    project.edit("config/config.yaml", "seed: 1", "replications: 77")
    planned = project.call("snakemake", "-n", "--snakefile", snakefile)
    assert "Drawing figure_13" in planned and "replications 0 to 77" in planned
