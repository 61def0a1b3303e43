"""The main loop of a worker: it makes objects, and calls their methods as it is asked."""

import faulthandler
import socket
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from sbcflow._cache.records import Packed, pack
from sbcflow._errors import SbcflowError, as_shown
from sbcflow._resources import lookup
from sbcflow._workers.channel import Channel
from sbcflow._workers.tracer import sitecustomize


class Request(NamedTuple):
    # The first call for a service makes the object `module:class`; the others name its methods.
    service: str
    name: str
    calls: Sequence[tuple[Any, ...]]
    # The services that are no longer needed.
    finished: Sequence[str] = ()


def serve(descriptor: int, traced: bool) -> None:
    end = socket.socket(fileno=descriptor)
    end.set_inheritable(False)
    _forget_the_server()
    faulthandler.enable(2)
    if traced:
        sitecustomize.start_tracing()
    # Freeing one large block makes glibc keep smaller ones, instead of faulting them in anew for
    # each fit's diagnostics; that saves a fifth of their time.
    bytes(16 * 2**20)
    channel = Channel(end)
    with suppress(EOFError, ConnectionError):
        for reply in _replies(channel):
            channel.send(reply)


def _forget_the_server() -> None:
    tempfile.tempdir = None
    if "numpy.random" in sys.modules:
        sys.modules["numpy.random"].seed()
    for descriptor, name in ((1, "stdout"), (2, "stderr")):
        # By the line, since what a fit printed before it crashed should be in the log.
        stream = open(descriptor, "w", 1, errors="backslashreplace", closefd=False)  # noqa: SIM115
        setattr(sys, name, stream)
        setattr(sys, f"__{name}__", stream)


def _replies(channel: Channel) -> Iterator[Packed[Any] | SbcflowError]:
    """An error is the last."""
    services: dict[str, Any] = {}
    while True:
        request: Request = channel.receive()
        for service in request.finished:
            services.pop(service, None)
        try:
            for arguments in request.calls:
                if request.service in services:
                    yield pack(getattr(services[request.service], request.name)(*arguments) or {})
                else:
                    services[request.service] = lookup(request.name)(*arguments)
                    yield pack({})
        except Exception as error:
            yield as_shown(error)
            return
