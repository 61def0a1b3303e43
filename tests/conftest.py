import os

import pytest
from hypothesis import settings
from project import Project

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")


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
    parser.addoption("--pin", action="store_true", help="Store the results of new step versions.")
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
