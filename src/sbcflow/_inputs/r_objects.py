"""R's binary files, RDS and RData, which are read without R."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sbcflow._inputs.binary import reading
from sbcflow._inputs.limits import require_few_values


def read_r_objects(raw: bytes, path: Path, classes: Mapping[str, Any] | None = None) -> Any:
    """What an RDS file holds, or an RData file's objects by name, as the rdata package has them.

    `classes` has a function for any R class, which is given its content and its attributes.
    """
    import rdata

    count, expanders = 0, dict(rdata.parser.DEFAULT_ALTREP_MAP)

    def bounded(expand: Any) -> Any:
        def within_limit(state: Any) -> Any:
            nonlocal count
            count += int(state.value[0])
            require_few_values(path, count)
            kind, values = expand(state)
            # rdata 1.1 cuts a falling range short.
            length, start, step = state.value[:3]
            return kind, (start + step * np.arange(int(length))).astype(values.dtype)

        return within_limit

    def frame(columns: Any, attributes: Any) -> Any:
        # pandas has no place for a column that is a matrix.
        if any(np.ndim(c) > 1 for c in dict(columns).values() if hasattr(c, "shape")):
            return columns
        return rdata.conversion.DEFAULT_CLASS_MAP["data.frame"](columns, attributes)

    # R stores 1:n as its two ends.
    for name in (b"compact_intseq", b"compact_realseq"):
        expanders[name] = bounded(expanders[name])
    with reading(path, "an R data file"):
        extension = ".rda" if raw.startswith(b"RD") else ".rds"
        parsed = rdata.parser.parse_data(
            raw, altrep_constructor_dict=expanders, extension=extension
        )
        _simplify(parsed.object)
        known: dict[Any, Any] = {**rdata.conversion.DEFAULT_CLASS_MAP, "data.frame": frame}
        known |= {"SBC_results": _ranks_of_all_fits, **(classes or {})}
        return rdata.conversion.convert(parsed, known, default_encoding="utf-8")


def _ranks_of_all_fits(results: Any, _: Any) -> Any:
    """A fit that failed has no rows in `stats`, and gets some with no rank."""
    import pandas as pd

    stats = results["stats"]
    key = next(name for name in ("sim_id", "dataset_id", "run_id") if name in stats)
    name = next(name for name in ("variable", "parameter") if name in stats)
    failed = sorted(set(range(1, len(results["fits"]) + 1)) - set(stats[key]))
    rows = [{key: number, name: each} for number in failed for each in stats[name].unique()]
    whole = pd.concat([stats, pd.DataFrame(rows)]) if rows else stats
    kept = (key, name, "simulated_value", "rank", "max_rank", "mean", "sd")
    whole = whole[[column for column in kept if column in whole]].sort_values(key, kind="stable")
    return whole.astype({column: str if column == name else float for column in whole})


def _attribute(node: Any, name: bytes) -> list[Any]:
    """The texts in it."""
    pair = node.attributes
    while pair is not None and pair.tag is not None:
        if _tag(pair) == name and isinstance(texts := pair.value[0].value, list):
            return [text.value for text in texts]
        pair = pair.value[1]
    return []


def _tag(node: Any) -> Any:
    symbol = node.tag and (node.tag.referenced_object or node.tag)
    return symbol and getattr(symbol.value, "value", None)


def _simplify(root: Any) -> None:
    """Takes out of the parsed file what rdata 1.1 cannot convert."""
    pending = [root]
    while pending:
        node = pending.pop()
        # Names of dimensions that are alike, as the empty ones of a `table` are.
        if _tag(node) == b"dimnames":
            node.value[0].attributes = None
        # The fits themselves, which hold code. Only their number is needed.
        if b"SBC_results" in _attribute(node, b"class"):
            for name, part in zip(_attribute(node, b"names"), node.value, strict=True):
                if name != b"stats" and part.info.type.name == "VEC":
                    nothing = replace(part, value=[], attributes=None)
                    part.value, part.attributes = [nothing] * len(part.value), None
        inner = node.value if isinstance(node.value, list | tuple) else ()
        pending += [child for child in (*inner, node.attributes) if hasattr(child, "attributes")]


def from_r(value: Any) -> Any:
    """In the types of JSON and NumPy, with None for NA. A factor is its codes, as for rstan."""
    if hasattr(value, "columns"):
        return {str(name): from_r(value[name].array) for name in value.columns}
    if isinstance(value, Mapping):
        return {str(name): from_r(item) for name, item in value.items()}
    if isinstance(value, list):
        return [from_r(item) for item in value]
    if hasattr(value, "codes"):
        value = np.ma.masked_equal(value.codes.astype(np.int64) + 1, 0)
    elif hasattr(value, "isna") and value.dtype.kind != "f":
        value = np.array(value.to_numpy(object, na_value=None)).tolist()
    if not hasattr(value, "__array__"):
        return value if isinstance(value, list | None) else repr(value)
    array = value if isinstance(value, np.ndarray) else np.asarray(value)
    if array.dtype.kind == "f":
        # R's NA is the NaN whose low word is 1954.
        bits = np.ascontiguousarray(array, np.float64).view(np.uint64) & 0xFFFFFFFF
        array = np.ma.masked_array(array, np.isnan(array) & (bits == 1954))
    if np.ma.is_masked(array):
        return array.tolist()
    return np.asarray(array)
