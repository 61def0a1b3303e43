"""Results that a release wrote keep opening. Never regenerate a fixture; add one per version."""

import shutil

import pandas as pd
import pytest
from project import REPO

import sbcflow
from sbcflow._results.report.page import write_report
from sbcflow._results.verdicts.summary import summarize
from sbcflow._specs import Plots, ReportSpec, SummarySpec

FORMAT_1 = REPO / "tests" / "fixtures" / "format_1"


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(FORMAT_1, tmp_path / "results") / "starter"


def test_format_1_opens_whole():
    (experiment,) = sbcflow.load(FORMAT_1).values()
    assert (experiment.verdict, experiment.warnings) == ("pass", [])
    assert experiment.provenance["format_version"] == 1
    assert experiment.provenance["settings"]["replications"] == 20
    assert experiment.ranks.shape == (40, 10)
    assert experiment.ranks["rank"].sum() == 331
    assert experiment.checks["rank"].sum() == 600
    assert experiment.fits.shape == (20, 16)
    stored = pd.read_csv(FORMAT_1 / "starter" / "summary.csv")
    pd.testing.assert_frame_equal(experiment.summary[stored.columns], stored, check_dtype=False)
    assert experiment.plot("sigma").axes[0].get_title("left") == "sigma"


def test_format_1_can_be_judged_and_reported_again(copy):
    summarize(copy, SummarySpec(0.01, 0.05))
    assert sbcflow.Experiment(copy).summary.replications.eq(20).all()
    write_report(
        copy / "report.html", copy.parent, ReportSpec((copy.name,), Plots("auto", 0.99, 200))
    )
    assert "starter: no error found" in " ".join((copy / "report.html").read_text().split())


def test_a_newer_format_or_a_damaged_file_is_refused_plainly(copy):
    (copy / "ranks.parquet").write_bytes(b"PAR1")
    with pytest.raises(sbcflow.InputError, match=r"ranks\.parquet is damaged"):
        len(sbcflow.Experiment(copy).ranks)
    (copy / "summary.json").write_text('{"format_version": 999}')
    with pytest.raises(sbcflow.InputError, match="Upgrade sbcflow"):
        sbcflow.Experiment(copy)


def test_format_1_can_be_replayed(project):
    """Its paths are relative to its place in the repository."""
    (project.folder / "models").symlink_to(REPO / "models")
    results = shutil.copytree(FORMAT_1, project.folder / "tests" / "fixtures" / "format_1")
    ranks = sbcflow.Experiment(results / "starter").ranks
    truth = ranks.query("replication == 3 and quantity == 'mu'").truth.item()
    assert f"{truth:12.5g}" in project.sbcflow("replay", results / "starter", 3)
