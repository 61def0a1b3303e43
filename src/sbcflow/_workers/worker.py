"""A Python in a process group of its own, so that a hang or a crash costs one replication."""

import os
import selectors
import signal
import socket
import struct
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from sbcflow._cache.records import Packed
from sbcflow._errors import SbcflowError
from sbcflow._workers.channel import Channel
from sbcflow._workers.clearing_up import Footprint
from sbcflow._workers.fork_server import NUMBER, ForkServer, WorkerRequest
from sbcflow._workers.host import Request
from sbcflow._workers.logs import Log, OutputPipe
from sbcflow._workers.tracer import sitecustomize

_POLL_SECONDS, _GATHER_SECONDS = 0.2, 0.1
# For a user's exit handlers and unflushed files; a thread that goes on may not hold up the job.
_EXIT_SECONDS = 2


class Cancelled(BaseException):
    """The run is over, and this job should end."""


class LostError(SbcflowError):
    """The worker had to be given up."""

    def __init__(self, status: str, message: str, seconds: float) -> None:
        super().__init__(message)
        self.status, self.seconds = status, seconds


def over_the_limit(seconds: float) -> str:
    return f"it exceeded the time limit of {seconds:g} s"


class Worker:
    def __init__(
        self,
        server: ForkServer,
        folder: Path,
        preload: Sequence[str],
        traced: bool,
        log: Log | None,
    ) -> None:
        """Without a `log`, it prints where this process does."""
        self.server, self.footprint = server, Footprint.create(traced)
        # By the clock that dates files.
        self.began = self.footprint.scratch.stat().st_ctime_ns
        self.cancelled = threading.Event()
        # The objects that it holds, and those of them that have compiled what they need.
        self.services: set[str] = set()
        self.prepared: set[str] = set()
        self._finished: list[str] = []
        self._output = OutputPipe(log) if log else None
        self._socket, theirs = socket.socketpair()
        # Replies are left to gather only while they fit, or the worker would wait for the job.
        self._gather_bytes = _room_between(theirs, self._socket)
        request = WorkerRequest(self.footprint, folder, self._environment(traced), preload, traced)
        try:
            output = [self._output.entrance] * 2 if self._output else [1, 2]
            self._status = server.fork(request, theirs.fileno(), output)
            (self.pid,) = NUMBER.unpack(self._status.recv(NUMBER.size, socket.MSG_WAITALL))
        except (OSError, struct.error):
            self.footprint.remove()
            raise SbcflowError(
                "No worker could be started, perhaps for lack of memory. Run the same command "
                "again, with fewer --cores."
            ) from None
        finally:
            theirs.close()
            if self._output:
                os.close(self._output.entrance)
        self._exit_code: int | None = None
        self._socket.settimeout(_POLL_SECONDS)
        self._channel = Channel(self._socket, self._check)
        self._asked, self._call_began, self._limit, self._gather = 0.0, 0.0, 0.0, 0.0
        self._answered, self._unanswered = 0, 0

    def _environment(self, traced: bool) -> dict[str, str]:
        scratch, tmpdir = str(self.footprint.scratch), str(self.footprint.tmpdir)
        environment = {sitecustomize.WORKER: scratch, "TMPDIR": tmpdir}
        if traced:
            paths = [str(Path(sitecustomize.__file__).parent), self.server.python_path]
            environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
        return environment

    @property
    def is_ready(self) -> bool:
        """Whether it lives, and owes no reply."""
        return not self._unanswered and self._ended_within(0) is None

    def print_to(self, log: Log) -> None:
        if self._output:
            self._output.log = log

    def discard(self, service: str) -> None:
        self.services.discard(service)
        self._finished.append(service)

    def ask(self, service: str, name: str, calls: Sequence[tuple[Any, ...]], limit: float) -> None:
        self._call_began, self._limit, self._unanswered = time.monotonic(), limit, len(calls)
        self._asked, self._answered, self._gather = self._call_began, 0, 0
        finished, self._finished = self._finished, []
        with suppress(ConnectionError):
            self._channel.send(Request(service, name, calls, finished))

    def reply(self) -> Packed[Any]:
        """To the next of those calls, each of which may take `limit` seconds."""
        if self.cancelled.is_set():
            raise Cancelled
        if self._gather and not self._channel.has_more:
            # Being woken for each quick reply would cost more than a small simulation does.
            time.sleep(self._gather)
        try:
            reply: Packed[Any] | SbcflowError = self._channel.receive()
        except (EOFError, ConnectionError):
            while True:
                self._check()
                time.sleep(0.01)
        if isinstance(reply, SbcflowError):
            self._unanswered = 0
            raise reply
        self._call_began = time.monotonic()
        self._answered, self._unanswered = self._answered + 1, self._unanswered - 1
        each = (self._call_began - self._asked) / self._answered
        size = len(reply.header) + len(reply.arrays)
        room = min(self._unanswered // 2, self._gather_bytes // size)
        self._gather = min(each * room, _GATHER_SECONDS) if each < _GATHER_SECONDS else 0
        return reply

    def close(self) -> None:
        """Ends it with all that it started."""
        # While it lives, since its children are known by their parent.
        started = self.footprint.processes()
        if self.footprint.runs_users_code and not self._unanswered and not self.cancelled.is_set():
            with suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)
            self._ended_within(_EXIT_SECONDS)
        self.footprint.kill(self.pid, started)
        self._ended_within(_EXIT_SECONDS)
        if self._output:
            self._output.join(_EXIT_SECONDS)
        self.footprint.remove()
        self._socket.close()
        self._status.close()

    def _ended_within(self, seconds: float) -> int | None:
        """Its exit code."""
        if self._exit_code is None:
            with selectors.PollSelector() as selector:
                selector.register(self._status, selectors.EVENT_READ)
                if selector.select(seconds):
                    self._exit_code = self._read_exit_code()
        return self._exit_code

    def _read_exit_code(self) -> int:
        with suppress(OSError, struct.error):
            return int(NUMBER.unpack(self._status.recv(NUMBER.size, socket.MSG_WAITALL))[0])
        # Its server was killed.
        return -signal.SIGKILL

    def _check(self) -> None:
        seconds = time.monotonic() - self._call_began
        if self.cancelled.is_set():
            raise Cancelled
        if (exit_code := self._ended_within(0)) is not None:
            raise LostError("crash", f"the process {_ending(exit_code)}", seconds)
        if seconds > self._limit:
            raise LostError("timeout", over_the_limit(self._limit), seconds)


def _room_between(sender: socket.socket, receiver: socket.socket) -> int:
    """In bytes. macOS gives far less than Linux, which counts its own records against it."""
    sending = sender.getsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF)
    return min(sending, receiver.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)) // 3


def _ending(exit_code: int) -> str:
    if exit_code >= 0:
        return f"exited with status {exit_code}"
    name = signal.strsignal(-exit_code) or "unknown"
    hint = ", which often means that memory ran out" if exit_code == -signal.SIGKILL else ""
    return f"died of signal {-exit_code} ({name}){hint}"
