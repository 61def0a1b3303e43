import os
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import settings
from project import REPO, Project

pytest_plugins = ["pinning"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


OFFLINE = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
OFFLINE += ["--disable-background-networking", "--disable-component-update"]
_LIBRARY_PATH = os.environ.get("LD_LIBRARY_PATH")


@pytest.fixture(autouse=True)
def restore_library_path():
    """rpy2 adds R's folders, where Pythons that later tests start may find another libpython."""
    yield
    os.environ.pop("LD_LIBRARY_PATH", None)
    if _LIBRARY_PATH is not None:
        os.environ["LD_LIBRARY_PATH"] = _LIBRARY_PATH


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="Also run the tests marked slow.")
    parser.addoption(
        "--pin", action="store_true", help="Store what new step versions and the guides give."
    )
    parser.addoption(
        "--require",
        default="",
        help="Comma-separated outside tools whose absence fails instead of skipping, or 'all'.",
    )


def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.get_closest_marker("slow") and not config.getoption("--slow"):
            item.add_marker(pytest.mark.skip(reason="slow; run with --slow"))


@pytest.fixture(scope="session")
def need(request):
    """need("cmdstan", problem): skip with the reason, or fail if --require names the tool."""
    required = request.config.getoption("--require").split(",")

    def check(tool, problem):
        if problem:
            stop = pytest.fail if tool in required or "all" in required else pytest.skip
            stop(f"{tool}: {problem}")

    return check


@pytest.fixture
def project(tmp_path):
    return Project(tmp_path)


@pytest.fixture(scope="module")
def shared_project(tmp_path_factory):
    """One folder for a module whose tests all look at the same run."""
    return Project(tmp_path_factory.mktemp("project"))


@pytest.fixture(scope="module")
def browser(need):
    from selenium import webdriver

    driver = shutil.which("chromedriver")
    need("browser", None if driver else "chromedriver is not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or ""
    for flag in OFFLINE + (["--no-sandbox"] if os.geteuid() == 0 else []):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


@pytest.fixture(scope="session")
def repository(tmp_path_factory):
    """Of the working tree as it is now, under the tag v1."""
    folder = tmp_path_factory.mktemp("source")
    listed = subprocess.check_output(
        ["git", "ls-files", "-zco", "--exclude-standard"], cwd=REPO, text=True
    )
    for name in filter(lambda name: (REPO / name).is_file(), listed.split("\0")):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(REPO / name, folder / name)
    identity = ("-c", "user.name=test", "-c", "user.email=test@example.invalid")
    for command in (
        ("init",),
        ("add", "."),
        (*identity, "commit", "-m", "Snapshot"),
        ("tag", "v1"),
    ):
        subprocess.run(["git", *command], cwd=folder, check=True, capture_output=True)
    return folder


@pytest.fixture
def rng():
    return np.random.default_rng(1)
