"""Says before a run whose results it replaces, or why it fits an experiment again."""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

from sbcflow import __version__
from sbcflow._cache import layout
from sbcflow._cache.atomic import read_json, strict_json
from sbcflow._cache.manifests import read_manifest
from sbcflow._digests import digest_if_present
from sbcflow._errors import listing
from sbcflow._inputs.references import split_function
from sbcflow._pipeline.graph import Fit, Rank
from sbcflow._pipeline.steps.trials import versions
from sbcflow._results.result_types import Run
from sbcflow._types import Settings

AsTyped = Callable[[Path], str]

# The settings on which an experiment's fits depend.
_OF_FITS = (
    *("model", "algorithm", "fit_engine", "simulator", "observe", "data", "seed", "options"),
    *("draws", "thin", "max_thin", "quantities", "observed", "filter", "compile", "depends_on"),
    *("first_fit", "sampler", "guide"),
)


def notice(rank: Rank, as_typed: AsTyped) -> str | None:
    folder = rank.file.on_disk.parent
    try:
        run: Run = read_json(folder / layout.RUN)
        before, now = run["settings"], strict_json(dict(rank.spec.settings), spelt=True)
        old, new = (_subject(settings, folder, as_typed) for settings in (before, now))
        if old != new:
            return (
                f"Note: {as_typed(folder)} holds the results of {old or run['engine']}, which "
                f"those of {new} will replace. To keep both, stop now and choose another --out."
            )
        if "roles" not in run or not rank.spec.fits or _has_stored_fits(rank):
            return None
        changes = [*_changed_files(run, folder, as_typed), *_changed_settings(before, now)]
        changes += _changed_versions(run, rank)
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return None
    if changes:
        return f"Fitting {rank.label} again, since {listing(changes)} changed."
    return f"Fitting {rank.label} again, since {_other_cause(rank)}."


def _subject(settings: Settings, folder: Path, as_typed: AsTyped) -> str:
    """The model, or else the fit."""
    stated = settings.get("model") or settings.get("algorithm") or ""
    file, function = split_function(stated)
    if layout.PASSED in stated:
        return str(function)
    if not function and "model" not in settings:
        return str(stated)
    return as_typed(Path(os.path.normpath(folder / file))) + (f":{function}" if function else "")


def _has_stored_fits(rank: Rank) -> bool:
    fits = Fit.at(rank.plan, rank.spec.fit, range(1), rank.spec.limits).file.on_disk.parents[1]
    return any(fits.glob(f"*.{rank.spec.fit.key}*/*.rec*"))


def _changed_files(run: Run, folder: Path, as_typed: AsTyped) -> Iterator[str]:
    for name, hash_ in run["inputs"].items():
        path = Path(os.path.normpath(folder / name))
        if layout.PASSED not in name and digest_if_present(path) != hash_:
            yield as_typed(path)


def _changed_settings(before: Settings, now: Settings) -> Iterator[str]:
    if before.get("simulator") == "derived":
        before = before | {"simulator": None}
    for key in _OF_FITS:
        if (before.get(key) or None) != (now.get(key) or None):
            is_object = layout.PASSED in str(now.get(key))
            yield f"the object passed as `{key}`" if is_object else f"`{key}`"
    if now.get("truths") not in (None, before.get("truths")):
        yield "`truths`"


def _changed_versions(run: Run, rank: Rank) -> list[str]:
    now = versions(rank.spec.fit) | {"sbcflow": __version__}
    changed = (name for name in now if run["versions"].get(name, now[name]) != now[name])
    return [f"the version of {name}" for name in changed]


def _other_cause(rank: Rank) -> str:
    manifest = read_manifest(rank.manifest)
    if not manifest or any(rank.spec.fit.key in name for name in manifest.inputs.get("fits", ())):
        return f"the cache in {layout.WORK} no longer holds its fits, or is from another release"
    return "one of its checks, a package that it uses or a file that it looked for has changed"
