"""Checks settings against the schema, and says in plain words what is wrong."""

import copy
import math
from collections.abc import Mapping
from functools import cache
from typing import Any

import yaml
from jsonschema import Draft202012Validator, ValidationError

from sbcflow._errors import SettingError, suggest
from sbcflow._inputs.numbers import parse_number
from sbcflow._resources import ROOT

Schema = dict[str, Any]
Keys = tuple[str | int, ...]

_TYPES = {
    "integer": "a whole number",
    "number": "a number",
    "string": "text",
    "boolean": "true or false",
    "object": "a mapping of names to values",
    "array": "a list",
}
_BOUNDS = {
    "minimum": "at least {}",
    "exclusiveMinimum": "above {}",
    "maximum": "at most {}",
    "exclusiveMaximum": "below {}",
    "minItems": "of length {} or more",
    "maxItems": "of length {} or less",
    "minProperties": "of length {} or more",
    "minLength": "of length {} or more",
    "uniqueItems": "without repeats",
}
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@cache
def config_schema() -> Schema:
    text = (ROOT / "workflow" / "schemas" / "config.schema.yaml").read_text(encoding="utf-8")
    schema: Schema = yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    inlined: Schema = _inline(schema, schema["$defs"])
    return inlined


def experiment_schema(settings: Mapping[str, Any] | None = None) -> Schema:
    """Given an experiment's settings, it covers the options of their algorithm too."""
    definitions = config_schema()["$defs"]
    schema: Schema = definitions["experiment"]
    if not settings or "sampler" in settings:
        return schema
    properties = schema["properties"]
    named = settings.get("algorithm", properties["algorithm"]["default"])
    if named not in properties["algorithm"]["anyOf"][0]["enum"]:
        return schema
    return schema | {"properties": properties | {"options": definitions[named]}}


def usual_algorithm() -> str:
    """Every engine that takes a model has it."""
    return str(experiment_schema()["properties"]["algorithm"]["default"])


def targets() -> list[str]:
    return list(config_schema()["$defs"]["target"]["enum"])


def sections_by_experiment() -> list[str]:
    """The top-level sections whose keys must be the names of experiments."""
    sections = config_schema()["properties"].items()
    return [name for name, section in sections if section.get("keys") == "experiments"]


def defaults(section: str) -> dict[str, Any]:
    settings: dict[str, Any] = validated({}, config_schema()["properties"][section])
    return settings


def validated(settings: Any, schema: Schema, keys: Keys = ()) -> Any:
    """`settings` with defaults filled in and numbers such as 1e4 made whole."""
    settings = _normalise(settings, schema)
    errors = list(Draft202012Validator(schema).iter_errors(settings))
    if errors:
        # A misspelt key also leaves a required one missing, and says more.
        first = min(errors, key=lambda error: error.validator != "additionalProperties")
        raise _explain(first, keys)
    return settings


def _inline(node: Any, definitions: Schema) -> Any:
    if isinstance(node, list):
        return [_inline(item, definitions) for item in node]
    if not isinstance(node, dict):
        return node
    own = {key: _inline(value, definitions) for key, value in node.items() if key != "$ref"}
    if "$ref" not in node:
        return own
    return _inline(definitions[node["$ref"].rpartition("/")[2]], definitions) | own


def _normalise(value: Any, schema: Schema) -> Any:
    branches = schema.get("anyOf", [schema])
    types = [branch.get("type") for branch in branches]
    if isinstance(value, dict):
        properties = schema.get("properties", {})
        other = schema.get("additionalProperties") or {}
        defaults = {k: copy.deepcopy(p["default"]) for k, p in properties.items() if "default" in p}
        return {k: _normalise(v, properties.get(k, other)) for k, v in (defaults | value).items()}
    if isinstance(value, list):
        return [_normalise(item, schema.get("items", {})) for item in value]
    if "boolean" in types:
        return _BOOLEANS.get(str(value).lower(), value)
    if "integer" in types or "number" in types:
        number = parse_number(value) if isinstance(value, str) else value
        if isinstance(number, float) and not math.isfinite(number):
            # As text it is refused; as NaN it would slip through every bound.
            return str(number)
        if isinstance(number, float) and number.is_integer() and "integer" in types:
            return int(number)
        return value if number is None else number
    return value


def _explain(error: ValidationError, keys: Keys) -> SettingError:
    keys = (*keys, *error.absolute_path)
    value: Any = error.instance
    assert isinstance(error.schema, dict)
    schema: Schema = error.schema
    if error.validator == "additionalProperties":
        unknown = next(key for key in value if key not in schema["properties"])
        remedy = suggest(unknown, schema["properties"])
        return SettingError((*keys, unknown), f"unknown key '{unknown}'. {remedy}")
    if error.validator == "required":
        missing = next(key for key in schema["required"] if key not in value)
        meaning = schema["properties"][missing]["description"]
        return SettingError(keys, f"'{missing}' is missing. Add it. {meaning}")
    branches = schema.get("anyOf", [schema])
    choices = [choice for branch in branches for choice in branch.get("enum", [])]
    hint = suggest(value, choices) if choices and isinstance(value, str) else ""
    shown = "an empty value" if value is None else f"{value!r:.80}"
    expected = ", or ".join(map(_describe, branches))
    nearest = f" {hint}" if hint.endswith("?") else ""
    return SettingError(keys, f"{shown} is not valid.{nearest} It must be {expected}.")


def _describe(schema: Schema) -> str:
    if "enum" in schema:
        return " or ".join(f"'{choice}'" for choice in schema["enum"] if choice)
    if "title" in schema:
        return str(schema["title"])
    types = schema["type"] if isinstance(schema["type"], list) else [schema["type"]]
    kind = " or ".join(_TYPES[name] for name in types)
    bounds = [text.format(f"{schema[key]:,}") for key, text in _BOUNDS.items() if key in schema]
    return f"{kind}, {' and '.join(bounds)}" if bounds else kind
