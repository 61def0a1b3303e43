"""A digest of an object's code and values, the same for two runs of one cell.

It leaves out only what is known to differ between those, so in doubt two digests differ.
"""

import dis
import hashlib
import re
import types
from typing import Any

from sbcflow._engines.python.packer import Packer

# Of the texts that may name files. A table of data may hold any number of others.
_LONGEST_NAME, _MOST_TEXTS = 1000, 100_000
_CLASS_ID = re.compile("[0-9a-f]{32}")
# PyTensor shares equal ones of these by chance, so they count by their value alone.
_BY_VALUE = {"pytensor.graph.op.Op", "pytensor.graph.type.Type"}


class Digester(Packer):
    def __init__(self, outer: "Digester | None" = None) -> None:
        super().__init__()
        # Of its code.
        self.files: set[str] = outer.files if outer else set()
        self.texts: set[str] = outer.texts if outer else set()
        self.imported: set[str] = outer.imported if outer else set()
        self.modules = outer.modules if outer else self.modules
        # By id; with the object, so that no id is used twice.
        self._parts: dict[int, tuple[Any, int]] = outer._parts if outer else {}
        self._root: Any = None

    def digest(self, value: Any) -> int:
        self._root = value
        self.pack(value)
        return _hash(self.written.getvalue())

    def persistent_id(self, value: Any) -> Any:
        # Whether two equal texts are one object is chance, and so is the order of a set.
        if type(value) is str:
            if len(value) < _LONGEST_NAME and len(self.texts) < _MOST_TEXTS:
                self.texts.add(value)
            return _hash(value.encode(errors="surrogatepass"))
        if type(value) in (set, frozenset) and all(type(x) in (str, int, float) for x in value):
            return [type(value), *sorted(map(repr, value))]
        if type(value).__name__.endswith("FunctionGraph"):
            return self._inner_graph(value)
        if value is not self._root and _counts_by_value(value):
            return self._digest_of_part(value)
        return None

    def reducer_override(self, value: Any) -> Any:
        reduced, own = super().reducer_override(value), getattr(value, "__dict__", {})
        if isinstance(value, type) and isinstance(reduced, tuple):
            kept = (x for x in reduced[1] if not (isinstance(x, str) and _CLASS_ID.fullmatch(x)))
            return reduced[0], tuple(kept), *reduced[2:]
        if type(value).__module__.startswith("pytensor.") and "tag" in own:
            # A graph's counters, traces and random seeds.
            left_out = {"tag", "auto_name"}
            if type(own.get("type")).__name__ == "RandomGeneratorType":
                left_out.add("container")
            state = {name: part for name, part in own.items() if name not in left_out}
            return type(value), (), state
        return reduced

    def _code(self, code: types.CodeType) -> Any:
        """Without its file and lines."""
        self.files.add(code.co_filename)
        imported = (s.argval for s in dis.get_instructions(code) if s.opname == "IMPORT_NAME")
        self.imported.update(name.partition(".")[0] for name in imported)
        self.modules.update(self.imported)
        parts = ("code", "consts", "names", "varnames", "freevars", "cellvars", "exceptiontable")
        counts = ("argcount", "posonlyargcount", "kwonlyargcount", "flags", "name")
        return tuple, ([getattr(code, f"co_{part}") for part in (*parts, *counts)],)

    def _digest_of_part(self, value: Any) -> int:
        if id(value) not in self._parts:
            # For a part that refers to itself.
            self._parts[id(value)] = value, 0
            self._parts[id(value)] = value, Digester(self).digest(value)
        return self._parts[id(value)][1]

    def _inner_graph(self, graph: Any) -> list[Any]:
        """Each output by the operations that lead to it from the inputs and from constants."""
        known = {id(each): index for index, each in enumerate(graph.inputs)}

        def of(variable: Any) -> int:
            if id(variable) not in known:
                if node := variable.owner:
                    parts = [self._digest_of_part(node.op), variable.index, *map(of, node.inputs)]
                else:
                    parts = [self._digest_of_part(getattr(variable, "data", variable))]
                known[id(variable)] = _hash(str(parts).encode())
            return known[id(variable)]

        return [
            *(self._digest_of_part(each.type) for each in graph.inputs),
            *map(of, graph.outputs),
        ]


def _counts_by_value(value: Any) -> bool:
    bases = type(value).__mro__
    return len(bases) > 2 and any(f"{b.__module__}.{b.__name__}" in _BY_VALUE for b in bases)


def _hash(content: bytes) -> int:
    return int.from_bytes(hashlib.sha256(content).digest())
