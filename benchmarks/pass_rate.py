"""How often a correct experiment fails: a long run, cut into short ones that are judged apart."""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import Rows, print_table, with_interval

from sbcflow._cache import layout
from sbcflow._results import formats
from sbcflow._results.verdicts.rows import any_fails

LEVEL = 0.01


def failures(folder: Path, size: int) -> Iterator[bool]:
    """Each short experiment has the agreement check's rows for its own replications."""
    run = formats.read_run(folder)
    names = (layout.RANKS, layout.CHECKS, layout.COVARIATES)
    tables = {name: pd.read_parquet(folder / name) for name in names}
    parts = {name: table.groupby(table.replication // size) for name, table in tables.items()}
    for index in range(run["settings"]["replications"] // size):
        with tempfile.TemporaryDirectory() as scratch:
            for name, table in tables.items():
                part = table.iloc[parts[name].indices.get(index, [])]
                part.assign(replication=part.replication % size).to_parquet(Path(scratch, name))
            yield any_fails(Path(scratch), LEVEL, run["tests_data"], None, {})


def rows(folder: Path, sizes: list[int]) -> Rows:
    yield "N", "Experiments", "Failed"
    for size in sizes:
        failed = np.array(list(failures(folder, size)))
        yield f"{size:,}", f"{len(failed):,}", with_interval(failed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the results of one experiment")
    parser.add_argument("sizes", nargs="+", type=int, help="replications in each short experiment")
    options = parser.parse_args()
    print_table(rows(options.folder, options.sizes))


if __name__ == "__main__":
    main()
