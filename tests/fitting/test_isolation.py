from sbcflow._fitting import isolation
from sbcflow._store.records import read_records


def test_a_clock_that_is_read_while_it_is_written_never_times_out(tmp_path, monkeypatch):
    monkeypatch.setattr(isolation, "_POLL_SECONDS", 0)
    monkeypatch.setattr(isolation, "_START_UP_SECONDS", 60)
    target, batch = tmp_path / "batch", range(100_000)
    isolation.run_batch(target, batch, lambda _: lambda i: {"i": i}, lambda *_: {"i": None}, 60)
    assert [record["i"] for record in read_records(target)] == list(batch)
