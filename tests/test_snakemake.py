"""What `snakemake_internals` takes from Snakemake's internals, as the workflow uses it."""

import re
import tomllib
from importlib import metadata

import pytest
from packaging.requirements import Requirement
from project import NORMAL, REPO

import sbcflow

SNAKEFILE = """
from sbcflow._pipeline.snakemake_internals.workflow import Workflow
ours = Workflow(workflow)
print("given", *ours.given_config, ours.cores, ours.uses_conda)
print("place", ours.is_module, ours.is_main_process, ours.on_disk("r").name)
onstart: print("jobs", sorted((*j.outputs, j.needed, j.forced) for j in ours.jobs()))
onsuccess: print("executed", ours.runs_jobs)
rule last:
    input: one="b"
    output: out=touch("c")
rule middle:
    input: "a"
    output: out=touch("b")
rule first:
    output: out=touch("a")
"""


def test_what_is_read_from_a_workflow(project):
    project.write("Snakefile", SNAKEFILE)
    for name in ("a", "b", "c"):
        project.write(name, "")
    project.write("c.yaml", "x: 1")
    arguments = ("--cores", 2, "--configfile", "c.yaml", "--config", "yy=2", "--forcerun", "middle")
    output = project.call("snakemake", *arguments)
    assert re.search(r"given .*c\.yaml.* \{'yy': 2\} 2 False", output)
    assert "place False True r" in output
    assert "[('a', False, False), ('b', True, True), ('c', True, False)]" in output
    assert "executed True" in output


@pytest.mark.parametrize("arguments", [(), ("--max-jobs-per-timespan", "5/1s")])
def test_only_the_default_rate_limit_is_lifted(project, arguments):
    limit = "workflow.scheduler.job_rate_limiter"
    start = f"onstart: ours.lift_default_rate_limit(); print('limit', {limit})"
    project.write("Snakefile", re.sub("onstart: .*", start, SNAKEFILE))
    output = project.call("snakemake", "--cores", 2, *arguments)
    assert ("limit None" in output, "executed True" in output) == (not arguments, True)


def test_no_other_module_touches_them():
    files = [*(REPO / "src").rglob("*.py"), *(REPO / "workflow").rglob("*.smk")]
    pattern = r"(?:from|import) snakemake\b.*|(?<![\w.])workflow\.(?:dag|modifier|\w+_settings)"
    users = {file.parent.name for file in files if re.search(pattern, file.read_text())}
    assert users == {"snakemake_internals"}


def test_only_the_tested_series_can_be_installed():
    stated = tomllib.loads((REPO / "pyproject.toml").read_text())["project"]["dependencies"]
    (allowed,) = (r.specifier for r in map(Requirement, stated) if r.name == "snakemake")
    major, minor, _ = map(int, metadata.version("snakemake").split("."))
    assert metadata.version("snakemake") in allowed
    assert f"{major}.{minor + 1}.0" not in allowed
    assert f"{major}.{minor - 1}.99" not in allowed


@pytest.mark.slow
@pytest.mark.parametrize("moved", ['prefix: "sub"', 'replace_prefix: {"sbc/": "sub/sbc/"}'])
def test_as_a_module_it_finds_its_batches_under_a_prefix(project, moved):
    config = {"results": "sbc", "replications": 10, "experiments": {"m": NORMAL}}
    snakefile = f"""
        import sbcflow

        module sbc:
            snakefile: sbcflow.snakefile()
            {moved}
            config: {config!r}

        use rule * from sbc as sbc_*

        rule mine:
            default_target: True
            input: rules.sbc_all.input
    """
    project.write("Snakefile", snakefile)
    project.call("snakemake", "--cores", 1)
    assert len(sbcflow.load(project.folder / "sub" / "sbc")["m"].ranks) == 10
    assert "Nothing to be done" in project.call("snakemake", "-n")
    project.edit("Snakefile", "'replications': 10", "'replications': 12")
    assert re.findall("Fitting replications (.*)", project.call("snakemake", "-n")) == ["10 to 12"]
    assert not (project.folder / "sbc").exists()


def test_folders_that_look_like_profiles_are_not_taken_for_ours(project):
    project.write("default/notes.txt", "")
    project.write("generic/notes.txt", "")
    project.write("profiles/default/config.yaml", "no-such-option: 1")
    project.configure({"m": NORMAL})
    for profile in ([], ["--profile=generic"], ["--profile", "generic"]):
        assert "dry-run" in project.run("--", "-n", *profile)
