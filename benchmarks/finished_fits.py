"""The memory and time of `sbcflow analyze` on a folder of fits: python benchmarks/finished_fits.py

Each fit has 4 chains of 1,000 draws of 100 quantities, in CmdStan's layout.
"""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
from measuring import measure

CHAINS, DRAWS, QUANTITIES = 4, 1000, 100
COLUMNS = ["lp__", "accept_stat__", *(f"mu.{i + 1}" for i in range(QUANTITIES))]
HEADER = f"# method = sample\n# num_samples = {DRAWS}\n{','.join(COLUMNS)}\n".encode()


def write(folder: Path, rng: np.random.Generator) -> None:
    folder.mkdir(parents=True)
    mu = rng.normal(size=QUANTITIES)
    y = rng.normal(mu)
    (folder / "truth.json").write_text(json.dumps({"mu": mu.tolist()}))
    (folder / "data.json").write_text(json.dumps({"y": y.tolist()}))
    for chain in range(1, CHAINS + 1):
        means = np.append([0, 0], y / 2)[:, None]
        draws = rng.normal(means, 0.5**0.5, (len(COLUMNS), DRAWS)).astype(np.float32)
        with (folder / f"fit_{chain}.csv").open("wb") as file:
            file.write(HEADER)
            options = pyarrow.csv.WriteOptions(include_header=False)
            pyarrow.csv.write_csv(pa.table(list(draws), COLUMNS), file, options)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fits", type=int, default=1000)
    rng = np.random.default_rng(1)
    with tempfile.TemporaryDirectory() as scratch:
        for index in range(parser.parse_args().fits):
            write(Path(scratch, "sims", f"sim_{index}"), rng)
        cost = measure("-m", "sbcflow", "analyze", f"{scratch}/sims", "--out", f"{scratch}/results")
    print(f"{cost.output}\n{cost.megabytes} MB, {cost.cpu:.0f} s of CPU")


if __name__ == "__main__":
    main()
