"""sbcflow as pip installs it, beside a clone: a quick paper from nothing, then runs with no work.

Each environment is new and borrows nothing, so this needs a package index. It installs the last
commit. Run it on an otherwise idle machine:

    python benchmarks/installed.py python3.11 python3.13
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

REPO = Path(__file__).resolve().parents[1]
REPEATS = 7
ENVIRONMENT = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}


def timed(*command, cwd=None):
    began = time.perf_counter()
    done = subprocess.run(command, cwd=cwd, env=ENVIRONMENT, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return time.perf_counter() - began


def install(python, folder, *requirement):
    timed(python, "-m", "venv", folder)
    timed(folder / "bin" / "python", "-m", "pip", "install", *requirement)
    return [folder / "bin" / "sbcflow", "paper", "--quick"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pythons", nargs="*", default=[sys.executable])
    pythons = parser.parse_args().pythons
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        timed("git", "clone", REPO, scratch / "clone")
        timed(sys.executable, "-m", "build", "--wheel", "--outdir", scratch, scratch / "clone")
        origins = {
            "clone": ["--editable", scratch / "clone"],
            "wheel": list(scratch.glob("*.whl")),
            "git": [f"git+{REPO.as_uri()}"],
        }
        print("| Python | From | Quick paper | Nothing to do | Ratio |\n|---|---|---|---|---|")
        for number, python in enumerate(pythons):
            folders = {origin: scratch / f"{origin}{number}" for origin in origins}
            commands = {o: install(python, folders[o], *origins[o]) for o in origins}
            cold = {o: timed(*commands[o], cwd=folders[o]) for o in origins}
            # In turn, so that the machine's drift falls on each alike.
            rounds = [
                {o: timed(*commands[o], cwd=folders[o]) for o in origins} for _ in range(REPEATS)
            ]
            idle = {o: statistics.median(times[o] for times in rounds) for o in origins}
            for o in origins:
                figures = f"{cold[o]:.0f} s | {idle[o]:.2f} s | {idle[o] / idle['clone']:.2f}"
                print(f"| {Path(python).name} | {o} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
