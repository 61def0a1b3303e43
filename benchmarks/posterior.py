"""False alarms and power of posterior SBC, on a normal model with a conjugate prior."""

import numpy as np
from agreement import LEVEL, Table, ranks_of
from measuring import HERE, Bench, Rows, main, with_interval

from sbcflow._stats.verdict import fails

DATA = {"y": [0.3, 1.9, -0.4, 1.1, 2.5, 0.8, -1.2, 0.6, 1.4, 0.1]}
STAN = {"model": f"{HERE}/conjugate/normal.stan", "data": DATA}
EXACT = {
    "algorithm": f"{HERE}/conjugate/normal.py:fit",
    "observe": f"{HERE}/conjugate/normal.py:observe",
    "data": DATA,
    "thin": "none",
}


def rates(bench: Bench) -> Rows:
    """Each long run is judged whole, and in short experiments."""
    yield "Fit", "Whole run", "N", "Experiments", "Failed"
    for index, (name, experiment, total, n) in enumerate(
        [
            ("Exact", EXACT, 40_000, 100),
            ("NUTS, with a derived simulator", STAN, 15_000, 100),
            ("The sd of mu 40% too small", EXACT | {"options": {"scale": 0.6}}, 5000, 250),
            ("mu too high by 1 sd", EXACT | {"options": {"shift": 1}}, 5000, 250),
            ("Without the real data", EXACT | {"options": {"last": 10}}, 5000, 250),
        ]
    ):
        bench.run(str(index), experiment, total := bench.n(total), 1)
        table = Table(ranks_of(bench, str(index)))
        parts = np.arange(total // n * n).reshape(-1, n)
        failed = np.array([fails(table.counts(part), LEVEL) for part in parts])
        whole = f"{bench.experiment(str(index)).verdict} at {total:,}"
        yield name, whole, str(n), str(len(parts)), with_interval(failed)


if __name__ == "__main__":
    main(__doc__, rates)
