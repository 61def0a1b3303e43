"""An experiment's verdicts, warnings and plotting data, from its stored tables."""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from sbcflow._analysis.checks import LOG_DENSITY, explain_failure
from sbcflow._analysis.tally import Tally, tally_fits, tally_ranks
from sbcflow._errors import listing
from sbcflow._stats.verdict import judge
from sbcflow._store import layout, results

Row = dict[str, Any]

# Mean lag-one correlation of squared deviations: that of an AR(1) chain with phi near 0.25.
_AUTOCORRELATED = 0.05
_LEAST_CONTRACTION = 0.03
_PLOTTED_POINTS = 150
# A few fits with this many times the prior's sd would swamp the contraction of all the others.
_BLOWN_UP = 10
# Even independent draws give a high R-hat now and then, when there are only a hundred.
_CHANCE_HIGH_RHAT = 0.01
_FLAG_WARNINGS = {
    "divergences": "had divergent transitions",
    "treedepth": "reached the largest tree depth",
    "low_ebfmi": "had an E-BFMI below 0.3",
    "high_rhat": "had an R-hat above 1.1",
    "thinning_cap": "reached `max_thin` with an ESS still below L",
    "iteration_limit": "stopped at the iteration limit",
    "constant": "returned one value in every draw",
    "one_outcome": "had no positive or no negative case, which makes them crude",
    "mode_not_found": "did not find the hyperparameters' mode",
    "nan": "had NaN in some quantities",
}


def summarize(folder: Path, level: float) -> None:
    run = results.read_run(folder)
    fits = tally_fits(results.read_chunks(folder, layout.FITS))
    stuck = 2 * fits["flags"].get("constant", 0) > fits["statuses"].get("ok", 0)
    tallies = [
        (kind, name, tally)
        for kind, table in (("quantity", layout.RANKS), ("check", layout.CHECKS))
        for name, tally in tally_ranks(results.read_chunks(folder, table)).items()
    ]
    rows = [_describe(*entry) for entry in tallies]
    tested = [i for i, row in enumerate(rows) if "diagnosis" not in row]
    verdicts = judge(
        [tallies[i][2].counts for i in tested],
        level,
        [stuck or _autocorrelated(tallies[i][2]) for i in tested],
    )
    for index, verdict in zip(tested, verdicts, strict=True):
        _apply(rows[index], asdict(verdict))
    outcomes = {row["verdict"] for row in rows}
    replications = run["settings"]["replications"]
    results.write_summary(
        folder,
        {
            "experiment": run["experiment"],
            "description": run["settings"].get("description", ""),
            "engine": run["engine"],
            "level": level,
            "verdict": next((v for v in ("fail", "pass") if v in outcomes), "untested"),
            "replications": replications,
            "fitted": fits["statuses"].get("ok", 0) if fits["statuses"] else replications,
            "rejection_rate": fits["rejected"] / (fits["rejected"] + replications),
            "warnings": run["warnings"] + _fit_warnings(fits) + _quantity_warnings(rows),
            "fits": fits,
            "quantities": rows,
        },
    )


def _describe(kind: str, name: str, tally: Tally) -> Row:
    ranked = int(tally.counts.sum())
    row: Row = {
        "quantity": name,
        "kind": kind,
        "replications": ranked,
        "unranked": tally.unranked,
        "max_rank": len(tally.counts) - 1,
        "verdict": "untested",
        "counts": tally.counts,
    }
    if not ranked:
        cause = "cannot be evaluated at the truth" if name == LOG_DENSITY else "is always NaN"
        row["diagnosis"] = f"Not tested: it {cause}."
    elif tally.constant == ranked:
        row["diagnosis"] = "Not tested: it is constant, the same in the truth and in every draw."
    elif kind == "quantity":
        row |= _estimates(tally)
    elif name == LOG_DENSITY:
        row["outside_support"] = float(np.mean(tally.kept[0] == -np.inf))
    return row


def _estimates(tally: Tally) -> Row:
    truth, mean, sd = tally.kept[:3, np.isfinite(tally.kept[:3]).all(axis=0)]
    if len(truth) < 2:
        return {}
    with np.errstate(all="ignore"):
        # The share of prior variance that the data explain, less the means' Monte Carlo noise.
        sane = sd <= _BLOWN_UP * truth.std()
        sane = sane if sane.mean() > 0.5 else np.ones_like(sane)
        within = np.mean(sd[sane] ** 2)
        between = max(mean[sane].var(ddof=1) - within / (len(tally.counts) - 1), 0)
        contraction = between / (between + within)
        z_score, shrinkage = (mean - truth) / sd, 1 - sd**2 / truth.var(ddof=1)
    points = {"truth": truth, "mean": mean, "z_score": z_score, "contraction": shrinkage}
    return {
        "contraction": float(contraction),
        "points": {
            name: [float(f"{value:.6g}") for value in values[:_PLOTTED_POINTS]]
            for name, values in points.items()
        },
    }


def _autocorrelated(tally: Tally) -> bool | None:
    known = tally.kept[3, np.isfinite(tally.kept[3])]
    return bool(known.mean() > _AUTOCORRELATED) if known.size else None


def _apply(row: Row, verdict: Row) -> None:
    row["verdict"] = "pass" if verdict.pop("passed") else "fail"
    row |= verdict
    if row["kind"] == "check":
        # Shapes and sizes speak of a parameter's posterior, which a check is not.
        row |= dict.fromkeys(("size", "missed_bias", "missed_sd_error"))
        if row["verdict"] == "pass":
            row["diagnosis"] = "The ranks are consistent with uniform."
        else:
            row |= {"shape": "other", "diagnosis": explain_failure(row["quantity"], row["shape"])}
            if share := row.get("outside_support"):
                row["diagnosis"] += f" The model rules out {share:.0%} of the true values."


def _fit_warnings(fits: Row) -> list[str]:
    total = sum(fits["statuses"].values())
    lost = total - fits["statuses"].get("ok", 0)
    unfitted = f"{lost:,} of {total:,} fits failed; the verdict says nothing of those data sets."
    return ([unfitted] if lost else []) + [
        f"{count:,} of {total:,} fits {_FLAG_WARNINGS.get(flag, f'were flagged {flag}')}; "
        "they are still ranked."
        for flag, count in fits["flags"].items()
        if flag != "high_rhat" or count > _CHANCE_HIGH_RHAT * total
    ]


def _quantity_warnings(rows: list[Row]) -> list[str]:
    rows = [row for row in rows if row["kind"] == "quantity"]
    findings: dict[str, Callable[[Row], Any]] = {
        "Constant, so not tested: {}.": lambda r: r["verdict"] == "untested" and r["replications"],
        "NaN in the truth or the draws left some replications unranked for {}.": (
            lambda r: r["unranked"]
        ),
        "The posterior has not contracted from the prior for {}: either the data say little "
        "about it, or the fit ignores them.": lambda r: (
            r.get("contraction", 1) < _LEAST_CONTRACTION
        ),
    }
    return [
        text.format(listing(names))
        for text, applies in findings.items()
        if (names := [row["quantity"] for row in rows if applies(row)])
    ]
