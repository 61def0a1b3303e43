"""Fills the report's template."""

import base64
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from sbcflow import __version__
from sbcflow._report.curves import Grid
from sbcflow._specs import Plots
from sbcflow._store import results
from sbcflow._store.atomic import strict_json, write_text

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


def write_report(
    target: Path, folders: Sequence[Path], figures: Sequence[tuple[Path, str]], settings: Plots
) -> None:
    experiments: list[dict[str, Any]] = [
        results.read_summary(f) | {"run": results.read_run(f)} for f in folders
    ]
    experiments.sort(key=lambda experiment: _ORDER[experiment["verdict"]])
    rows = [
        row | {key: experiment[key] for key in ("experiment", "engine")}
        for experiment in experiments
        for row in experiment["quantities"]
    ]
    # A failed parameter says more than a failed check, however small the check's p-value.
    rows.sort(key=lambda r: (_ORDER[r["verdict"]], r["kind"] == "check", r.get("p_value", 1)))
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    environment.filters |= {"p_value": _p_value, "count": "{:,}".format, "pretty": _pretty}
    page = environment.get_template("page.html").render(
        experiments=experiments,
        rows=rows,
        plots=strict_json(_plot_data(rows, settings)),
        figures=[(path.stem, _embedded(path), caption) for path, caption in figures],
        diagnostics=_DIAGNOSTICS,
        band=f"{100 * settings.coverage:g}%",
        version=__version__,
    )
    write_text(target, page)


def _plot_data(rows: Sequence[dict[str, Any]], settings: Plots) -> dict[str, Any]:
    grids: dict[str, Grid] = {}
    quantities: list[dict[str, Any] | None] = []
    for row in rows:
        if row["verdict"] == "untested":
            quantities.append(None)
            continue
        size = f"{row['replications']}/{row['max_rank']}"
        if size not in grids:
            grids[size] = Grid.of(row["replications"], row["max_rank"], settings)
        curves = grids[size].curves(np.array(row["counts"]))
        quantities.append({"size": size, "points": row.get("points"), **curves})
    bands = {size: grid.bands(settings.coverage) for size, grid in grids.items()}
    return {"bands": bands, "quantities": quantities}


def _embedded(png: Path) -> dict[str, Any]:
    content = png.read_bytes()
    width, height = (int.from_bytes(content[at : at + 4], "big") for at in (16, 20))
    return {"data": base64.b64encode(content).decode(), "wide": width > 1.5 * height}


def _p_value(p: Any) -> str:
    if not isinstance(p, int | float):
        return ""
    return "<1e-9" if p < 1e-9 else f"{p:.0e}".replace("e-0", "e-") if p < 0.001 else f"{p:.2g}"


def _pretty(value: Any) -> str:
    text = json.dumps(value, indent=1, ensure_ascii=False)
    return text if len(text) < 20_000 else text[:20_000] + "\n(the rest is in run.json)"
