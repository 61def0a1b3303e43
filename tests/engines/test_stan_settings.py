"""`compile`, initial values and threads, from the config to what a job is told."""

import pytest
from project import NORMAL

from sbcflow._config.load import load_config
from sbcflow._errors import InputError
from sbcflow._pipeline.specify import Specifier

STAN = {"model": "m.stan", "simulator": "s.stan"}
CMDSTAN = STAN | {"engine": "cmdstan"}


@pytest.fixture
def specify(project, monkeypatch):
    for name in (
        "lib/f.stan",
        "s.stan",
        "h.hpp",
        "inner/g.hpp",
        "stan/bin/stanc",
        "stan/make/local",
    ):
        project.write(name, "")
    project.write("m.stan", "#include f.stan")
    project.write("h.hpp", '#include <ostream>\n#include "inner/g.hpp"')
    monkeypatch.setenv("CMDSTAN", str(project.folder / "stan"))

    def specified(settings):
        config = load_config([project.configure({"m": settings})]).resolved
        return Specifier(project.results).experiment("m", config["experiments"]["m"])

    return specified


@pytest.mark.parametrize("file", ["lib/f.stan", "h.hpp", "inner/g.hpp", "stan/make/local"])
def test_an_edit_to_anything_that_is_built_in_compiles_again(specify, project, file):
    settings = CMDSTAN | {"compile": {"include_paths": ["lib"], "user_header": "h.hpp"}}
    before = specify(settings).fit.model.key
    assert specify(settings).fit.model.key == before
    project.write(file, "int edited;")
    assert specify(settings).fit.model.key != before


def test_so_do_other_flags_and_a_moved_installation(specify, project, monkeypatch):
    flags = [{}, {"stanc_options": {"O1": True}}, {"cpp_options": {"STAN_CPP_OPTIMS": True}}]
    keys = [specify(CMDSTAN | {"compile": each}).fit.model.key for each in flags]
    monkeypatch.setenv("CMDSTAN", str((project.folder / "stan").rename(project.folder / "moved")))
    assert len({*keys, specify(CMDSTAN).fit.model.key}) == 4


def test_a_flag_that_is_false_is_not_passed(specify):
    flags = {"cpp_options": {"stan_threads": False, "o": 0}, "stanc_options": {"O1": False}}
    built = specify(CMDSTAN | {"compile": flags}).fit.model.compile
    assert built == {"cpp_options": {"O": 0}, "stanc_options": {}}


def test_threads_are_asked_for_and_compiled_in(specify):
    one = specify(CMDSTAN | {"options": {"chains": 3, "threads_per_chain": 2}})
    all_ = specify(
        CMDSTAN | {"options": {"chains": 3, "threads_per_chain": 2, "parallel_chains": 4}}
    )
    assert (one.resources.threads, all_.resources.threads, one.fit.key) == (2, 6, all_.fit.key)
    assert one.fit.model.compile["cpp_options"] == {"STAN_THREADS": True}
    assert one.fit.simulation.key == specify(CMDSTAN).fit.simulation.key


def test_initial_values_are_read_from_files_beside_the_config(specify, project):
    project.write("start.R", "mu <- c(1, 2)")
    spec = specify(STAN | {"options": {"chains": 2, "inits": ["start.R", {"mu": [3, 4]}]}})
    assert spec.fit.options["inits"] == [{"mu": [1, 2]}, {"mu": [3, 4]}]
    assert spec.settings["options"]["inits"][0] == "../../start.R"
    assert specify(STAN | {"options": {"inits": "1e-1"}}).fit.options["inits"] == 0.1
    assert (
        specify(NORMAL | {"options": {"inits": "absent.json"}}).fit.options["inits"]
        == "absent.json"
    )


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        (STAN | {"compile": {"user_header": "h.hpp"}}, "set `engine: cmdstan`"),
        (NORMAL | {"compile": {"include_paths": ["lib"]}}, "no engine of this experiment"),
        (STAN | {"compile": {"include_paths": ["m.stan"]}}, "Name a folder"),
        (CMDSTAN | {"compile": {"stanc_options": {"include-paths": "lib"}}}, "include_paths`"),
        (CMDSTAN | {"compile": {"stanc_options": {"allow-undefined": True}}}, "user_header"),
        (CMDSTAN | {"compile": {"cpp_options": {"-j 4": True}}}, "a name such as"),
        (STAN | {"options": {"inits": [{}, {}]}}, "2 entries for 1 chain"),
        (STAN | {"options": {"inits": "absent.json"}}, "absent.json: no such file"),
        (STAN | {"options": {"inits": "random"}}, "or a data file"),
        (STAN | {"algorithm": ["nuts"]}, "is not valid"),
    ],
)
def test_mistakes_are_refused_before_any_work(specify, settings, complaint):
    with pytest.raises(InputError, match=complaint):
        specify(settings)
