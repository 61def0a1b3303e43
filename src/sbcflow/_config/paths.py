"""Which settings are paths."""

from collections.abc import Callable
from typing import Any

from sbcflow._types import Settings

_PATH_KEYS = ("results", "simulator", "model", "data", "filter", "depends_on", "observe", "conda")


def convert_paths(section: Settings, convert: Callable[[str], str]) -> Settings:
    """One section of a config with each path converted; values of a wrong type pass through."""

    def each(value: Any) -> Any:
        if isinstance(value, list):
            return [each(item) for item in value]
        return convert(value) if isinstance(value, str) and value else value

    changed = {key: each(section[key]) for key in _PATH_KEYS if key in section}
    if section.get("design", "synthetic") != "synthetic":
        changed["design"] = each(section["design"])
    if ".py:" in str(section.get("algorithm")):
        changed["algorithm"] = each(section["algorithm"])
    if isinstance(section.get("derived"), dict):
        changed["derived"] = {name: each(value) for name, value in section["derived"].items()}
    return section | changed
