"""Messages between a job and its worker."""

import pickle
import socket
import struct
from collections.abc import Callable
from typing import Any

_SIZE = struct.Struct("<Q")


class Channel:
    """`waiting` is called whenever the socket's time-out passes, and may raise to give up.

    multiprocessing's own connections cannot give up in mid-message.
    """

    def __init__(self, end: socket.socket, waiting: Callable[[], None] = lambda: None) -> None:
        self._socket, self._waiting = end, waiting
        self._received = bytearray()

    def send(self, message: Any) -> None:
        content = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        pending = memoryview(_SIZE.pack(len(content)) + content)
        while pending:
            try:
                pending = pending[self._socket.send(pending) :]
            except TimeoutError:
                self._waiting()

    def receive(self) -> Any:
        """Raises EOFError if the other end has closed."""
        (size,) = _SIZE.unpack(self._take(_SIZE.size))
        return pickle.loads(self._take(size))

    @property
    def has_more(self) -> bool:
        return bool(self._received)

    def _take(self, size: int) -> bytearray:
        while len(self._received) < size:
            try:
                more = self._socket.recv(2**18)
            except TimeoutError:
                self._waiting()
                continue
            if not more:
                raise EOFError
            self._received += more
        taken = self._received[:size]
        del self._received[:size]
        return taken
