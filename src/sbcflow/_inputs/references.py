"""How a config names things: programs as `file:function`, and elements as `variable[index]`."""

import os
import re
from collections.abc import Iterable, Sequence
from itertools import product
from pathlib import Path

from sbcflow._workers.tracer.sitecustomize import CODE_SUFFIXES

# Formats that compiled libraries open, which Python does not hear of.
_BINARY_SUFFIXES = (
    *(".h5", ".hdf5", ".keras", ".nc", ".mat", ".parquet", ".feather", ".arrow", ".duckdb"),
    *(".safetensors", ".onnx", ".pt", ".pth", ".ckpt", ".tflite", ".gguf"),
    *(".rds", ".rda", ".rdata"),
)
_TRACED_SUFFIXES = (*CODE_SUFFIXES, *_BINARY_SUFFIXES)

# Of a variable of the data, beyond which only its summaries are looked at.
MOST_NAMED_ELEMENTS = 10
_DEEPEST_JOIN = 2
_FUNCTION = re.compile(r"(.*\.\w+):(\w+|(?<=\.[Rr]:)[\w.]+)", re.DOTALL)
_PART = re.compile(r"(:\d+)*(\.real|\.imag)?\Z")


def split_function(reference: str) -> tuple[Path, str | None]:
    """The file of a program and, if it names one, the function."""
    match = _FUNCTION.fullmatch(reference)
    return (Path(match[1]), match[2]) if match else (Path(reference), None)


def element_name(variable: str, index: tuple[int, ...]) -> str:
    """`index` counts from 0, and the name from 1."""
    return f"{variable}[{','.join(str(i + 1) for i in index)}]" if index else variable


def labelled_elements(
    variable: str, shape: Sequence[int], axes: Sequence[Sequence[object]]
) -> dict[str, str]:
    """`z[1]` may be `z[south]`. An axis whose labels only count its places is left as it is."""
    if len(axes) != len(shape):
        return {}
    numbers = [[str(i + 1) for i in range(size)] for size in shape]
    shown = []
    for labels, own in zip(axes, numbers, strict=True):
        texts = list(map(str, labels))
        if len(set(texts)) != len(own) or texts in (own, ["0", *own[:-1]]):
            texts = own
        elif set(texts) & set(own):
            # Or z[2] could mean either the second element or the one that is labelled 2.
            texts = [f'"{text}"' for text in texts]
        shown.append(texts)
    if shown == numbers:
        return {}
    pairs = zip(product(*numbers), product(*shown), strict=True)
    return {f"{variable}[{','.join(old)}]": f"{variable}[{','.join(new)}]" for old, new in pairs}


def whole_of(name: str) -> str:
    """The variable that `z.real` or `pair:1` is a part of; any other name is its own."""
    return _PART.sub("", name)


def variable_of(quantity: str) -> str:
    return quantity.partition("[")[0]


def files_named(text: str, folders: Iterable[Path]) -> list[Path]:
    """The code or binary data that a text in a user's function may be the name of."""
    if not text.lower().endswith(_TRACED_SUFFIXES):
        return []
    return [folder / text for folder in folders if os.path.isfile(folder / text)]  # noqa: PTH113


def files_among(texts: Iterable[str], folders: Sequence[Path]) -> set[Path]:
    """As `files_named`, for the words of those texts, and in any folder that one of them names."""
    words = {word for text in texts for word in (text, *re.findall(r"[\w./-]{1,200}", text))}
    names = [word for word in words if word.lower().endswith(_TRACED_SUFFIXES)]
    names = [name for name in names if not name.endswith(".py")]
    if not names:
        return set()
    places = set(folders)
    # A path may be joined from several parts.
    for _ in range(_DEEPEST_JOIN):
        joined = (place / word for place in places for word in words if word.strip("./"))
        places |= {place for place in joined if os.path.isdir(place)}  # noqa: PTH112
    return {path for name in names for path in files_named(name, places)}
