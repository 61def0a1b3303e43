"""Deletes the cached work that no current result uses."""

import os
import shutil
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path

from sbcflow._cache import layout
from sbcflow._cache.atomic import read_json
from sbcflow._cache.lock import holding_folder
from sbcflow._cache.manifests import read_manifest
from sbcflow._cache.unfinished import unfinished_keys
from sbcflow._cli.console.disk_space import in_bytes
from sbcflow._errors import InputError, as_printed, listing
from sbcflow._results.ownership import is_ours

# Without its traces, a function's old fits would pass for those of its changed files.
_ALWAYS_KEPT = (layout.LOCK, layout.PASSED_LOCK, layout.TRACES, layout.UNFINISHED)


def clean(results: Path) -> None:
    work = results / layout.WORK
    has_results = any(map(is_ours, results.glob(f"*/{layout.RUN}")))
    has_cache = (results / layout.LOCK).is_file() and (results / layout.UNFINISHED).is_dir()
    if not has_results and not has_cache:
        raise InputError(f"{results} is not a results folder. Name the --out of a run.")
    if not work.is_dir():
        print(as_printed(f"Freed 0 bytes: {results} has no cache."))
        return
    with holding_folder(results, layout.PASSED_LOCK), holding_folder(results):
        unfinished = unfinished_keys(results)
        keys = {key for each in unfinished.values() for key in each}
        used = {*_used_by_results(results), *(results / name for name in _ALWAYS_KEPT)}
        used |= {path for path in work.glob("*/*") if _has_key(path, keys)}
        if unfinished:
            used.add(results / layout.PASSED)
        before = _size(work)
        _prune(work, used, {folder for path in used for folder in path.parents})
        after = _size(work)
    print(as_printed(f"Freed {in_bytes(before - after)}. {work} still holds {in_bytes(after)}."))
    if unfinished:
        print(
            as_printed(
                f"The work on {listing(unfinished)} is kept, since that run has not finished and "
                f"can be resumed. To free that too, delete {work}; all results stay."
            )
        )


def _used_by_results(results: Path) -> Iterator[Path]:
    for path in (results / layout.MANIFESTS).glob("*/*.json"):
        manifest = read_manifest(path)
        if manifest and any((results / output).exists() for output in manifest.digests):
            yield path
            yield from (results / name for name in manifest.sizes)
    # The functions that were passed to `sbcflow.run`, which a replay needs.
    for path in results.glob(f"*/{layout.RUN}"):
        with suppress(OSError, ValueError, LookupError, TypeError):
            passed = (name for name in read_json(path)["inputs"] if layout.PASSED in name)
            yield from (results / layout.PASSED / Path(name).parent.name for name in passed)


def _has_key(path: Path, keys: Collection[str]) -> bool:
    return layout.label_and_key(path.name)[1] in keys


def _prune(folder: Path, used: Collection[Path], above_used: Collection[Path]) -> None:
    for path in folder.iterdir():
        if path in used:
            continue
        if path in above_used and path.is_dir():
            _prune(path, used, above_used)
        elif path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()


def _size(folder: Path) -> int:
    files = (Path(home, name) for home, _, names in os.walk(folder) for name in names)
    return sum(file.lstat().st_size for file in files)
