"""Finds the paths in a config: the values that the schema marks with `path`."""

import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sbcflow._config.schema import Keys, Schema

# Given a path, its place in the config and its schema.
Visit = Callable[[str, Keys, Schema], Any]


def at_home(path: str | os.PathLike[str]) -> Path:
    """With a leading `~` expanded. Path.expanduser would raise for a name that starts with one."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def convert_paths(settings: Any, schema: Schema, convert: Callable[[str], str]) -> Any:
    return visit_paths(settings, schema, lambda path, *_: convert(path))


def visit_paths(value: Any, schema: Schema, visit: Visit, keys: Keys = ()) -> Any:
    """`value` with each path replaced by what `visit` makes of it; wrong types pass through."""
    for branch in schema.get("anyOf", [schema]):
        if isinstance(value, str):
            if value in branch.get("enum", ()):
                return value
            if value and "path" in branch and re.search(branch.get("pattern", ""), value):
                return visit(value, keys, schema | branch)
        elif isinstance(value, list) and "items" in branch:
            return [visit_paths(item, branch["items"], visit, keys) for item in value]
        elif isinstance(value, dict) and "additionalProperties" in branch:
            known, other = branch.get("properties", {}), branch["additionalProperties"] or {}
            return {
                key: visit_paths(item, known.get(key, other), visit, (*keys, key))
                for key, item in value.items()
            }
    return value
