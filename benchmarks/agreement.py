"""The agreement check on right models and on planted bugs. Run it on an otherwise idle machine."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml
from measuring import HERE, REGRESSION, Bench, Rows, main, with_interval
from rank_power import sizes_for

from sbcflow._stages import stages
from sbcflow._stats.verdict import fails

LEVEL = 0.01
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
    looks = stages(n, fits=True, per_fit=4, stop_early=True)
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
    """`--no-fit --stop-early`, against fits at the N that catches the bug 9 times in 10."""
    yield "Bug", "Named first", "Simulations", "CPU", "A fit", "N for fits", "Their CPU", "Ratio"
    ratios, named, caught = [], 0, []
    bugs = yaml.safe_load((HERE / "planted" / "bugs.yaml").read_text())
    for seed, (title, (name, variable, old, new)) in enumerate(bugs.items()):
        right, model = HERE / "planted" / f"{name}.stan", bench.folder / f"bug{seed}.stan"
        assert old in right.read_text()
        model.write_text(right.read_text().replace(old, new))
        bug = files_of(right) | {"model": str(model), "data": covariates(name)}
        alone = bug | {"fit": False, "stop_early": True}
        ours = bench.run(f"early{seed}", alone, bench.n(50_000), 1, seed=seed).cpu
        found = bench.experiment(f"early{seed}")
        first = found.explanation.partition("disagree about ")[2].split(" ")[0].rstrip(".,")
        named += variable in (first, first.partition("[")[0])
        even, n = sizes_for((0.5, 0.9), right, model, covariates(name), LEVEL)
        # A real run gives the cost, and where it can be afforded, tests that N.
        tried = n if n <= bench.n(400) else 40
        ordinary = bug | {"checks": {"agreement": False}}
        spent = bench.run(f"fits{seed}", ordinary, tried, 1, seed=seed).cpu
        fitted = bench.experiment(f"fits{seed}")
        caught += [fitted.verdict == "fail"] * (tried == n)
        each = fitted.fits.seconds.mean()
        theirs = spent + each * (np.array([even, n]) - tried)
        ratios.append(theirs / ours * (found.verdict == "fail"))
        yield (
            *(title, first or "nothing", f"{found.provenance['agreement']['simulations']:,}"),
            *(f"{ours:.0f} s", f"{each:.2f} s", f"{n:,}", f"{theirs[1]:,.0f} s"),
            f"{ratios[-1][1]:.1f}",
        )
    at_half, at_most = np.median(ratios, axis=0)
    yield (
        *("all", f"{named} of {len(bugs)}", "", "", ""),
        *(f"{sum(caught)} of {len(caught)} real runs at that N fail", ""),
        f"median {at_most:.1f}; {at_half:.1f} against a power of one half",
    )


def files_of(model: Path) -> dict[str, Any]:
    return {"model": str(model), "simulator": f"{model.parent}/simulators.py:{model.stem}"}


def covariates(model: str) -> dict[str, Any]:
    """Enough rows for a fit to take a tenth of a second."""
    rng, n = np.random.default_rng(1), 300 if model == "robust" else 150
    x, exposure = rng.normal(size=(n, 3)), rng.uniform(0.5, 2, n)
    columns = {"X": x, "x": x[:, 0], "exposure": exposure, "group": np.arange(n) % 6 + 1}
    return {"N": n} | {name: column.tolist() for name, column in columns.items()}


if __name__ == "__main__":
    main(__doc__, right_models, both, planted_bugs)
