"""The main loop of a worker: it makes one object, and calls its methods as it is asked."""

import faulthandler
import io
import signal
import socket
import sys
from collections.abc import Iterator
from contextlib import suppress

from sbcflow._errors import SbcflowError, as_shown
from sbcflow._lookup import lookup
from sbcflow._running.channel import Channel
from sbcflow._store.records import Packed, pack


def serve() -> None:
    end = socket.socket(fileno=int(sys.argv.pop()))
    end.set_inheritable(False)
    # Die with the engine's own processes, rather than record their death as a failed fit.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    faulthandler.enable(2)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # What a fit printed before it crashed should be in the log.
        sys.stdout.reconfigure(line_buffering=True, errors="backslashreplace")
    # Freeing one large block makes glibc keep smaller ones, instead of faulting them in anew for
    # each fit's diagnostics; that saves a fifth of their time.
    bytes(16 * 2**20)
    channel = Channel(end)
    with suppress(EOFError, ConnectionError):
        for reply in _replies(channel):
            channel.send(reply)


def _replies(channel: Channel) -> Iterator[Packed | SbcflowError]:
    """An error is the last."""
    service = None
    while True:
        name, calls = channel.receive()
        try:
            for arguments in calls:
                if service is None:
                    service = lookup(name)(*arguments)
                    yield pack({})
                else:
                    yield pack(getattr(service, name)(*arguments))
        except Exception as error:
            yield as_shown(error)
            return
