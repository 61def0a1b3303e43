"""Derived simulators on posteriordb: python benchmarks/posteriordb.py CHECKOUT [PART ...]

derive  Derives both kinds for each model. Tests each one for posterior SBC in a second way: over
        its draws, the slope of the log likelihood must average zero.
agree   Gives each simulator for prior SBC to the agreement check, as if it were hand-written.
run     Runs `sbcflow check` on the models whose fits `derive` found quickest.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
import zipfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from sbcflow._config.schema import config_schema, validated
from sbcflow._engines.stanli import Stanli
from sbcflow._errors import InputError
from sbcflow._inputs.data import load_data
from sbcflow._protocol import Request

NUTS = validated({}, config_schema()["$defs"]["nuts"])
SCORED_DRAWS, BRIEF_SECONDS = 40, 0.05


def models(checkout, out):
    """Each with the smallest of its data sets, in the order of their sizes."""
    database, found = checkout / "posterior_database", {}
    for file in sorted(database.glob("posteriors/*.json")):
        posterior = json.loads(file.read_text())
        packed = database / f"data/data/{posterior['data_name']}.json.zip"
        if zipfile.is_zipfile(packed):
            with zipfile.ZipFile(packed) as archive:
                (data := out / packed.stem).write_bytes(archive.read(archive.namelist()[0]))
            found.setdefault(posterior["model_name"], []).append(data)
    chosen = {name: min(files, key=lambda f: f.stat().st_size) for name, files in found.items()}
    names = sorted(chosen, key=lambda name: (chosen[name].stat().st_size, name))
    return [(database / f"models/stan/{name}.stan", chosen[name]) for name in names]


def timed(fitter, data, draws):
    began = time.process_time()
    return fitter.fit(data, draws, 2), time.process_time() - began


def tried(derivation, data):
    """The largest |z| among the parameters, and the seconds of a usual fit unless that is slow.

    Above 6 or so, the draws are not the model's.
    """
    with tempfile.TemporaryDirectory() as scratch:
        folders = {role: Path(scratch, role) for role in derivation.programs}
        for role, folder in folders.items():
            folder.mkdir()
            (folder / "m.stan").write_text(derivation.programs[role])
            Stanli().build(folder / "m.stan", folder)
        brief = NUTS | {"iter_warmup": 150, "max_treedepth": 5}
        first = Stanli().fitter(folders["first"], "nuts", brief, False)
        output, seconds = timed(first, data, 1)
        usual = Stanli().fitter(folders["first"], "nuts", NUTS, False)
        speed = {"fit": timed(usual, data, 1000)[1]} if seconds < BRIEF_SECONDS else {}
        truth = {name: output.values[name][0, 0] for name in first.declarations.parameters}
        observer, twin = Stanli().observer(folders["simulator"]), Stanli().target(folders["model"])
        with Stanli().target(folders["first"]).given(data, 1) as posterior:
            base, slopes = posterior.locate(truth).slopes, []
        for seed in range(SCORED_DRAWS):
            drawn = observer.observe(data, truth, seed)
            with twin.given(data | {n: drawn[n] for n in derivation.outcomes}, 1) as posterior:
                slopes.append(posterior.locate(truth).slopes - base)
    slopes = np.array(slopes)
    # A slope from a rare event has no spread to judge it by.
    varied = (np.abs(slopes - np.median(slopes, axis=0)) > 1e-6).mean(axis=0) > 0.3
    z = slopes[:, varied].mean(axis=0) / slopes[:, varied].std(axis=0) * np.sqrt(SCORED_DRAWS)
    return {"score": float(np.abs(z).max(initial=0))} | speed


def derive(model, file, truths, out, longest):
    data, began = load_data([str(file)]), time.perf_counter()
    try:
        derivation = Stanli().derive(Request(model, {}, data, truths, (), NUTS))
    except InputError as refusal:
        reason = str(refusal).partition("\nHere is")[0].replace(f"{model.parent}/", "")
        return {"seconds": time.perf_counter() - began, "refused": reason}
    row = {"seconds": time.perf_counter() - began}
    row["findings"] = [f"{model.name}: {each['text']}" for each in derivation.findings]
    if truths == "posterior":
        return row | tried(derivation, data) if row["seconds"] <= longest else row
    for role in ("simulator", "model"):
        (out / f"{model.stem}.{role}.stan").write_text(derivation.programs[role])
    aliases = {alias: data[name].tolist() for alias, name in derivation.aliases.items()}
    (out / f"{model.stem}.aliases.json").write_text(json.dumps(aliases | {"unused": 0}))
    return row


def derive_all(pairs, arguments):
    for truths in ("posterior", "prior"):
        with ProcessPoolExecutor(arguments.cores) as pool:
            futures = [
                pool.submit(derive, *pair, truths, arguments.out, arguments.derived_within)
                for pair in pairs
            ]
            rows = {model.stem: f.result() for (model, _), f in zip(pairs, futures, strict=True)}
        (arguments.out / f"{truths}.json").write_text(json.dumps(rows, indent=1))
        refused = [row for row in rows.values() if "refused" in row]
        print(*(row["refused"] for row in refused), sep="\n")
        print(*(text for row in rows.values() for text in row.get("findings", ())), sep="\n")
        median, most = np.quantile([row["seconds"] for row in rows.values()], [0.5, 1])
        scores = [(round(r["score"], 1), name) for name, r in rows.items() if "score" in r]
        print(
            f"\n{truths}: {len(rows) - len(refused)} of {len(rows)} derived, in a median of "
            f"{median:.1f} s and at most {most:.0f} s. Largest |z|: {sorted(scores)[-5:]}\n",
            flush=True,
        )


def check(model, file, folder, arguments, *flags):
    command = [sys.executable, "-m", "sbcflow", "check", model, "--data", file, "--out", folder]
    began = time.perf_counter()
    command += [f"--cores={arguments.cores}", *flags]
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=arguments.limit)
    except subprocess.TimeoutExpired:
        print(f"{Path(model).stem:45} left out, as too slow", flush=True)
        return
    outcome = " ".join(done.stderr.split())[:300]
    if not done.returncode:
        summary = json.loads(next(folder.glob("*/summary.json")).read_text())
        failing = [row["quantity"] for row in summary["quantities"] if row["verdict"] == "fail"]
        outcome = f"{summary['verdict']} {failing[:4] or ''} {summary['fits']['flags'] or ''}"
        outcome += f" {summary['reason']:.200}"
    print(f"{Path(model).stem:45} {time.perf_counter() - began:4.0f} s  {outcome}", flush=True)


def agree(pairs, arguments):
    for model, file in pairs:
        simulator, lifted, aliases = (
            arguments.out / f"{model.stem}.{part}"
            for part in ("simulator.stan", "model.stan", "aliases.json")
        )
        if simulator.exists():
            flags = ("--simulator", simulator, "--data", aliases, "--no-fit", "-n", "100")
            check(lifted, file, arguments.out / "agree" / model.stem, arguments, *flags)


def run(pairs, arguments):
    rows = json.loads((arguments.out / "posterior.json").read_text())
    quick = [pair for pair in pairs if "fit" in rows.get(pair[0].stem, {})]
    for model, file in sorted(quick, key=lambda p: rows[p[0].stem]["fit"])[: arguments.models]:
        folder = arguments.out / "run" / model.stem
        check(model, file, folder, arguments, "-n", str(arguments.replications))


def main():
    parts = {"derive": derive_all, "agree": agree, "run": run}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("checkout", type=Path)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--out", type=Path, default=Path("results/posteriordb"))
    parser.add_argument("--cores", type=int, default=2)
    parser.add_argument("--only", nargs="+", metavar="MODEL")
    parser.add_argument(
        "--derived-within",
        type=float,
        default=np.inf,
        metavar="S",
        help="a model that takes longer to derive is neither tested nor run",
    )
    parser.add_argument("--models", type=int, default=32, help="that are run")
    parser.add_argument("--replications", type=int, default=200)
    parser.add_argument("--limit", type=float, default=150, help="seconds for each model")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    pairs = models(arguments.checkout, arguments.out)
    pairs = [pair for pair in pairs if not arguments.only or pair[0].stem in arguments.only]
    for part in arguments.parts:
        parts[part](pairs, arguments)


if __name__ == "__main__":
    main()
