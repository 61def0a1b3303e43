"""Decoding of text files: the one place that knows about encodings and line ends."""

import codecs
from pathlib import Path

from sbcflow._errors import InputError, suggest

MEGABYTE = 2**20
LARGEST_DATA_FILE = 512 * MEGABYTE
LARGEST_SOURCE_FILE = 16 * MEGABYTE

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def require_file(path: Path, limit: int = LARGEST_DATA_FILE) -> None:
    """Refuse a path that is missing, is not a file, or is larger than `limit` bytes."""
    if not path.exists():
        siblings = [p.name for p in path.parent.glob(f"*{path.suffix}") if p.is_file()]
        remedy = suggest(path.name, sorted(siblings)) if siblings else "Check the path."
        raise InputError(f"{path}: no such file. {remedy}")
    if not path.is_file():
        raise InputError(f"{path}: this is not a file. Name a file, not a folder or device.")
    if path.stat().st_size > limit:
        raise InputError(
            f"{path}: the file is {path.stat().st_size / MEGABYTE:,.0f} MB, above the limit of "
            f"{limit // MEGABYTE} MB for its kind. Check that it is the file you meant."
        )


def read_text(path: Path, limit: int = LARGEST_DATA_FILE) -> str:
    """The file's text with plain newlines, whether it is UTF-8, UTF-16 or UTF-32."""
    try:
        require_file(path, limit)
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}, line {line}: byte 0x{raw[error.start]:02x} is not UTF-8 or UTF-16 text. "
            "Save the file as plain text in UTF-8."
        ) from None
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Save it as plain text in UTF-8.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    if raw[:2].count(0) == 1:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8"
