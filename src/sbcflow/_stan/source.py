"""A Stan program's files: found without a compiler, so that planning a run stays light."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from sbcflow._errors import InputError
from sbcflow._inputs.limits import LARGEST_SOURCE_FILE
from sbcflow._inputs.text import read_text

# As stanc reads a file before it parses any: a comment or a text hides a directive.
_DIRECTIVES = r"""
start: INCLUDE*
INCLUDE.1: /#include\s+("[^"\n]*"|<[^>\n]*>|\S+)/
%ignore /\/\/[^\n]*|\/\*.*?\*\/|"[^"\n]*"|[^#"\/]+|./s
"""
# Coarser than Stan's own tokens, so that a space which might separate two of those always counts.
_TOKEN = re.compile(
    r"""(?P<ignored>//[^\r\n]*|/\*.*?\*/|[ \t\r\n]+)
    |\#include\s+(?:"[^"\n]*"|<[^>\n]*>|\S+)|\#[^\n]*|"[^"\n]*"|[][(){},;]
    |(?:(?!//|/\*)[^][(){},;"\#\ \t\r\n])+|.""",
    re.VERBOSE | re.DOTALL,
)
# How `sbcflow derive` starts what it prints. A long name moves the line's end.
_DERIVED_HEADING = re.compile(r"\s*// Derived\b.{1,300}?whose[\s/]+mistakes[\s/]+it", re.DOTALL)
_ELSEWHERE = "If it is in another folder, list that under `compile: {include_paths: }`."


class Include(NamedTuple):
    name: str
    start: int
    end: int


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
            message += f"\n{_ELSEWHERE}"
        return message.strip()


def source_files(source: Path, include_paths: Sequence[str] = ()) -> dict[str, SourceFile]:
    """A program, then each file that it includes, by the name it is included by."""
    folders = [source.parent, *map(Path, include_paths)]
    files = {source.name: SourceFile(source, read_text(source, LARGEST_SOURCE_FILE))}
    pending = [source.name]
    while pending:
        for name, _, _ in _includes(files[pending.pop()].text):
            path = next((f / name for f in folders if (f / name).is_file()), None)
            if path and name not in files:
                files[name] = SourceFile(path, read_text(path, LARGEST_SOURCE_FILE))
                pending.append(name)
    return files


def words_of(text: str) -> list[str]:
    """The same for two programs that differ only in comments, indentation and line breaks."""
    return [token[0] for token in _TOKEN.finditer(text) if not token["ignored"]]


def data_block(source: Path, include_paths: Sequence[str]) -> list[str]:
    """The words of the program up to the end of that block. It needs no parser."""
    words = words_of("\n".join(text for _, _, text in included_lines(source, include_paths)))
    later = (
        i for i, word in enumerate(words) if word in ("transformed", "parameters", "generated")
    )
    return words[: next(later, None)]


def included_lines(source: Path, include_paths: Sequence[str] = ()) -> list[tuple[Path, int, str]]:
    """The whole program: the file, the number and the text of each line."""
    files = source_files(source, include_paths)

    def lines(names: tuple[str, ...]) -> Iterator[tuple[Path, int, str]]:
        file, start = files[names[-1]], 0
        for name, stop, end in _includes(file.text):
            before = _lines_between(file, start, stop)
            if name not in files or name in names:
                _, number, _ = before[-1]
                problem = f"{name} includes itself." if name in files else f"there is no {name}."
                raise InputError(f"{file.path}, line {number}: {problem} {_ELSEWHERE}")
            yield from before
            yield from lines((*names, name))
            start = end
        yield from _lines_between(file, start, len(file.text))

    return list(lines((source.name,)))


def _lines_between(file: SourceFile, start: int, stop: int) -> list[tuple[Path, int, str]]:
    first = file.text.count("\n", 0, start) + 1
    texts = file.text[start:stop].split("\n")
    return [(file.path, number, text) for number, text in enumerate(texts, first)]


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


def _includes(text: str) -> list[Include]:
    tokens = _lexer().lex(text) if "#include" in text else ()
    return [
        Include(each.split(None, 1)[1].strip('"<>'), each.start_pos, each.end_pos)
        for each in tokens
    ]


@cache
def _lexer() -> Any:
    from lark import Lark

    return Lark(_DIRECTIVES, parser="lalr", lexer="basic")


def has_derived_heading(path: Path) -> bool:
    return bool(_DERIVED_HEADING.match(read_text(path, LARGEST_SOURCE_FILE)))
