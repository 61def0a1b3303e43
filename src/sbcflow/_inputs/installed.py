"""Identifies an installed package by its installer's list of files, without opening any of them."""

import hashlib
import importlib
import os
import re
import site
import sys
from collections.abc import Callable
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any, TypeVar, cast

from sbcflow import __version__
from sbcflow._digests import digest, digest_if_present

_INSTALLED = re.compile(r"(.*/(?:site|dist)-packages)/([^/.]+)")
_run_caches: list[Any] = []

F = TypeVar("F", bound=Callable[..., Any])


def per_run(function: F) -> F:
    """Caches what is found on disk, until the next run in this process starts."""
    cached = cache(function)
    _run_caches.append(cached)
    return cast(F, cached)


def forget_earlier_runs() -> None:
    importlib.invalidate_caches()
    for cached in _run_caches:
        cached.cache_clear()


@per_run
def version_of(distribution: str) -> str | None:
    # Imported here since it takes longer than all else that a job loads.
    from importlib import metadata

    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:
        return None


def installed_name(path: Path) -> str | None:
    """What `release` calls the installed package that holds `path`; None if none does."""
    match = _INSTALLED.match(str(path))
    if match is None:
        return None
    return match[2] if Path(match[1]).resolve() in _site_folders() else match[0]


def installation_dates() -> list[int]:
    """They change when a package is installed, upgraded or removed."""
    folders = [*_python_path(), *_site_folders()]
    return [folder.stat().st_mtime_ns for folder in folders if folder.is_dir()]


@per_run
def release(name: str) -> str:
    """Changes when the module `name` is upgraded, rebuilt, installed or removed.

    A name with a folder in it is looked for there; any other where a new Python would look.
    """
    folder, _, module = name.rpartition("/")
    if module == "sbcflow":
        return __version__
    places = [Path(folder)] if folder else [*_python_path(), *_site_folders()]
    for place in places:
        found = PathFinder.find_spec(module, [str(place)])
        if found and (owners := _owners(place, module)):
            return digest(owners)
        if found and found.origin:
            # Debian's packages, or code on PYTHONPATH; which place it is matters as well.
            return digest(found.origin, digest_if_present(Path(found.origin)))
    return _redirections()


@per_run
def _site_folders() -> list[Path]:
    own = [site.getusersitepackages()] if site.ENABLE_USER_SITE else []
    # The rest of sys.path depends on how this process was started.
    added = [folder for folder in sys.path if folder.endswith("-packages")]
    return list(dict.fromkeys(Path(f).resolve() for f in [*own, *site.getsitepackages(), *added]))


def _python_path() -> list[Path]:
    entries = os.environ.get("PYTHONPATH", "").split(os.pathsep)
    return [Path(entry).resolve() for entry in entries if entry]


def _owners(place: Path, module: str) -> list[str]:
    """Digests of the distributions that provide `module`."""
    starts = tuple(f"\n{module}{end}".encode() for end in "/.")
    # Most are named after their module, but sklearn, say, is installed as scikit-learn.
    for pattern in (f"{module}-*", "*"):
        listings = (_listing(record) for record in sorted(place.glob(f"{pattern}.dist-info")))
        if owning := [text for text in listings if any(start in text for start in starts)]:
            return [_content(text) for text in owning]
    return []


@per_run
def _listing(folder: Path) -> bytes:
    record = folder / "RECORD"
    return b"\n" + record.read_bytes() if record.is_file() else b""


def _content(listing: bytes) -> str:
    """Scripts, bytecode and the installer's notes differ between two copies of one release."""
    lines = (line for line in listing.splitlines() if b",sha256=" in line)
    code = sorted(line for line in lines if line[:2] != b".." and b".dist-info/" not in line)
    return hashlib.sha256(b"\n".join(code)).hexdigest()


@per_run
def _redirections() -> str:
    """Editable installations, through which a module that is found nowhere else may be."""
    patterns = ("*.pth", "__editable__*.py")
    files = (f for folder in _site_folders() for pattern in patterns for f in folder.glob(pattern))
    return digest(sorted(filter(None, map(digest_if_present, files))))
