import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbcflow._errors import SbcflowError
from sbcflow._store.atomic import replacing
from sbcflow._store.batches import batch_name, growing, partial_path, plan_batches
from sbcflow._store.records import encode, read_records

RECORD = {"n": 3, "x": float("inf"), "in": {"m": np.arange(6.0).reshape(2, 3).T, "e": np.empty(0)}}


def test_records_come_back_as_written(tmp_path):
    (tmp_path / "f").write_bytes(encode(RECORD) + encode({"flags": np.array([True])}))
    first, second = read_records(tmp_path / "f")
    np.testing.assert_equal(first, RECORD)
    assert second["flags"].dtype == bool


def test_a_batch_cut_at_any_byte_resumes_from_its_whole_records(tmp_path):
    record, target = encode(RECORD), tmp_path / "0-3.rec"
    for cut in range(len(record)):
        partial_path(target).write_bytes(record + record[:cut])
        with growing(target) as batch:
            assert batch.recover() == 1
            batch.append(RECORD)
        assert target.read_bytes() == 2 * record


def test_a_truncated_finished_batch_is_reported(tmp_path):
    (tmp_path / "f").write_bytes((2 * encode(RECORD))[:-1])
    with pytest.raises(SbcflowError, match="damaged"):
        list(read_records(tmp_path / "f"))


def test_a_failed_write_leaves_the_old_file(tmp_path):
    (tmp_path / "f").write_text("old")
    with pytest.raises(OSError), replacing(tmp_path / "f") as path:
        path.write_text("half")
        raise OSError
    assert [(p.name, p.read_text()) for p in tmp_path.iterdir()] == [("f", "old")]


@given(st.lists(st.tuples(st.integers(1, 60), st.integers(1, 25) | st.just("auto")), max_size=4))
def test_batches_cover_each_n_and_never_redo_a_replication(tmp_path_factory, runs):
    folder, done = tmp_path_factory.mktemp("batches"), 0
    for count, size in runs:
        batches = plan_batches(folder, [(count, size)], workers=3)
        assert [i for batch in batches for i in batch][:count] == list(range(count))
        new = [batch for batch in batches if not (folder / batch_name(batch)).exists()]
        assert sum(map(len, new)) == max(count - done, 0)
        for batch in new:
            (folder / batch_name(batch)).touch()
        assert plan_batches(folder, [(count, 7)], workers=1) == batches
        done = max(done, count)
