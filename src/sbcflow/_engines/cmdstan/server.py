"""One process of a compiled program, which evaluates it on data set after data set.

`server.hpp` is the other end.
"""

import os
import socket
import struct
import subprocess
import weakref
from collections.abc import Mapping
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sbcflow._engines.cmdstan.process import cannot_run, data_error, ended_by
from sbcflow._engines.cmdstan.program import Program
from sbcflow._engines.stan.data import conformed
from sbcflow._protocol import FitError, Variable
from sbcflow._types import Floats, Values

_HEAD = struct.Struct("=IIQ")


class _Request(IntEnum):
    BIND, LOCATE, DENSITIES, DENSITY_OF_VALUES, GENERATE, GRADIENT, OUTPUTS = range(7)


class Names(NamedTuple):
    """As CmdStan writes them, such as `B.2.1`."""

    coordinates: tuple[str, ...]
    parameters: tuple[str, ...]
    outputs: tuple[str, ...]


class StanError(FitError):
    """The program threw this, and its process goes on."""


class Server:
    def __init__(self, program: Program) -> None:
        self._program = program
        self._process: subprocess.Popen[bytes] | None = None

    def bind(self, data: Values, seed: int) -> Names:
        """The other requests are about this data set."""
        assert self._program.declarations
        content = _encoded(data, self._program.declarations.data)
        try:
            return _names(self._ask(_Request.BIND, content, seed))
        except StanError as error:
            raise data_error(str(error), data) from None

    def locate(self, values: Values) -> tuple[float, Floats, Floats]:
        """The log density at those values of the parameters, their point, and its slopes."""
        reply = np.frombuffer(self._ask(_Request.LOCATE, _encoded(values, self._program.outputs)))
        point, slopes = np.split(reply[1:].copy(), 2)
        return float(reply[0]), point, slopes

    def densities(self, points: Floats) -> Floats:
        content = np.asarray(points, np.float64).tobytes()
        return np.frombuffer(self._ask(_Request.DENSITIES, content)).copy()

    def gradient(self, point: Floats) -> tuple[float, Floats]:
        reply = np.frombuffer(self._ask(_Request.GRADIENT, point.tobytes()))
        return float(reply[0]), reply[1:].copy()

    def outputs(self, points: Floats, seed: int) -> Floats:
        """Of each point in turn. Those that the program fails to compute are NaN."""
        return np.frombuffer(self._ask(_Request.OUTPUTS, points.tobytes(), seed)).copy()

    def density_of_values(self, values: Floats) -> float:
        """They are in the order of `Names.parameters`."""
        content = np.asarray(values, np.float64).tobytes()
        return float(np.frombuffer(self._ask(_Request.DENSITY_OF_VALUES, content))[0])

    def generate(self, values: Values, seed: int) -> Floats:
        """All outputs, at those values of the parameters."""
        content = _encoded(values, self._program.outputs)
        return np.frombuffer(self._ask(_Request.GENERATE, content, seed)).copy()

    def _ask(self, request: _Request, content: bytes, seed: int = 0) -> bytes:
        process = self._process or self._start()
        try:
            self._socket.sendall(_HEAD.pack(request, seed, len(content)) + content)
            has_failed, _, size = _HEAD.unpack(self._read(_HEAD.size))
            reply = self._read(size)
        except (EOFError, ConnectionError):
            self._process = None
            status = process.wait()
            self._stop()
            raise FitError(ended_by(status)) from None
        if has_failed:
            raise StanError(self._program.presentable(reply.decode(errors="replace")))
        return reply

    def _read(self, size: int) -> bytes:
        content = bytearray()
        while len(content) < size:
            if not (more := self._socket.recv(size - len(content))):
                raise EOFError
            content += more
        return bytes(content)

    def _start(self) -> subprocess.Popen[bytes]:
        self._socket, theirs = socket.socketpair()
        settings = {"SBCFLOW_SERVER": str(theirs.fileno()), "STAN_NUM_THREADS": "1"}
        try:
            with theirs:
                self._process = subprocess.Popen(
                    [self._program.executable, "sample", "output", f"file={os.devnull}"],
                    env=os.environ | settings,
                    pass_fds=[theirs.fileno()],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                )
        except OSError as error:
            self._socket.close()
            raise cannot_run(self._program, error) from None
        self._stop = weakref.finalize(self, _stop, self._process, self._socket)
        return self._process


def _encoded(values: Values, declared: Mapping[str, Variable]) -> bytes:
    """Those of them that are declared."""
    parts = []
    for name, variable in declared.items():
        if name in values:
            array = np.asarray(conformed(name, values[name], variable))
            if array.dtype.kind == "O":
                raise FitError(f"'{name}' holds tuples, but is not declared so")
            if variable.integer and np.abs(array).max(initial=0) >= 2**31:
                raise FitError(f"'{name}' is declared int, but does not fit in 32 bits")
            head = (name, int(variable.integer), array.ndim, *array.shape)
            parts += [" ".join(map(str, head)).encode(), b"\n", array.astype(float).tobytes("F")]
    return b"".join(parts)


def _stop(process: subprocess.Popen[bytes], end: socket.socket) -> None:
    end.close()
    process.kill()
    process.wait()


@lru_cache(maxsize=8)
def _names(reply: bytes) -> Names:
    return Names(*(tuple(line.split()) for line in reply.decode().splitlines()))
