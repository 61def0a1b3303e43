"""A new Python in a process group of its own, so that a hang or a crash costs one replication."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from sbcflow._errors import SbcflowError
from sbcflow._resources import PACKAGE, launch
from sbcflow._running.channel import Channel
from sbcflow._store.records import Packed
from sbcflow._tracer.sitecustomize import WORKER

_POLL_SECONDS, _GATHER_SECONDS = 0.2, 0.1
# macOS allows a socket's path 104 bytes, and multiprocessing adds 32 to the temporary folder's.
_LONGEST_TMPDIR = 70
# For a user's exit handlers and unflushed files; a thread that goes on may not hold up the job.
_EXIT_SECONDS = 2
# Waits for its input to close, which happens however the job ends, and then clears up after it.
_GUARD = 'read line; exec "$@"'


class LostError(SbcflowError):
    """The worker had to be given up."""

    def __init__(self, status: str, message: str, seconds: float) -> None:
        super().__init__(message)
        self.status, self.seconds = status, seconds


def over_the_limit(seconds: float) -> str:
    return f"it exceeded the time limit of {seconds:g} s"


class Worker:
    def __init__(self, traced: bool) -> None:
        self.scratch = Path(tempfile.mkdtemp(prefix="sbcflow-")).resolve()
        # By the clock that dates files.
        self.began = self.scratch.stat().st_ctime_ns
        # A process rather than a thread of the worker's, which code that hangs could keep waiting.
        self._guard = subprocess.Popen(
            ["/bin/sh", "-c", _GUARD, "sh", *launch("_running.worker:guard"), self.scratch],
            stdin=subprocess.PIPE,
            process_group=0,
        )
        self.tmpdir = _within_reach_of_sockets(self.scratch)
        environment = os.environ | {WORKER: str(self.scratch), "TMPDIR": str(self.tmpdir)}
        if traced:
            paths = [str(PACKAGE / "_tracer"), os.environ.get("PYTHONPATH")]
            environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
        self._socket, theirs = socket.socketpair()
        # Replies are left to gather only while they fit, or the worker would wait for the job.
        self._gather_bytes = _room_between(theirs, self._socket)
        with theirs:
            self._process = subprocess.Popen(
                [*launch("_running.host:serve"), str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=environment,
                process_group=self._guard.pid,
            )
        self.pid = self._process.pid
        self._socket.settimeout(_POLL_SECONDS)
        self._channel = Channel(self._socket, self._check)
        self._asked, self._began, self._limit, self._gather = 0.0, 0.0, 0.0, 0.0
        self._answered, self._unanswered = 0, 0
        self._traced = traced

    def ask(self, name: str, calls: Sequence[tuple[Any, ...]], limit: float) -> None:
        """The first call makes the object `module:class`; the others name its methods."""
        self._began, self._limit, self._unanswered = time.monotonic(), limit, len(calls)
        self._asked, self._answered, self._gather = self._began, 0, 0
        with suppress(ConnectionError):
            self._channel.send((name, calls))

    def reply(self) -> Packed:
        """To the next of those calls, each of which may take `limit` seconds."""
        if self._gather and not self._channel.has_more:
            # Being woken for each quick reply would cost more than a small simulation does.
            time.sleep(self._gather)
        try:
            reply: Packed | SbcflowError = self._channel.receive()
        except (EOFError, ConnectionError):
            while True:
                self._check()
                time.sleep(0.01)
        if isinstance(reply, SbcflowError):
            self._unanswered = 0
            raise reply
        self._began = time.monotonic()
        self._answered, self._unanswered = self._answered + 1, self._unanswered - 1
        each = (self._began - self._asked) / self._answered
        size = len(reply.header) + len(reply.arrays)
        room = min(self._unanswered // 2, self._gather_bytes // size)
        self._gather = min(each * room, _GATHER_SECONDS) if each < _GATHER_SECONDS else 0
        return reply

    def close(self) -> None:
        """Ends it with all that it started."""
        # While it lives, since its children are known by their parent.
        started = _descendants(self.scratch) if self._traced else []
        if self._traced and not self._unanswered:
            with suppress(OSError):
                self._socket.shutdown(socket.SHUT_RDWR)
            deadline = time.monotonic() + _EXIT_SECONDS
            while self._process.poll() is None and time.monotonic() < deadline:
                time.sleep(0.002)
        _kill([*started, *_descendants(self.scratch)])
        with suppress(OSError):
            os.killpg(self._guard.pid, signal.SIGKILL)
        self._process.wait()
        self._guard.communicate()
        self._socket.close()
        _remove(self.scratch)

    def _check(self) -> None:
        seconds = time.monotonic() - self._began
        if (status := self._process.poll()) is not None:
            raise LostError("crash", f"the process {_ending(status)}", seconds)
        if seconds > self._limit:
            raise LostError("timeout", over_the_limit(self._limit), seconds)


def guard() -> None:
    """What a job that was killed could not do itself."""
    scratch = Path(sys.argv[1])
    try:
        _kill(_descendants(scratch))
        _remove(scratch)
    finally:
        os.killpg(0, signal.SIGKILL)


def _room_between(sender: socket.socket, receiver: socket.socket) -> int:
    """In bytes. macOS gives far less than Linux, which counts its own records against it."""
    sending = sender.getsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF)
    return min(sending, receiver.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)) // 3


def _within_reach_of_sockets(scratch: Path) -> Path:
    """That folder, or a short link to it."""
    if len(os.fsencode(scratch)) > _LONGEST_TMPDIR:
        with suppress(OSError):
            _link_to(scratch).symlink_to(scratch)
            return _link_to(scratch)
    return scratch


def _link_to(scratch: Path) -> Path:
    return Path("/tmp", f"{scratch.name}.link")


def _remove(scratch: Path) -> None:
    shutil.rmtree(scratch, ignore_errors=True)
    with suppress(OSError):
        if _link_to(scratch).readlink() == scratch:
            _link_to(scratch).unlink()


def _descendants(scratch: Path) -> list[Any]:
    """Also those that left the process group, which still show the worker's environment."""
    import psutil

    marked = []
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if process.environ().get(WORKER) == str(scratch):
                marked += [process, *process.children(recursive=True)]
    return marked


def _kill(processes: list[Any]) -> None:
    import psutil

    for process in processes:
        with suppress(psutil.Error):
            process.kill()


def _ending(exit_code: int) -> str:
    if exit_code >= 0:
        return f"exited with status {exit_code}"
    name = signal.strsignal(-exit_code) or "unknown"
    hint = ", which often means that memory ran out" if exit_code == -signal.SIGKILL else ""
    return f"died of signal {-exit_code} ({name}){hint}"
