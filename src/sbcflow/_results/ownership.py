"""Tells sbcflow's own results from a user's files of the same names, which are never replaced.

It goes by their content, since the cache may be gone. A file that was cut short still counts.
"""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from sbcflow._errors import InputError, listing

# In the metadata of figures, and of exported tables.
MARK, TABLE_MARK = "sbcflow", "written by sbcflow"

# The second is that of earlier releases.
_PAGE_MARKS = (b'<meta name="generator" content="sbcflow">', b"<title>Calibration report")
_PAGE_START = b'<!doctype html>\n<html lang="en">\n<head>\n'
_HEADERS = (b"quantity,replications,p_value,", b"quantity,cook_chi_squared,")
_PARQUET = b"PAR1"
# A column that only one of the first format's tables would have.
_COLUMNS = (b"autocorrelation", b"treedepth_hits")


def require_ours(files: Iterable[Path]) -> None:
    if foreign := [file for file in files if file.exists() and not is_ours(file)]:
        raise not_ours(foreign, ", or choose another results folder (--out)")


def not_ours(files: Sequence[Path], other_remedy: str) -> InputError:
    it = "it" if len(files) == 1 else "them"
    return InputError(
        f"This run would replace {listing(files)}, which sbcflow did not write. "
        f"Move or delete {it}{other_remedy}."
    )


def is_ours(file: Path) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as opened:
        head = opened.read(2000)
    if file.suffix == ".html":
        return _PAGE_START.startswith(head) or (
            head.startswith(_PAGE_START) and any(mark in head for mark in _PAGE_MARKS)
        )
    if file.suffix == ".json":
        return _may_start(re.sub(rb"\s", b"", head), b'{"format_version":')
    if file.suffix == ".csv":
        header, newline, _ = head.partition(b"\n")
        starts_rightly = any(_may_start(header, start) for start in _HEADERS)
        return starts_rightly and (header.endswith(b",engine") or not newline)
    if file.suffix == ".parquet":
        return _may_start(head, _PARQUET) and _has_our_footer(file)
    return not head or MARK.encode() in file.read_bytes() or _is_in_a_report(file)


def _may_start(head: bytes, start: bytes) -> bool:
    return head.startswith(start) or start.startswith(head)


def _has_our_footer(file: Path) -> bool:
    size = file.stat().st_size
    with file.open("rb") as opened:
        opened.seek(max(size - 8, 0))
        length, magic = int.from_bytes(opened.read(4), "little"), opened.read()
        if magic != _PARQUET:
            return True
        opened.seek(max(size - 8 - length, 0))
        footer = opened.read()
    is_marked = any(word in footer for word in (*_COLUMNS, TABLE_MARK.encode()))
    # pandas leaves its own mark in a copy that a user has made.
    return is_marked and b"pandas" not in footer


def _is_in_a_report(figure: Path) -> bool:
    """Earlier releases left no mark in a figure."""
    pages = (page for page in figure.parents[1].glob("*.html") if is_ours(page))
    is_drawn = b"Matplotlib" in figure.read_bytes() or not _is_whole(figure)
    return is_drawn and any(figure.stem.encode() in page.read_bytes() for page in pages)


def _is_whole(figure: Path) -> bool:
    content = figure.read_bytes()
    is_picture = _may_start(content, b"%PDF") or _may_start(content, b"\x89PNG")
    return not is_picture or b"%%EOF" in content[-16:] or b"IEND" in content[-16:]
