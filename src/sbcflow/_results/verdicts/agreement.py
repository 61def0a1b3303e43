"""The agreement check's rows: writing them, and putting what they say into words."""

import math
from collections.abc import Iterable
from itertools import islice

import numpy as np

from sbcflow._cache.record_types import AgreementPlan, AgreementRecord
from sbcflow._results.formats import TableWriter
from sbcflow._results.result_types import AgreementLine, AgreementRun, QuantityRow, Tallied
from sbcflow._results.verdicts.extremes import FEW_PER_ROOT, Extremes
from sbcflow._results.verdicts.tally import Causes, Tally
from sbcflow._stats import conditional
from sbcflow._stats.diagnosis import rounded
from sbcflow._stats.sensitivity import detectable_errors
from sbcflow._types import Array

_PREFIX = "agreement__("
_RECORDS_PER_WRITE = 2000
# For ranks that are too low, and too high.
_SHIFTS = {
    "upwards": [
        f"the model expects {way} values than the simulator draws" for way in ("higher", "lower")
    ],
    "along": ["the model expects other values than the simulator draws"] * 2,
    "outwards": [
        f"the model expects values {side} the prior's centre than the simulator draws, as a {how} "
        "prior would"
        for side, how in (("further from", "wider"), ("nearer to", "narrower"))
    ],
}
_FINDINGS = {
    "too_narrow": "the model expects a narrower range of values than the simulator draws",
    "end_spikes": "the model finds some of its simulated values far too unlikely",
    "too_wide": "the model expects a wider range of values than the simulator draws",
}


def row_name(line: str) -> str:
    return f"{_PREFIX}{line})"


def is_agreement(row: QuantityRow) -> bool:
    return row["kind"] == "check" and row["quantity"].startswith(_PREFIX)


def write_rows(
    writer: TableWriter, plan: AgreementPlan, records: Iterable[AgreementRecord], suffix: str = ""
) -> AgreementRun:
    """Returns what run.json says of the check. `suffix` tells its rows from another's."""
    if plan["problem"]:
        return {"problem": plan["problem"], "remedy": plan.get("remedy", "")}
    rows = {}
    for line in plan["lines"]:
        own, variable = line["name"] + suffix, line["variable"]
        shown = line["name"].partition(", ")[0]
        rows[row_name(own)] = AgreementLine(
            name=shown, variable=variable, ranks="upwards" if line["oriented"] else "along"
        )
        rows[row_name(f"{own}, outwards")] = AgreementLine(
            name=shown, variable=variable, ranks="outwards"
        )
    names = np.array(list(rows), object).reshape(-1, 2)
    unusable, ruled_out, extreme = Causes(), Causes(), Causes()
    extremes = Extremes(plan)
    numbered, total = enumerate(records), 0
    while chunk := list(islice(numbered, _RECORDS_PER_WRITE)):
        total += len(chunk)
        for _, record in chunk:
            if "message" in record:
                unusable.add(record["message"])
            if "ruled_out" in record:
                ruled_out.add(record["ruled_out"])
            if "extreme" in record:
                name, value = next(iter(record["extreme"].items()))
                extreme.add(f"{name} = {value:.0e}")
            extremes.add(record)
        if ranked := [(index, record) for index, record in chunk if "table" in record]:
            writer.write(_columns(ranked, names))
    for (place, row), row_of_a_line in np.ndenumerate(names):
        if extremes.may_explain(place, row):
            rows[row_of_a_line]["rounding_may_explain"] = True
    run = AgreementRun(simulations=total)
    if unusable.total:
        run["unusable"] = Tallied(count=unusable.total, commonest=unusable.commonest)
    if ruled_out.total:
        run["ruled_out"] = Tallied(count=ruled_out.total, commonest=ruled_out.commonest)
    if extreme.total:
        run["extreme"] = Tallied(count=extreme.total, commonest=extreme.commonest)
    return run | {"untested": plan["untested"], "thorough": plan["thorough"], "rows": rows}


def _columns(ranked: list[tuple[int, AgreementRecord]], names: Array) -> dict[str, Array]:
    """`names` has the two rows of each line."""
    table = np.hstack([record["table"] for _, record in ranked])
    rank, mean, sd = table[:2].T.ravel(), table[2].repeat(2), table[3].repeat(2)
    columns = {
        "replication": np.repeat([i for i, record in ranked for _ in record["lines"]], 2),
        "quantity": names[[line for _, record in ranked for line in record["lines"]]].ravel(),
        "rank": rank,
        "max_rank": np.full(len(rank), conditional.MAX_RANK),
        "mean": mean,
        "sd": sd,
        "ties": np.zeros(len(rank)),
    }
    ruled_out = (np.isnan(table[3]) & (table[0] == 0)).repeat(2)
    columns["truth"] = np.where(ruled_out, -np.inf, 0)
    # It counts against the first row of a line, and has no place in the second.
    return {name: column[~(ruled_out & np.isnan(rank))] for name, column in columns.items()}


def is_bent(name: str, tally: Tally) -> bool:
    """Whether it lost so many extreme truths to rounding that the rest could not be uniform."""
    ranked = tally.counts.sum()
    return name.startswith(_PREFIX) and tally.unranked > FEW_PER_ROOT * math.sqrt(ranked)


def rounding_may_explain(name: str, check: AgreementRun | None) -> bool:
    line = check.get("rows", {}).get(name) if check else None
    return bool(line and line.get("rounding_may_explain"))


def describe(row: QuantityRow, tally: Tally, line: AgreementLine, level: float) -> None:
    """Adds to a row that has been judged. `level` is that of one of its tests."""
    truth, _, sd, _ = tally.kept
    row["variable"] = line["variable"]
    share = row["outside_support"] = float(np.mean(truth == -np.inf))
    if row["verdict"] == "fail":
        finding = _FINDINGS.get(row["shape"], "it does not follow the model's density")
        if row["shape"].startswith("biased"):
            finding = _SHIFTS[line["ranks"]][row["shape"] == "biased_low"]
        row["diagnosis"] = f"With the data and all other parameters held fixed, {finding}."
        if share:
            row["diagnosis"] = f"The model rules out {rounded(100 * share)}% of the true values."
        row["histogram_shape"], row["shape"] = row["shape"], "other"
        row["departure"] = conditional.departure(tally.counts)
        return
    worth = int(row["replications"] * conditional.informative_share(sd[np.isfinite(sd)]))
    # Rounded down, so that rows share the work of finding it.
    worth = int(1.25 ** math.floor(math.log(worth, 1.25))) if worth else 0
    shift = detectable_errors(worth, conditional.MAX_RANK, level)[0] if worth else math.inf
    row["diagnosis"] = f"The model and the simulator agree, but {missed(shift)}."
    row["missed_shift"] = shift


def missed(shift: float) -> str:
    if math.isinf(shift):
        return "even a large error could have been missed"
    return (
        f"an error that moves a parameter's posterior by up to {rounded(shift)} of its sd could "
        "have been missed"
    )
