"""Fills the report's template."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypedDict

import jinja2
import numpy as np

from sbcflow import __version__
from sbcflow._cache.atomic import strict_json, write_text
from sbcflow._results import formats
from sbcflow._results.report.curves import Grid, ranges
from sbcflow._results.report.figures import describe
from sbcflow._results.result_types import QuantityRow, Run, Summary
from sbcflow._results.verdicts import comparison
from sbcflow._results.verdicts.expectations import AGREES, is_unfitted, lead, standing
from sbcflow._results.verdicts.remarks import data_sets, qualification, remarks
from sbcflow._specs import Plots, ReportSpec

_ORDER = {"fail": 0, "inconclusive": 1, "untested": 2, "pass": 3}
_DIAGNOSTICS = {
    "seconds": "Seconds per fit",
    "thin": "Thinning",
    "ess": "Least ESS",
    "rhat": "Largest R-hat",
    "divergences": "Divergences",
    "treedepth": "Deepest tree",
    "ebfmi": "Least E-BFMI",
}


class _Experiment(Summary):
    run: Run


class _Row(QuantityRow):
    experiment: str
    engine: str


class _Compared(TypedDict):
    experiments: list[_Experiment]
    quantities: list[str]


def write_report(target: Path, folder: Path, spec: ReportSpec) -> None:
    """`folder` holds the results."""
    by_name: dict[str, _Experiment] = {
        name: {**formats.read_summary(folder / name), "run": formats.read_run(folder / name)}
        for name in spec.experiments
    }
    # A failure that is expected is no news.
    experiments = sorted(
        by_name.values(), key=lambda e: (standing(e) == AGREES, _ORDER[e["verdict"]])
    )
    comparisons = [_compared([by_name[n] for n in each.experiments]) for each in spec.comparisons]
    comparisons = [each for each in comparisons if each["quantities"]]
    rows: list[_Row] = [
        {**row, "experiment": experiment["experiment"], "engine": experiment["engine"]}
        for experiment in experiments
        for row in experiment["quantities"]
    ]
    rows.sort(key=urgency)
    environment = templates()
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters |= {"p_value": _p_value, "count": "{:,}".format, "pretty": _pretty}
    environment.filters["percent"] = "{:.0%}".format
    environment.globals |= {
        "standing": standing,
        "remarks": remarks,
        "qualification": qualification,
        "data_sets": data_sets,
        "is_unfitted": is_unfitted,
        "coverage": comparison.coverage,
        "cost": comparison.cost,
        "lacking": comparison.lacking,
    }
    page = environment.get_template("page.html").render(
        experiments=experiments,
        rows=rows,
        lead=lead(list(by_name.values()), spec.reproduces, spec.figures),
        plots=strict_json(_plot_data(rows, comparisons, spec.plots)),
        figures=[describe(folder, caption, spec) for caption in spec.figures],
        citation=spec.citation,
        comparisons=comparisons,
        intervals=comparison.INTERVALS,
        diagnostics=_DIAGNOSTICS,
        band=f"{100 * spec.plots.coverage:g}%",
        version=__version__,
    )
    write_text(target, page)


def templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )


def urgency(row: QuantityRow) -> tuple[float, ...]:
    """A disagreement says most, and then a parameter, however small another check's p-value."""
    return (
        _ORDER[row["verdict"]],
        -row.get("departure", 0),
        row["kind"] == "check",
        row.get("p_value", 1),
    )


def _compared(experiments: list[_Experiment]) -> _Compared:
    return {"experiments": experiments, "quantities": comparison.quantities(experiments)}


def _plot_data(
    rows: Sequence[_Row], comparisons: Sequence[_Compared], settings: Plots
) -> dict[str, Any]:
    grids: dict[str, Grid] = {}
    bands: dict[str, Any] = {}
    quantities: list[dict[str, Any] | None] = []
    for row in rows:
        if row["verdict"] == "untested":
            quantities.append(None)
            continue
        size, counts = f"{row['replications']}/{row['max_rank']}", np.array(row["counts"])
        if size not in grids:
            grids[size] = Grid.of(row["replications"], row["max_rank"], settings)
            bands[size] = grids[size].bands(counts, settings.coverage)
        points = (
            {"points": row["points"], "ranges": ranges(row["points"])} if "points" in row else {}
        )
        by_data = {"byData": row["by_data"]} if "by_data" in row else {}
        quantities.append({"size": size, **points, **by_data, **grids[size].curves(counts)})
    place = {(row["experiment"], row["quantity"]): index for index, row in enumerate(rows)}
    overlays = [
        [
            (name, [place.get((e["experiment"], name)) for e in each["experiments"]])
            for name in each["quantities"]
        ]
        for each in comparisons
    ]
    return {"bands": bands, "quantities": quantities, "comparisons": overlays}


def _p_value(p: Any) -> str:
    if not isinstance(p, int | float):
        return ""
    return "<1e-9" if p < 1e-9 else f"{p:.0e}".replace("e-0", "e-") if p < 0.001 else f"{p:.2g}"


def _pretty(value: Any) -> str:
    text = json.dumps(value, indent=1, ensure_ascii=False)
    return text if len(text) < 20_000 else text[:20_000] + "\n(the rest is in run.json)"
