"""A built program: a folder that an engine fills, and a list of its files that vouches for it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sbcflow._cache.atomic import read_json, replacing, write_json
from sbcflow._errors import SbcflowError, damaged

_FOLDER = "built"


@contextmanager
def building(listing: Path) -> Iterator[Path]:
    with replacing(listing.with_name(_FOLDER)) as folder:
        folder.mkdir()
        yield folder
        files = (path for path in folder.rglob("*") if path.is_file())
        sizes = {str(path.relative_to(folder)): path.stat().st_size for path in files}
    write_json(listing, sizes)


def built_files(listing: Path) -> list[Path]:
    """Checked to be as they were built."""
    try:
        sizes = {listing.with_name(_FOLDER) / n: size for n, size in read_json(listing).items()}
    except (ValueError, AttributeError):
        raise damaged(listing) from None
    for path, size in sizes.items():
        if not path.is_file() or path.stat().st_size != size:
            raise SbcflowError(f"{path} is missing or damaged. Delete {listing} and run again.")
    return list(sizes)


def built_folder(listing: Path) -> Path:
    built_files(listing)
    return listing.with_name(_FOLDER)
