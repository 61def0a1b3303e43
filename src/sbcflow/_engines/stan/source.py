"""A Stan program's files: found without a compiler, so that planning a run stays light."""

import os
import re
from pathlib import Path

from sbcflow._inputs.limits import LARGEST_SOURCE_FILE
from sbcflow._inputs.text import read_text

# Also matches inside comments, which at worst adds a file that the compiler never opens.
_INCLUDE = re.compile(r"""#include\s*(?:"([^"\n]+)"|'([^'\n]+)'|<([^>\n]+)>|(\S+))""")


def source_files(source: Path) -> dict[str, str]:
    """The text of a program, then of each file that it includes, by the name it is included by."""
    texts = {source.name: read_text(source, LARGEST_SOURCE_FILE)}
    pending = [source.name]
    while pending:
        for match in _INCLUDE.finditer(texts[pending.pop()]):
            name = match[match.lastindex or 0]
            if name not in texts and (source.parent / name).is_file():
                texts[name] = read_text(source.parent / name, LARGEST_SOURCE_FILE)
                pending.append(name)
    return texts


def stage(source: Path, folder: Path) -> Path:
    """Copy a program and its includes into `folder` as clean UTF-8; return the main file."""
    texts = {n: text for n, text in source_files(source).items() if not Path(n).is_absolute()}
    # Room above the main file for includes such as ../shared.stan.
    depth = max(Path(os.path.normpath(name)).parts.count("..") for name in texts)
    home = folder.joinpath(*["source"] * depth)
    for name, text in texts.items():
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).write_text(text, encoding="utf-8")
    return home / source.name
