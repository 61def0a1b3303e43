"""Bytes and text of users' files: the one place that knows of compression and encodings."""

import codecs
import importlib
import re
from pathlib import Path

from sbcflow._errors import InputError, suggest
from sbcflow._inputs.limits import LARGEST_DATA_FILE, LARGEST_UNPACKED, require_small

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PACKINGS = {"gzip": rb"\x1f\x8b", "bzip2": rb"BZh[1-9]1AY&SY", "xz": rb"\xfd7zXZ\0"}
_UNPACKERS = {"gzip": "gzip", "bzip2": "bz2", "xz": "lzma"}
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")


def require_file(path: Path, limit: int = LARGEST_DATA_FILE) -> None:
    """Refuse a path that is missing, is not a file, or is larger than `limit` bytes."""
    if not path.exists():
        siblings = [p.name for p in path.parent.glob(f"*{path.suffix}") if p.is_file()]
        remedy = suggest(path.name, sorted(siblings)) if siblings else "Check the path."
        raise InputError(f"{path}: no such file. {remedy}")
    if not path.is_file():
        raise InputError(f"{path}: this is not a file. Name a file, not a folder or device.")
    require_small(path, path.stat().st_size, limit)


def read_bytes(path: Path, limit: int = LARGEST_DATA_FILE) -> bytes:
    """Unpacked, if they are compressed."""
    try:
        require_file(path, limit)
        with path.open("rb") as file:
            start = file.read(10)
        packing = next((name for name, mark in _PACKINGS.items() if re.match(mark, start)), None)
        if packing is None:
            return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None
    limit = min(limit, LARGEST_UNPACKED[packing])
    try:
        with importlib.import_module(_UNPACKERS[packing]).open(path) as file:
            raw: bytes = file.read(limit + 1)
    except Exception as error:  # Each module has errors of its own.
        raise InputError(
            f"{path}: this {packing} file is damaged ({error}). Save it again."
        ) from None
    require_small(path, len(raw), limit, unpacked=True)
    return raw


def read_text(path: Path, limit: int = LARGEST_DATA_FILE) -> str:
    return decoded(read_bytes(path, limit), path)


def decoded(raw: bytes, path: Path, warnings: list[str] | None = None) -> str:
    """Text with plain newlines, from UTF-8, UTF-16, UTF-32 or, failing those, Windows-1252."""
    encoding = encoding_of(raw)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        text = _with_stray_bytes(raw)
        if encoding != "utf-8" or "\ufffd" in text or _CONTROL.search(text):
            raise InputError(
                f"{path}, line {line}: byte 0x{raw[error.start]:02x} is not UTF-8, UTF-16 or "
                "Windows-1252 text. Save the file as plain text in UTF-8."
            ) from None
        if warnings is not None:
            warnings.append(
                f"{path.name} is not UTF-8 (line {line}), so it was read as Windows-1252. If its "
                "letters matter, save it as UTF-8."
            )
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file. Save it as plain text in UTF-8.")
    text = text.lstrip("\ufeff").rstrip("\x1a")
    # Python's csv module on Windows, without `newline`, ends its lines in the first way.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _with_stray_bytes(raw: bytes) -> str:
    """UTF-8 where it is that, since a file may be pasted together from both."""
    escaped = raw.decode("utf-8", errors="surrogateescape")
    return escaped.translate(_WINDOWS_1252)


def encoding_of(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    if raw[:2].count(0) == 1:
        return "utf-16-be" if raw[0] == 0 else "utf-16-le"
    return "utf-8"
