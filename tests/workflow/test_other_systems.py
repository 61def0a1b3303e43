"""What differs on macOS and Windows, imitated here."""

import os
import socket
import time
from pathlib import Path

import pytest
from project import QUICK

from sbcflow._workers.pool import WorkerPool, Workers


def test_replies_are_not_left_waiting_in_a_small_socket_buffer(monkeypatch):
    """macOS gives 8 kB. A worker cannot go on while one reply fills that and the job sleeps."""
    usual, naps = socket.socketpair, []

    def small():
        ends = usual()
        for end in ends:
            end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4096)
        return ends

    monkeypatch.setattr(socket, "socketpair", small)
    with WorkerPool(Path.cwd()) as pool:
        worker = Workers(pool, 1, None).start([], traced=False)
        try:
            worker.ask(0, "_mappings:merge", [({"a": {"text": "x" * 8000}}, {})], 60)
            worker.reply()
            with monkeypatch.context() as patch:
                patch.setattr(time, "sleep", naps.append)
                worker.ask(0, "get", [("a",)] * 50, 60)
                replies = [worker.reply().head["text"] for _ in range(50)]
        finally:
            worker.close()
    assert (replies, naps) == (["x" * 8000] * 50, [])


def test_a_long_temporary_folder_leaves_room_for_a_sockets_path(project):
    sampler = """
        import multiprocessing, os, tempfile
        def fit(data, draws, rng):
            with multiprocessing.Manager() as manager:
                assert len(manager.address) < 104
            open("used", "w").write(tempfile.gettempdir())
            assert os.path.realpath(tempfile.gettempdir()).startswith(os.getcwd())
            return exact(data, draws, rng)
    """
    project.sampler("s.py", sampler)
    (scratch := project.folder / ("t" * 60)).mkdir()
    project.configure({"m": QUICK}, replications=3)
    project.run(env=os.environ | {"TMPDIR": str(scratch)})
    assert set(project.experiment("m").fits.status) == {"ok"}
    assert not os.path.lexists(Path(project.folder, "used").read_text())


@pytest.mark.parametrize("start", ["import sbcflow", "from sbcflow._cli import main"])
def test_windows_gets_one_line(project, start):
    output = project.call("python", "-c", f"import sys; sys.platform = 'win32'; {start}", status=2)
    assert (output.count("\n"), "WSL" in output) == (1, True)
