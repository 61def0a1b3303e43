import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbcflow._cache.atomic import replacing
from sbcflow._cache.batches import plan_batches, read_range
from sbcflow._cache.partial_batch import Earlier, partial_batch, reopen_failed, set_aside
from sbcflow._cache.records import Entry, pack, read_records
from sbcflow._errors import SbcflowError

RECORD = {"n": 3, "x": float("inf"), "in": {"m": np.arange(6.0).reshape(2, 3).T, "e": np.empty(0)}}


def entries(batch, record=RECORD):
    return b"".join(bytes(Entry(pack(record), index)) for index in batch)


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "m.0123456789abcdef-300").mkdir()
    return tmp_path / "m.0123456789abcdef-300"


def found(target, batch):
    earlier = Earlier(target)
    return [index for index in batch if earlier.of(index)]


def test_records_come_back_as_written(tmp_path):
    (tmp_path / "f").write_bytes(entries([0]) + entries([1], {"flags": np.array([True])}))
    first, second = read_records(tmp_path / "f")
    np.testing.assert_equal(first, RECORD)
    assert second["flags"].dtype == bool


def test_a_batch_cut_at_any_byte_is_named_and_its_whole_records_are_kept(folder):
    whole, batch = entries(range(2)), folder / "0-2.rec"
    for cut in range(len(whole)):
        batch.write_bytes(whole[:cut])
        with pytest.raises(SbcflowError, match=r"0-2\.rec is damaged"):
            list(read_range([batch], range(2), dict))
        assert found(folder / "0-3.rec", range(3)) == [0] * (2 * cut >= len(whole))


def test_any_changed_byte_is_noticed(folder):
    whole, batch = entries(range(2)), folder / "0-2.rec"
    for place in range(len(whole)):
        batch.write_bytes(whole[:place] + bytes([whole[place] ^ 4]) + whole[place + 1 :])
        with pytest.raises(SbcflowError, match="is damaged"):
            list(read_range([batch], range(2), dict))


def test_a_batch_under_another_name_is_noticed(folder):
    (folder / "2-4.rec").write_bytes(entries(range(2)))
    with pytest.raises(SbcflowError, match="is damaged"):
        list(read_range([folder / "2-4.rec"], range(2, 4), dict))


def test_earlier_records_come_from_killed_jobs_and_other_limits_but_not_other_keys(folder):
    with pytest.raises(KeyboardInterrupt), partial_batch(folder / "0-100.rec") as append:
        append(Entry(pack(RECORD), 0))
        raise KeyboardInterrupt
    for name, batch in (
        ("n.0123456789abcdef-20", range(3, 5)),
        ("m.fedcba9876543210-300", range(5, 7)),
    ):
        (folder.parent / name).mkdir()
        (folder.parent / name / f"{batch.start}-{batch.stop}.rec").write_bytes(entries(batch))
    assert found(folder / "0-8.rec", range(8)) == [0, 3, 4]


def test_what_was_set_aside_goes_once_it_is_covered(folder):
    (folder / "0-4.rec").write_bytes(entries(range(4)))
    set_aside(folder / "0-4.rec")
    for name, left in (("0-2.rec", 2), ("2-5.rec", 2)):
        with partial_batch(folder / name):
            pass
        assert len(list(folder.iterdir())) == left


def test_reopening_keeps_only_what_worked(folder):
    ok, failed = ({"status": status, "message": '"status": "ok"'} for status in ("ok", "error"))
    (folder / "0-2.rec").write_bytes(entries(range(2), ok))
    (folder / "2-4.rec").write_bytes(entries([2], failed) + entries([3], ok))
    reopen_failed(folder, 4, 300)
    assert [path.name for path in folder.glob("*.rec")] == ["0-2.rec"]
    assert found(folder / "2-4.rec", range(2, 4)) == [3]


def test_reopening_takes_a_header_that_cannot_be_read_for_a_failure(folder):
    first, second = (entries([index], {"status": "ok"}) for index in range(2))
    for damaged in (b'{"status"; "ok"}', b'{"stbtus": "ok"}', b'{"status": "o\xff"}'):
        (folder / "0-2.rec").write_bytes(first + second.replace(b'{"status": "ok"}', damaged))
        assert reopen_failed(folder, 2, 300)
        assert not (folder / "0-2.rec").exists()
        assert found(folder / "0-2.rec", range(2)) == [0]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "f").write_text("old")
    with pytest.raises(OSError), replacing(tmp_path / "f") as path:
        path.write_text("half")
        raise OSError
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("f", "old")]


@given(st.lists(st.tuples(st.integers(1, 60), st.integers(1, 25)), max_size=4))
def test_batches_cover_each_n_and_never_redo_a_replication(runs):
    def divide(gap, size):
        return [range(start, min(start + size, gap.stop)) for start in gap[::size]]

    finished, done = set(), 0
    for count, size in runs:
        batches = plan_batches(finished, [(count, size)], divide)
        assert [i for batch in batches for i in batch][:count] == list(range(count))
        assert sum(map(len, set(batches) - finished)) == max(count - done, 0)
        finished |= set(batches)
        assert plan_batches(finished, [(count, 7)], divide) == batches
        done = max(done, count)
