"""sbcflow as a user gets it: installed outside the checkout, from a wheel or from git."""

import os
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

import pytest
from project import REPO

pytestmark = pytest.mark.slow

CHECK = ("check", "model.stan", "--simulator", "simulate.stan", "--data", "data.json", "-n", "2e1")


def quietly(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Installation:
    """A new environment. It borrows this one's libraries, but not its sbcflow, to stay offline."""

    def __init__(self, folder, requirement):
        quietly(sys.executable, "-m", "venv", "--without-pip", folder)
        self.bin = folder / "bin"
        self.package = next(folder.glob("lib/*/site-packages")) / "sbcflow"
        (self.package.parent / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
        install = ("install", "--no-deps", "--no-build-isolation", "--ignore-installed")
        quietly(self.bin / "python", "-m", "pip", *install, requirement)
        where = quietly(self.bin / "python", "-c", "import sbcflow; print(sbcflow.snakefile())")
        assert where.startswith(str(self.package))
        self.contents = self.snapshot()

    def snapshot(self):
        files = (path for path in self.package.rglob("*") if path.is_file())
        return {path.relative_to(self.package): path.stat().st_mtime_ns for path in files}

    def sbcflow(self, project, *arguments):
        writing = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
        output = project.call(self.bin / "sbcflow", *arguments, env=writing)
        assert self.snapshot() == self.contents
        return output


@pytest.fixture(scope="module")
def wheel(repository, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    quietly(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, repository)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def installed(repository, wheel, tmp_path_factory):
    requirements = {"wheel": wheel, "git": f"git+{repository.as_uri()}"}
    return {k: Installation(tmp_path_factory.mktemp(k), r) for k, r in requirements.items()}


@pytest.fixture(scope="module")
def paper(installed, shared_project):
    installed["wheel"].sbcflow(shared_project, "paper", "--quick")
    return shared_project


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_check_works(installed, origin, project):
    installed[origin].sbcflow(project, "init", ".")
    installed[origin].sbcflow(project, *CHECK, "--cores", 1, "--algorithm", "pathfinder")
    assert len(project.experiment("model").fits) == 20
    assert "Pathfinder" in project.experiment("model").summary.engine[0]


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_battery_works(installed, origin, project):
    sampler = f"{REPO}/examples/new_sampler/hmc.py:fixed"
    installed[origin].sbcflow(project, "battery", sampler, "--models", "normal", "--strict")


def test_the_quick_paper_draws_every_figure(paper):
    for number in range(1, 14):
        assert (paper.results / f"paper/figure_{number:02}.pdf").read_bytes().startswith(b"%PDF")
        assert (paper.results / f"paper/figure_{number:02}.png").stat().st_size > 10_000
    assert (paper.results / "report.html").read_text().count("<figure id=") == 14
    assert "synthetic" in paper.experiment("spatial").summary.engine[0]
    assert "<h1>This run agrees with the paper" in (paper.results / "report.html").read_text()
    assert not list(paper.results.glob("audit*"))


@pytest.mark.parametrize(
    ("experiment", "quantity", "shape"),
    [
        ("regression", "beta", "uniform"),
        ("schools_non_centred", "tau", "uniform"),
        ("normal_exact", "mu", "uniform"),
        ("normal_autocorrelated", "mu", "end_spikes"),
        ("normal_too_wide", "mu", "too_wide"),
        ("normal_too_narrow", "mu", "too_narrow"),
        ("normal_biased", "mu", "biased_high"),
    ],
)
def test_the_papers_known_cases_get_their_shapes(paper, experiment, quantity, shape):
    assert paper.experiment(experiment).summary.set_index("quantity")["shape"][quantity] == shape


def test_another_installation_of_the_same_release_would_refit_nothing(installed, paper):
    planned = installed["git"].sbcflow(paper, "paper", "--quick", "--", "-n")
    assert "Ranking regression" in planned
    assert "Fitting" not in planned


def test_planning_reads_no_source_of_an_installed_package(installed, paper):
    """Each cluster job plans too, and parsing SciPy took 16 s."""
    program = (
        "import sys; parsed = []; from sbcflow._cli import main\n"
        "sys.addaudithook(lambda event, given: event == 'compile' and parsed.append(given[1]))\n"
        "main(['paper', '--quick']); print('parsed:', *parsed)"
    )
    output = paper.call(installed["wheel"].bin / "python", "-c", program)
    names = {Path(file).name for file in output.split("parsed:")[1].split() if file[-3:] == ".py"}
    assert names == {"conjugate.py", "simulate.py"}


def test_both_installations_hold_the_wheels_files(installed, wheel):
    packed = {name for name in zipfile.ZipFile(wheel).namelist() if name.startswith("sbcflow/")}
    for installation in installed.values():
        assert packed == {f"sbcflow/{p}" for p in installation.contents if p.suffix != ".pyc"}
