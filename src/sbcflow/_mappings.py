"""Merging of nested mappings."""

from collections.abc import Mapping
from typing import Any


def merge(base: Mapping[str, Any], update: Mapping[str, Any]) -> dict[str, Any]:
    """`base` overridden by `update`, key by key at every depth."""
    return dict(base) | {
        name: merge(base[name], value)
        if isinstance(value, dict) and isinstance(base.get(name), dict)
        else value
        for name, value in update.items()
    }
