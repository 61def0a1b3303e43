"""What the text of an R file shows it to reach. The files that it opens are noted as it runs."""

import re
from pathlib import Path

from sbcflow._digests import digest, file_digest
from sbcflow._engines.base import Fingerprint
from sbcflow._inputs.limits import LARGEST_SOURCE_FILE
from sbcflow._inputs.references import files_named, split_function
from sbcflow._inputs.text import read_bytes

_QUOTED = re.compile(r"""["']([^"'\n\0]{1,200})["']""")
_PACKAGE = re.compile(r"""\b(?:library|require\w*)\(\s*["']?([A-Za-z][\w.]*)|([A-Za-z][\w.]*)::""")


def fingerprint(reference: str) -> Fingerprint:
    file, function = split_function(reference)
    texts = _texts(file)
    named = {path for text in texts.values() for path in _named(text, file.parent)} - set(texts)
    return Fingerprint(
        digest(function, list(map(file_digest, texts))), frozenset(texts), frozenset(named)
    )


def packages(file: Path) -> list[str]:
    found = (names for text in _texts(file).values() for names in _PACKAGE.findall(text))
    return sorted({"".join(names) for names in found})


def _texts(file: Path) -> dict[Path, str]:
    """Of the file, and of the R files that it names, and so on."""
    texts: dict[Path, str] = {}
    pending = [file]
    while pending:
        if (path := pending.pop()) not in texts:
            texts[path] = read_bytes(path, LARGEST_SOURCE_FILE).decode(errors="replace")
            pending += [p for p in _named(texts[path], file.parent) if p.suffix.lower() == ".r"]
    return texts


def _named(text: str, folder: Path) -> list[Path]:
    return [
        path.resolve() for name in _QUOTED.findall(text) for path in files_named(name, [folder])
    ]
