import pytest
from project import MODELS, NORMAL, REGRESSION, REPO

from sbcflow._config.load import load_config
from sbcflow._config.schema import config_schema
from sbcflow._errors import InputError


@pytest.mark.parametrize(
    ("top", "own", "message"),
    [
        ({"sed": 1}, {}, "at sed: unknown key 'sed'. Did you mean 'seed'?"),
        ({}, {"replication": 5}, "Did you mean 'replications'?"),
        (
            {},
            {"algorithm": "nutz"},
            "experiments.m.algorithm: the engine stanli has no 'nutz'. Did you mean 'nuts'?",
        ),
        ({"engines": {"stan": "cmdstanpy"}}, {}, "Did you mean 'cmdstan'?"),
        ({}, {"engine": "r-inla"}, "Choose from: embedded, cmdstan"),
        ({}, {"options": {"adapt_detla": 0.9}}, "Did you mean 'adapt_delta'?"),
        ({}, {"options": {"adapt_delta": 1.5}}, "above 0 and below 1"),
        ({}, {"options": {"adapt_delta": float("nan")}}, "must be a number"),
        ({}, {"algorithm": "advi", "options": {"chains": 4}}, "unknown key 'chains'"),
        ({}, {"options": {"iter_sampling": 50}}, "Give at least 127"),
        ({}, {"thin": 0}, "'auto' or 'none', or a whole number, at least 1"),
        ({}, {"replications": 2.5}, "a whole number"),
        ({}, {"replications": True}, "a whole number"),
        ({}, {"replications": 1e8}, "at most 10,000,000"),
        ({}, {"draws": 20_000}, "at most 10,000"),
        ({}, {"model": f"{MODELS}/regression/modle.stan"}, "Did you mean 'model.stan'?"),
        ({}, {"model": REGRESSION["data"]}, "needs `engine: cmdstan`"),
        ({}, {"simulator": f"{MODELS}/normal/conjugate.py"}, "file.py:function"),
        ({}, {"algorithm": NORMAL["algorithm"]}, "Remove 'model'"),
        ({}, {"model": NORMAL["algorithm"]}, "goes under 'algorithm'"),
        ({}, {"options": {"iter_warmup": 0}}, "options.iter_warmup: adaptation needs warm-up"),
        ({}, {"design": "nowhere"}, "nowhere does not exist"),
        ({"figures": {"f": {"panels": [{"experiment": "mm"}]}}}, {}, "Did you mean 'm'?"),
    ],
)
def test_a_wrong_setting_is_refused_by_name(project, top, own, message):
    with pytest.raises(InputError) as error:
        load_config([project.configure({"m": REGRESSION | own}, **top)])
    assert "my.json" in str(error.value)
    assert message in str(error.value)


@pytest.mark.parametrize("name", ["../up", "a{b}", "<b>", ".work", "paper", ""])
def test_a_name_must_make_a_folder(project, name):
    with pytest.raises(InputError, match="cannot name a file"):
        load_config([project.configure({name: NORMAL})])


@pytest.mark.parametrize("spelling", ["1e4", "10_000", "10000.0", '"10000"'])
def test_counts_and_paths(project, spelling):
    project.write("sub/f.py", "")
    text = f"experiments: {{m: {{simulator: f.py:s, algorithm: f.py:f, replications: {spelling}}}}}"
    experiment = load_config([project.write("sub/c.yaml", text)]).resolved["experiments"]["m"]
    assert repr(experiment["replications"]) == "10000"
    assert experiment["simulator"] == f"{project.folder}/sub/f.py:s"


def test_a_linked_file_keeps_its_name(project):
    (project.folder / "m.stan").symlink_to(project.write("abc123", ""))
    config = load_config([project.configure({"m": REGRESSION | {"model": "m.stan"}})]).resolved
    assert config["experiments"]["m"]["model"] == f"{project.folder}/m.stan"


def test_a_users_experiments_replace_the_papers(project):
    config = load_config(
        [project.configure({"m": NORMAL})], default=[REPO / "config" / "paper.yaml"]
    ).resolved
    assert (list(config["experiments"]), config["figures"]) == (["m"], {})


def test_extending_overrides_and_removes(project):
    file = project.configure({"spatial": None, "regression": {"draws": 7}}, extends="paper")
    config = load_config([file]).resolved
    assert config["experiments"]["regression"]["draws"] == 7
    assert config["experiments"]["regression"]["model"] == REGRESSION["model"]
    assert "figure_12" in config["figures"]
    assert "figure_13" not in config["figures"]


def test_an_error_names_the_file_that_holds_it(project):
    project.write("base.yaml", "level: 3\nextends: paper")
    with pytest.raises(InputError, match=r"base\.yaml, at level"):
        load_config([project.write("top.yaml", "extends: base.yaml\nseed: 2")])
    with pytest.raises(InputError, match="leads back"):
        load_config([project.write("loop.yaml", "extends: loop.yaml")])


def test_the_reference_config_changes_only_the_engines():
    config = load_config([REPO / "config" / "reference.yaml"]).resolved
    engines = {e["fit_engine"] for e in config["experiments"].values() if e["target"] == "all"}
    assert engines == {"cmdstan", "r-inla", "python"}
    assert config["experiments"]["regression"]["replications"] == 10_000


def test_every_key_is_in_the_manual():
    def keys(node):
        if isinstance(node, dict):
            yield from node.get("properties", ())
            for child in node.values():
                yield from keys(child)

    manual = (REPO / "config" / "README.md").read_text()
    assert [key for key in keys(config_schema()) if f"`{key}" not in manual] == []
