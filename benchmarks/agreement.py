"""The agreement check on right models and on planted bugs. Run it on an otherwise idle machine."""

from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
import yaml
from measuring import HERE, REGRESSION, Bench, Rows, main, with_interval

from sbcflow._stages import stages
from sbcflow._stats.verdict import fails

LEVEL, POWER, RESAMPLES = 0.01, 0.9, 200
# The fewest that the check is ever judged on.
SIMULATIONS = 200


def ranks_of(bench: Bench, name: str) -> pd.DataFrame:
    experiment = bench.experiment(name)
    tables = [table for table in (experiment.ranks, experiment.checks) if len(table)]
    return pd.concat(tables).dropna(subset="rank")


class Table:
    """Ranks, from which experiments are made of some of the replications."""

    def __init__(self, ranks: pd.DataFrame) -> None:
        wide = ranks.pivot(index="replication", columns="quantity", values="rank")
        self.size = ranks.replication.max() + 1
        self._columns = wide.reindex(range(self.size)).fillna(-1).to_numpy(int).T + 1
        self._bins = ranks.groupby("quantity").max_rank.max()[wide.columns] + 2

    def counts(self, replications: Any) -> list[np.ndarray]:
        pairs = zip(self._columns, self._bins, strict=True)
        tallies = (np.bincount(each[replications], minlength=bins)[1:] for each, bins in pairs)
        return [tally for tally in tallies if tally.any()]


def right_models(bench: Bench) -> Rows:
    """Each long run is judged whole, and in short experiments."""
    yield "Model", "Simulations", "Verdict", "Least adjusted p", f"Failing, of each {SIMULATIONS}"
    everything = []
    for seed, model in enumerate(sorted((HERE / "right").glob("*.stan"))):
        bench.run(model.stem, files_of(model) | {"fit": False}, bench.n(19_000), 2, seed=seed)
        table, whole = Table(ranks_of(bench, model.stem)), bench.experiment(model.stem)
        parts = np.arange(table.size // SIMULATIONS * SIMULATIONS).reshape(-1, SIMULATIONS)
        failed = [fails(table.counts(part), LEVEL) for part in parts]
        everything += failed
        least, share = whole.summary.p_adjusted.min(), f"{sum(failed)} of {len(failed)}"
        yield model.stem, f"{table.size:,}", whole.verdict, f"{least:.2g}", share
    yield "all", "", "", "", with_interval(np.array(everything))


def both(bench: Bench) -> Rows:
    """The regression by NUTS, with all checks, cut into experiments that stop early."""
    n, count = 50, bench.n(2000)
    looks = stages(n, fits=True, agreement=True, stop_early=True)
    further = looks[-1].simulations - n
    bench.run("fitted", REGRESSION, n * count, 2)
    bench.run("unfitted", REGRESSION | {"fit": False}, further * count, 2, seed=2)
    ranks = ranks_of(bench, "fitted")
    is_agreement = ranks.quantity.str.startswith("agreement__")
    fits, first, rest = map(
        Table, (ranks[~is_agreement], ranks[is_agreement], ranks_of(bench, "unfitted"))
    )

    def any_look_fails(k: int) -> bool:
        # As in a run, the simulations begin with those that are fitted.
        own, others = slice(k * n, (k + 1) * n), slice(k * further, (k + 1) * further)
        checked = list(np.add(first.counts(own), rest.counts(others)))
        return any(
            fails(checked + fits.counts(k * n + np.arange(look.fits)), LEVEL * look.share)
            for look in looks
        )

    yield "N", "Looks", "Experiments", "Failed"
    failed = np.array(list(map(any_look_fails, range(count))))
    yield str(n), str(len(looks)), f"{count:,}", with_interval(failed)


def planted_bugs(bench: Bench) -> Rows:
    """A run that stops early, against ranks alone at the N that catches the bug 9 times in 10."""
    yield "Bug", "Named first", "Stopped at", "CPU", "A fit", "N for ranks", "Their CPU", "Ratio"
    rng, ratios, named = np.random.default_rng(1), [], 0
    bugs = yaml.safe_load((HERE / "planted" / "bugs.yaml").read_text())
    for index, (title, (name, variable, old, new)) in enumerate(bugs.items()):
        right, model = HERE / "planted" / f"{name}.stan", bench.folder / f"bug{index}.stan"
        assert old in right.read_text()
        model.write_text(right.read_text().replace(old, new))
        bug = files_of(right) | {"model": str(model), "data": covariates()}
        ours = bench.run(f"early{index}", bug | {"stop_early": True}, 1000, 1, seed=index).cpu
        found = bench.experiment(f"early{index}")
        first = found.explanation.partition("disagree about ")[2].split(" ")[0].rstrip(".,")
        named += variable in (first, first.partition("[")[0])
        stop = found.provenance.get("stopped_at", {"fits": 1000, "simulations": 2000})
        n, reached, theirs, seconds = ordinary(bench, index, bug, rng)
        ratios.append(theirs / ours if found.verdict == "fail" else 0)
        over = "" if reached else "over "
        yield (
            *(title, first or "nothing", f"{stop['simulations']:,} and {stop['fits']} fits"),
            *(f"{ours:.1f} s", f"{seconds:.2f} s", f"{over}{n:,}", f"{theirs:.0f} s"),
            f"{over}{ratios[-1]:.1f}",
        )
    yield "all", f"{named} of {len(bugs)}", "", "", "", "", "", f"median {median(ratios):.1f}"


def ordinary(
    bench: Bench, index: int, bug: dict[str, Any], rng: np.random.Generator
) -> tuple[int, bool, float, float]:
    """The N, whether it has the power, the CPU time of a run at that N, and that of a fit.

    Power is that of resamples of a longer run, which overstates it and so errs against the check.
    """
    bug, name, spent = bug | {"checks": {"agreement": False}}, f"ranks{index}", []
    sizes = [round(10 * 2 ** (step / 4)) for step in range(33)]
    pool, most = 40, bench.n(1280)
    while True:
        spent.append(bench.run(name, bug, pool, 2, seed=index).cpu)
        table, seconds = Table(ranks_of(bench, name)), bench.experiment(name).fits.seconds.mean()
        for n in (n for n in sizes if n <= pool / 2 or n <= pool >= most):
            resamples = rng.integers(pool, size=(RESAMPLES, n))
            if reached := np.mean([fails(table.counts(r), LEVEL) for r in resamples]) >= POWER:
                break
        if reached or pool >= most:
            start_up = spent[0] - bench.experiment(name).fits.seconds[:40].sum()
            return n, bool(reached), start_up + n * seconds, seconds
        pool *= 2


def files_of(model: Path) -> dict[str, Any]:
    return {"model": str(model), "simulator": f"{model.parent}/simulators.py:{model.stem}"}


def covariates(n: int = 150) -> dict[str, Any]:
    rng = np.random.default_rng(1)
    x, exposure = rng.normal(size=(n, 3)), rng.uniform(0.5, 2, n)
    columns = {"X": x, "x": x[:, 0], "exposure": exposure, "group": np.arange(n) % 6 + 1}
    return {"N": n} | {name: column.tolist() for name, column in columns.items()}


if __name__ == "__main__":
    main(__doc__, right_models, both, planted_bugs)
