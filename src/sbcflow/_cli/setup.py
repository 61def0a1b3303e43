"""`init` and `doctor`: getting started."""

import shlex
import shutil
from pathlib import Path

from sbcflow._engines.registry import ENGINES
from sbcflow._errors import InputError, listing
from sbcflow._resources import ROOT


def init(folder: Path) -> None:
    files = sorted((ROOT / "models" / "starter").iterdir())
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Name a folder.")
    if taken := [file.name for file in files if (folder / file.name).exists()]:
        raise InputError(f"{folder} already has {listing(taken)}. Name a new or empty folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for file in files:
        shutil.copyfile(file, folder / file.name)
    print(f"Wrote {listing(file.name for file in files)}. Next:\n")
    print(f"  cd {shlex.quote(str(folder))}\n  sbcflow run sbcflow.yaml")


def doctor() -> None:
    choices = {
        f"{engine.family}: {engine.choice}" if engine.choice else engine.family: engine
        for engine in ENGINES.values()
    }
    width = max(map(len, choices))
    for choice, engine in choices.items():
        if problem := engine.problem():
            print(f"{choice:{width}}  missing  {problem}")
        elif versions := engine.versions():
            print(f"{choice:{width}}  ready    {', '.join(map(' '.join, versions.items()))}")
