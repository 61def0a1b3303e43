"""YAML and JSON, read strictly: a duplicate key is an error, and size and depth are limited."""

import json
import re
from collections.abc import Iterable
from itertools import accumulate
from pathlib import Path
from typing import Any, ClassVar

import yaml

from sbcflow._errors import InputError
from sbcflow._inputs.limits import (
    DEEPEST_NESTING,
    LARGEST_DATA_FILE,
    LARGEST_SOURCE_FILE,
    MOST_YAML_VALUES,
    require_few_values,
)
from sbcflow._inputs.numbers import REAL, parse_number
from sbcflow._inputs.text import decoded, read_bytes

_JSON_STRING = r'"(?:[^"\\]|\\.)*+"?'
_JSON_STRING_OR_WORD = re.compile(_JSON_STRING + r"|[-+\w.]++")
_ALL_BUT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_CHUNK = 2**22
_DEPTH_CHANGES = {**dict.fromkeys(b"[{", 1), **dict.fromkeys(b"]}", -1)}
_YamlBase: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def read_mapping(path: Path, warnings: list[str] | None = None) -> dict[str, Any]:
    """The top-level mapping of a `.json` file, or of any other file read as YAML."""
    is_json = path.suffix.lower() == ".json"
    raw = read_bytes(path, LARGEST_DATA_FILE if is_json else LARGEST_SOURCE_FILE)
    if is_json:
        document = parse_json(raw, path, warnings)
    else:
        document = parse_yaml(decoded(raw, path, warnings), path)
    if not isinstance(document, dict):
        found = "is empty" if document is None else "does not hold names with values"
        example = '{"name": value}' if is_json else "name: value"
        raise InputError(f"{path}: the file {found}. Write entries such as {example}.")
    return document


def parse_json(raw: bytes, path: Path, warnings: list[str] | None = None) -> Any:
    def unique(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
        mapping = {}
        for key, value in pairs:
            if key in mapping:
                raise InputError(f"{path}: the key '{key}' appears twice. Keep one of them.")
            mapping[key] = value
        return mapping

    def respell(match: re.Match[str]) -> str:
        if match[0] == "NA":
            return "null"
        number = parse_number(match[0])
        return match[0] if number is None else json.dumps(number)

    _check_json_extent(raw, path)
    text = decoded(raw, path, warnings)
    if not text.strip():
        return None
    try:
        try:
            return json.loads(text, object_pairs_hook=unique)
        except ValueError:
            # `Inf`, `nan`, `NA` and `10_000` are not JSON, but their meaning is plain.
            return json.loads(_JSON_STRING_OR_WORD.sub(respell, text), object_pairs_hook=unique)
    except RecursionError:
        raise _too_deep(path) from None
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: this is not valid JSON ({error.msg.lower()}). "
            "Look for a missing or extra comma, quote or bracket."
        ) from None


def _check_json_extent(raw: bytes, path: Path) -> None:
    """From its bytes, since parsing it would take the very memory that the limits are to save."""
    require_few_values(path, raw.count(b","))
    depth, quoted, brackets = 0, False, 0
    for start in range(0, len(raw), _CHUNK):
        chunk = raw[start : start + _CHUNK].replace(b"\\\\", b"").replace(b'\\"', b"")
        pieces = chunk.translate(None, _ALL_BUT_STRUCTURE).split(b'"')
        structure = b"".join(pieces[quoted::2])
        quoted ^= len(pieces) % 2 == 0
        brackets += len(structure)
        require_few_values(path, brackets)
        # Innermost lists are most of it, and can go at the cost of one level.
        outer = structure.replace(b"[]", b"")
        depths = list(accumulate(map(_DEPTH_CHANGES.__getitem__, outer), initial=depth))
        if max(depths) + (len(outer) < len(structure)) > DEEPEST_NESTING:
            raise _too_deep(path)
        depth = depths[-1]


class _Loader(_YamlBase):  # type: ignore[misc]
    """Reads `1e4` as a number, `010` as ten, and keys, `no` and dates as plain text."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if not isinstance(key, yaml.ScalarNode) or key.tag.endswith(":merge"):
                continue
            if key.value in seen:
                problem = f"the key '{key.value}' appears twice. Keep one of them"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            seen.add(key.value)
            key.tag = "tag:yaml.org,2002:str"
        return super().construct_mapping(node, deep)


for _tag, _pattern in {
    "!number": REAL,
    "tag:yaml.org,2002:bool": re.compile(r"(true|false)\Z", re.IGNORECASE),
    "tag:yaml.org,2002:null": re.compile(r"(null|~|)\Z", re.IGNORECASE),
    "tag:yaml.org,2002:merge": re.compile(r"<<\Z"),
}.items():
    _Loader.add_implicit_resolver(_tag, _pattern, None)
_Loader.add_constructor("!number", lambda _, node: parse_number(node.value))


def parse_yaml(text: str, path: Path) -> Any:
    try:
        _check_yaml_extent(text, path)
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        remedy = ""
        if type(error) is not yaml.MarkedYAMLError:
            remedy = " Indent with spaces, and quote text that holds any of : # [ ] { } ,"
        raise InputError(f"{path}{line}: {error.problem}.{remedy}") from None
    except (yaml.YAMLError, ValueError) as error:
        cause = str(error).splitlines()[0]
        raise InputError(f"{path}: this is not valid YAML ({cause}). Retype that part.") from None


def _check_yaml_extent(text: str, path: Path) -> None:
    """From its events, before any alias is expanded."""
    require_few_values(path, text.count(","), MOST_YAML_VALUES)
    # The values and the levels that each anchor stands for, and of each open collection so far.
    anchors: dict[str | None, tuple[int, int]] = {}
    opened: list[tuple[str | None, int, int]] = [(None, 0, 0)]
    total = 0
    for event in yaml.parse(text, _Loader):
        size, levels = 1, 0
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, total, 0))
            # An alias inside it would have no end.
            anchors[event.anchor] = (1, DEEPEST_NESTING + 1)
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before, inner = opened.pop()
            size, levels = 0, inner + 1
            anchors[anchor] = (total - before, levels)
        elif isinstance(event, yaml.AliasEvent):
            size, levels = anchors.get(event.anchor, (1, 0))
        if levels:
            opened[-1] = (*opened[-1][:2], max(opened[-1][2], levels))
        if len(opened) - 1 + levels > DEEPEST_NESTING:
            raise _too_deep(path)
        total += size
        require_few_values(path, total, MOST_YAML_VALUES)


def _too_deep(path: Path) -> InputError:
    return InputError(
        f"{path}: values are nested more than {DEEPEST_NESTING} deep, which is the limit. "
        "Look for unclosed brackets or an alias that holds itself."
    )
