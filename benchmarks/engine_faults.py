"""The embedded engine on random programs of loops, branches and assignments.

Each program's log density and outputs are compared with the same steps in Python.
"""

import argparse
import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from judging_programs import outcome

MEANINGS = {
    "right": "Right",
    "gap": "Refused, as the engine cannot run it",
    "fault": "Refused, as the engine computes it wrongly",
    "wrong": "Silently wrong",
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--programs", type=int, default=5000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--cores", type=int, default=2)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.programs)
    found = defaultdict(list)
    with ProcessPoolExecutor(options.cores) as pool:
        for seed, kind in zip(seeds, pool.map(outcome, seeds, chunksize=20), strict=True):
            found[kind].append(seed)
    print("| Outcome | Programs | First seeds |\n| --- | --- | --- |")
    for kind, meaning in MEANINGS.items():
        print(f"| {meaning} | {len(found[kind]):,} | {', '.join(map(str, found[kind][:10]))} |")


if __name__ == "__main__":
    main()
