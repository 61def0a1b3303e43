"""A process that imports what workers need once, and forks each of them.

It also clears up after its owner, however that ends. multiprocessing's fork server would not do:
there is only one for each program, whatever the environment, and it runs the main script again.
"""

import ctypes
import gc
import importlib
import os
import selectors
import signal
import socket
import struct
import subprocess
import sys
import threading
import weakref
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sbcflow._resources import launch
from sbcflow._workers.channel import Channel
from sbcflow._workers.clearing_up import MARK, MARK_LENGTH, Footprint

# A worker's process id, and later its exit code.
NUMBER = struct.Struct("<q")
_POLL_SECONDS = 0.5


@dataclass(frozen=True)
class WorkerRequest:
    footprint: Footprint
    folder: Path
    # Added to the server's.
    environment: Mapping[str, str]
    # Modules for the server to import first. None of them may start a thread, as JAX and Arrow do.
    preload: Sequence[str]
    traced: bool


class ForkServer:
    """It ends with the last reference to this object."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        self._control, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [*launch("_workers.fork_server:serve"), str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env={**environment, MARK: "-" * MARK_LENGTH},
                cwd="/",
                process_group=0,
            )
        self.python_path = environment.get("PYTHONPATH")
        self._sending = threading.Lock()
        weakref.finalize(self, _stop, self._control, self._process, os.getpid())

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def fork(self, request: WorkerRequest, channel: int, output: Sequence[int]) -> socket.socket:
        """`output` is the worker's stdout and stderr. Two of `NUMBER` arrive on the socket."""
        status, theirs = socket.socketpair()
        with theirs, self._sending:
            socket.send_fds(self._control, [b"."], [theirs.fileno(), channel, *output])
        Channel(status).send(request)
        return status


def _stop(control: socket.socket, process: subprocess.Popen[bytes], owner: int) -> None:
    if os.getpid() == owner:
        with control, suppress(OSError):
            control.shutdown(socket.SHUT_RDWR)
        process.wait()


def serve() -> None:
    """In the server. Only a worker returns from the loop, and then ends as any Python does."""
    from sbcflow._workers import host

    # Imports make many objects and no garbage, and a collection in a fork would copy them all.
    gc.disable()
    request, (channel, stdout, stderr) = _Loop(int(sys.argv.pop())).until_forked()
    gc.freeze()
    gc.enable()
    _overwrite_mark(request.footprint.mark)
    for source, target in ((stdout, 1), (stderr, 2)):
        os.dup2(source, target)
        os.close(source)
    os.environ.update(request.environment)
    os.chdir(request.folder)
    host.serve(channel, request.traced)


class _Loop:
    def __init__(self, control: int) -> None:
        self._control, self._owner = socket.socket(fileno=control), os.getppid()
        # Those whose owner has yet to clear up after them, by their status socket.
        self._workers: dict[socket.socket, tuple[int, Footprint]] = {}
        self._woken, self._waker = socket.socketpair()
        self._waker.setblocking(False)
        signal.set_wakeup_fd(self._waker.fileno(), warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        self._selector = selectors.PollSelector()
        for end in (self._control, self._woken):
            self._selector.register(end, selectors.EVENT_READ)

    def until_forked(self) -> tuple[WorkerRequest, list[int]]:
        with suppress(EOFError, KeyboardInterrupt):
            while os.getppid() == self._owner:
                ready = [key.fileobj for key, _ in self._selector.select(_POLL_SECONDS)]
                if self._woken in ready:
                    self._woken.recv(4096)
                self._report_exits()
                for status in self._workers.keys() & ready:
                    self._release(status)
                if self._control in ready and (forked := self._fork()):
                    return forked
        for status, (pid, _) in list(self._workers.items()):
            self._release(status)
            with suppress(ChildProcessError):
                os.waitpid(pid, 0)
        os._exit(0)

    def _fork(self) -> tuple[WorkerRequest, list[int]] | None:
        _, descriptors, _, _ = socket.recv_fds(self._control, 1, 4)
        if not descriptors:
            raise EOFError
        status = socket.socket(fileno=descriptors.pop(0))
        request: WorkerRequest = Channel(status).receive()
        for module in request.preload:
            # The worker will meet the same error, and can report it.
            with suppress(Exception):
                importlib.import_module(module)
        if (pid := os.fork()) == 0:
            self._leave_to_worker(status)
            return request, descriptors
        with suppress(OSError):
            os.setpgid(pid, pid)
            status.sendall(NUMBER.pack(pid))
        self._workers[status] = pid, request.footprint
        self._selector.register(status, selectors.EVENT_READ)
        for descriptor in descriptors:
            os.close(descriptor)
        return None

    def _leave_to_worker(self, status: socket.socket) -> None:
        os.setpgid(0, 0)
        signal.set_wakeup_fd(-1)
        for number in (signal.SIGCHLD, signal.SIGTERM, signal.SIGINT):
            signal.signal(number, signal.SIG_DFL)
        for end in (status, self._control, self._woken, self._waker, *self._workers):
            end.close()

    def _report_exits(self) -> None:
        with suppress(ChildProcessError):
            while True:
                ended, wait_status = os.waitpid(-1, os.WNOHANG)
                if not ended:
                    return
                for status, (pid, _) in self._workers.items():
                    if pid == ended:
                        with suppress(OSError):
                            status.sendall(NUMBER.pack(os.waitstatus_to_exitcode(wait_status)))

    def _release(self, status: socket.socket) -> None:
        pid, footprint = self._workers.pop(status)
        self._selector.unregister(status)
        status.close()
        # An owner that has cleared up itself has removed the folder.
        if footprint.scratch.exists():
            footprint.kill(pid)
            footprint.remove()


def _overwrite_mark(mark: str) -> None:
    """Other processes see only the environment that this one started with, so it is edited."""
    getenv = ctypes.CDLL(None).getenv
    getenv.restype = ctypes.c_void_p
    ctypes.memmove(getenv(MARK.encode()), mark.encode(), MARK_LENGTH)
    os.environ[MARK] = mark
