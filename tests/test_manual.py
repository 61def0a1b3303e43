"""The manual's links, and the commands of its guides. --pin rewrites their output and plots."""

import re
import shlex
import shutil

import pytest
from project import REPO, Project

PAGES = [REPO / "README.md", REPO / "config/README.md", *sorted(REPO.glob("docs/**/*.md"))]
# The experiment that each guide plots, and the arguments of its `plot`.
PLOTS = {
    "wrong-prior": ("buggy", "rate", "histogram"),
    "missing-jacobian": ("buggy", None, "histogram"),
    "funnel": ("centred", "tau", "ecdf_difference"),
    "censoring": ("buggy", "baseline", "recovery"),
    "slow-fits": ("fixed", None, "recovery"),
    "new-sampler": ("fixed", "rate", "histogram"),
    "neural-estimator": ("mean_only", None, "histogram"),
}
CONSOLE = re.compile(r"```console\n((?:\$ .*\n)+)((?:.*\n)*?)```")


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def test_every_link_leads_somewhere_and_every_page_is_linked():
    broken, linked = [], {REPO / "README.md"}
    for page in PAGES:
        for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
            target = (page.parent / path).resolve() if path else page
            linked.add(target)
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []
    assert set(PAGES) <= linked


def test_the_readme_quotes_the_output_of_the_first_guide():
    quoted = CONSOLE.search((REPO / "README.md").read_text())
    shown = CONSOLE.search((REPO / "docs/guides/wrong-prior.md").read_text())
    assert quoted[1].endswith(shown[1])
    for line in quoted[2].splitlines():
        assert line.removesuffix("[...]") in shown[2]


def closing_text(output):
    """Without the progress before it, and the paths after it."""
    found = re.search(r"^(experiment  |Verdict:).*?(?=^Fits: |^Report: |\Z)", output, re.M | re.S)
    return found[0].strip() + "\n"


def verdict_and_cause(text):
    found = re.match(r"Verdict: (\w+)|experiment .*\n\S+ +(\w+)(?: +(model|sampler))?", text)
    return found.groups()


@pytest.mark.slow
@pytest.mark.parametrize("guide", PLOTS)
def test_the_commands_of_a_guide_give_the_verdicts_that_it_shows(guide, tmp_path, request):
    page, is_pinning = REPO / f"docs/guides/{guide}.md", request.config.getoption("--pin")
    (folder,) = re.findall(r"^cd (.*)", page.read_text(), re.MULTILINE)
    for part in ("examples", "models"):
        shutil.copytree(REPO / part, tmp_path / part, ignore=shutil.ignore_patterns("results"))
    project = Project(tmp_path / folder)

    def run(block):
        for command in block[1].splitlines():
            program, *words = shlex.split(command.removeprefix("$ "))
            output = (
                project.sbcflow(*words) if program == "sbcflow" else project.call(program, *words)
            )
        if not is_pinning:
            assert verdict_and_cause(closing_text(output)) == verdict_and_cause(block[2])
        return f"```console\n{block[1]}{closing_text(output)}```"

    text, count = CONSOLE.subn(run, page.read_text())
    assert count >= 2
    if is_pinning:
        page.write_text(text)
        name, *arguments = PLOTS[guide]
        figure = project.experiment(name).plot(*arguments)
        figure.savefig(REPO / f"docs/figures/guides/{guide}.png", dpi=120)
