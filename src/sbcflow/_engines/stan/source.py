"""A Stan program's files: found without a compiler, so that planning a run stays light."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from sbcflow._inputs.limits import LARGEST_SOURCE_FILE
from sbcflow._inputs.text import read_text

# Also matches inside comments, which at worst adds a file that the compiler never opens.
INCLUDE = re.compile(r"""#include\s*(?:"([^"\n]+)"|'([^'\n]+)'|<([^>\n]+)>|(\S+))""")


@dataclass(frozen=True)
class SourceFile:
    path: Path
    text: str


@dataclass(frozen=True)
class Staged:
    main: Path
    # The user's file behind each copy, the main one first.
    originals: dict[Path, Path]

    def reworded(self, message: str) -> str:
        """A compiler's message, with the user's files in place of the copies."""
        for copy, original in self.originals.items():
            message = message.replace(f"'{copy}'", f"'{original}'")
        message = message.replace(str(self.main.parent), str(self.originals[self.main].parent))
        if "Could not find include file" in message:
            message += "\nIf it is in another folder, list that under `compile: {include_paths: }`."
        return message.strip()


def source_files(source: Path, include_paths: Sequence[str] = ()) -> dict[str, SourceFile]:
    """A program, then each file that it includes, by the name it is included by."""
    folders = [source.parent, *map(Path, include_paths)]
    files = {source.name: SourceFile(source, read_text(source, LARGEST_SOURCE_FILE))}
    pending = [source.name]
    while pending:
        for match in INCLUDE.finditer(files[pending.pop()].text):
            name = match[match.lastindex or 0]
            path = next((f / name for f in folders if (f / name).is_file()), None)
            if path and name not in files:
                files[name] = SourceFile(path, read_text(path, LARGEST_SOURCE_FILE))
                pending.append(name)
    return files


def stage(
    source: Path, folder: Path, include_paths: Sequence[str] = (), name: str | None = None
) -> Staged:
    """Copy a program, as `name`, and its includes into `folder` as clean UTF-8."""
    files = source_files(source, include_paths)
    main = files.pop(source.name)
    # A file that is included by an absolute path is read where it lies.
    files = {name or source.name: main} | {n: f for n, f in files.items() if n[0] != "/"}
    # Room above the main file for includes such as ../shared.stan.
    depth = max(Path(os.path.normpath(each)).parts.count("..") for each in files)
    home = folder.resolve().joinpath(*["source"] * depth)
    for each, file in files.items():
        (home / each).parent.mkdir(parents=True, exist_ok=True)
        (home / each).write_text(file.text, encoding="utf-8")
    return Staged(home / (name or source.name), {home / n: f.path for n, f in files.items()})
