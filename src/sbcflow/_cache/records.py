"""Work files: a sequence of records, each a JSON header, the bytes of its arrays and a checksum.

A batch must grow one replication at a time, survive a kill at any byte and be read back in flat
memory. Parquet and npz cannot be appended to, and importing Arrow would double a job's start-up.
"""

import json
import math
import os
import struct
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO, Generic, TypeVar

from sbcflow._errors import damaged

# One of the kinds in record_types.py, or the reply of a worker.
R = TypeVar("R", bound=Mapping[str, Any], covariant=True)

_SIZES = struct.Struct("<QQ")
# The replication, the checksum of what the record was made from, and a checksum of all of it.
_TRAILER = struct.Struct("<QII")
_ARRAY = "\0array"


@dataclass(frozen=True)
class Packed(Generic[R]):
    """A record as bytes, which a job can pass on and store without loading NumPy."""

    header: bytes
    arrays: bytes

    @cached_property
    def head(self) -> R:
        """The record, with placeholders for its arrays."""
        head: R = json.loads(self.header)
        return head

    @cached_property
    def checksum(self) -> int:
        return zlib.crc32(self.arrays, zlib.crc32(self.header))

    def unpack(self) -> R:
        """Its arrays are read-only."""
        import numpy as np

        def restore(mapping: dict[str, Any]) -> Any:
            if _ARRAY not in mapping:
                return mapping
            dtype, shape, offset = mapping[_ARRAY]
            return np.frombuffer(self.arrays, dtype, math.prod(shape), offset).reshape(shape)

        record: R = json.loads(self.header, object_hook=restore)
        return record


@dataclass(frozen=True)
class Entry(Generic[R]):
    """A record in a file."""

    record: Packed[R]
    replication: int = 0
    # The checksum of the record that it was made from, as a fit is from a data set.
    basis: int = 0

    def __bytes__(self) -> bytes:
        header, arrays = self.record.header, self.record.arrays
        sizes = _SIZES.pack(len(header), len(arrays) + _TRAILER.size)
        return sizes + header + arrays + self.trailer()

    def trailer(self) -> bytes:
        whole = zlib.crc32(_TRAILER.pack(self.replication, self.basis, self.record.checksum))
        return _TRAILER.pack(self.replication, self.basis, whole)


def pack(record: Mapping[str, Any]) -> Packed[Any]:
    blocks = bytearray()

    def set_aside(array: Any) -> Any:
        if array.ndim == 0:
            return array.item()
        reference = {_ARRAY: [array.dtype.str, array.shape, len(blocks)]}
        blocks.extend(array.tobytes())
        blocks.extend(bytes(-len(blocks) % 8))
        return reference

    return Packed(json.dumps(record, default=set_aside).encode(), bytes(blocks))


def whole_entries(file: BinaryIO) -> Iterator[Entry[Any]]:
    """The entries from here up to the first that is not whole, where `file` is left."""
    for start, header, size in frames(file):
        arrays, trailer = file.read(size - _TRAILER.size), file.read(_TRAILER.size)
        entry: Entry[Any] = Entry(Packed(header, arrays), *_TRAILER.unpack(trailer)[:2])
        if entry.trailer() != trailer:
            file.seek(start)
            return
        yield entry


def frames(file: BinaryIO) -> Iterator[tuple[int, bytes, int]]:
    """The start and header of each entry from here on, and the size of the rest, left unread."""
    length, start = os.fstat(file.fileno()).st_size, file.tell()
    while start + _SIZES.size <= length:
        file.seek(start)
        header, rest = _SIZES.unpack(file.read(_SIZES.size))
        end = start + _SIZES.size + header + rest
        if not header or rest < _TRAILER.size or end > length:
            break
        yield start, file.read(header), rest
        start = end
    file.seek(start)


def read_entries(path: Path, count: int | None = None) -> Iterator[Entry[Any]]:
    """Those of a finished file, which should hold `count` of them."""
    with path.open("rb") as file:
        found = 0
        for entry in whole_entries(file):
            found += 1
            yield entry
        if file.read(1) or not found or count not in (None, found):
            raise damaged(path)


def read_records(path: Path) -> Iterator[Any]:
    return (entry.record.unpack() for entry in read_entries(path))
