"""YAML and JSON, read strictly: a duplicate key is an error, and size and depth are limited."""

import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, ClassVar

import yaml

from sbcflow._errors import InputError
from sbcflow._inputs.numbers import REAL, parse_number
from sbcflow._inputs.text import LARGEST_DATA_FILE, LARGEST_SOURCE_FILE, read_text

DEEPEST_NESTING = 32
# Aliases let a small YAML file stand for any number of values.
MOST_YAML_VALUES = 5_000_000

_JSON_STRING_OR_WORD = re.compile(r'"(?:[^"\\]|\\.)*"|[-+\w.]+')


def read_mapping(path: Path) -> dict[str, Any]:
    """The top-level mapping of a `.json` file, or of any other file read as YAML."""
    is_json = path.suffix.lower() == ".json"
    text = read_text(path, LARGEST_DATA_FILE if is_json else LARGEST_SOURCE_FILE)
    try:
        document = _parse_json(text, path) if is_json else _parse_yaml(text, path)
    except RecursionError:
        raise _too_deep(path) from None
    if not isinstance(document, dict):
        found = "is empty" if document is None else "does not hold names with values"
        example = '{"name": value}' if is_json else "name: value"
        raise InputError(f"{path}: the file {found}. Write entries such as {example}.")
    _check_extent(document, path, LARGEST_DATA_FILE if is_json else MOST_YAML_VALUES)
    return document


def _parse_json(text: str, path: Path) -> Any:
    def unique(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
        mapping = {}
        for key, value in pairs:
            if key in mapping:
                raise InputError(f"{path}: the key '{key}' appears twice. Keep one of them.")
            mapping[key] = value
        return mapping

    def respell(match: re.Match[str]) -> str:
        number = parse_number(match[0])
        return match[0] if number is None else json.dumps(number)

    if not text.strip():
        return None
    try:
        return json.loads(text, object_pairs_hook=unique)
    except ValueError:
        # `Inf`, `nan` and `10_000` are not JSON, but their meaning is plain.
        text = _JSON_STRING_OR_WORD.sub(respell, text)
    try:
        return json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: this is not valid JSON ({error.msg.lower()}). "
            "Look for a missing or extra comma, quote or bracket."
        ) from None


class _Loader(yaml.SafeLoader):
    """Reads `1e4` as a number, `010` as ten, and keys, `no` and dates as plain text."""

    yaml_implicit_resolvers: ClassVar[dict[Any, Any]] = {}  # type: ignore[misc]

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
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


def _parse_yaml(text: str, path: Path) -> Any:
    try:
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


def _check_extent(document: dict[str, Any], path: Path, most_values: int) -> None:
    level: list[Any] = [document]
    for _ in range(DEEPEST_NESTING):
        most_values -= sum(map(len, level))
        if most_values < 0:
            raise InputError(
                f"{path}: the file expands to more than {MOST_YAML_VALUES:,} values. "
                "Put large data in a JSON file."
            )
        level = [
            child
            for parent in level
            for child in (parent.values() if isinstance(parent, dict) else parent)
            if isinstance(child, dict | list)
        ]
        if not level:
            return
    raise _too_deep(path)


def _too_deep(path: Path) -> InputError:
    return InputError(
        f"{path}: values are nested more than {DEEPEST_NESTING} deep, which is the limit. "
        "Look for unclosed brackets or an alias that holds itself."
    )
