"""Work files: a sequence of records, each a JSON header and the bytes of its arrays.

A batch must grow one replication at a time, survive a kill at any byte and be read back in flat
memory. Parquet and npz cannot be appended to, and importing Arrow would double a job's start-up.
"""

import json
import math
import os
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from sbcflow._errors import SbcflowError

Record = dict[str, Any]

_SIZES = struct.Struct("<QQ")
_ARRAY = "\0array"


def encode(record: Record) -> bytes:
    blocks = bytearray()

    def set_aside(array: Any) -> Any:
        if array.ndim == 0:
            return array.item()
        reference = {_ARRAY: [array.dtype.str, array.shape, len(blocks)]}
        blocks.extend(array.tobytes())
        blocks.extend(bytes(-len(blocks) % 8))
        return reference

    header = json.dumps(record, default=set_aside).encode()
    return _SIZES.pack(len(header), len(blocks)) + header + blocks


def read_records(path: Path) -> Iterator[Record]:
    """The records of a finished file; their arrays are read-only."""
    with path.open("rb") as file:
        end = 0
        for header, size in frames(file):
            yield _decode(header, file.read(size))
            end = file.tell()
        if not end or end != path.stat().st_size:
            raise SbcflowError(f"{path} is damaged. Delete it and run again.")


def read_record(path: Path) -> Record:
    return next(read_records(path))


def frames(file: BinaryIO) -> Iterator[tuple[bytes, int]]:
    """Header and array size of each whole record from here on, with `file` at its arrays."""
    length, position = os.fstat(file.fileno()).st_size, file.tell()
    while position + _SIZES.size <= length:
        file.seek(position)
        header, arrays = _SIZES.unpack(file.read(_SIZES.size))
        position += _SIZES.size + header + arrays
        if not header or position > length:
            return
        yield file.read(header), arrays


def _decode(header: bytes, blocks: bytes) -> Record:
    # Imported here since the process that only watches progress has no use for NumPy.
    import numpy as np

    def restore(mapping: dict[str, Any]) -> Any:
        if _ARRAY not in mapping:
            return mapping
        dtype, shape, offset = mapping[_ARRAY]
        return np.frombuffer(blocks, dtype, math.prod(shape), offset).reshape(shape)

    record: Record = json.loads(header, object_hook=restore)
    return record
