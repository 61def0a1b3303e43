"""Fills a job's batch, with records of earlier runs wherever they will do."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from sbcflow._cache.batches import batch_range, read_together
from sbcflow._cache.partial_batch import Earlier, partial_batch
from sbcflow._cache.record_types import Attempt
from sbcflow._cache.records import Entry, Packed, pack
from sbcflow._pipeline.job import Job
from sbcflow._specs import Spec
from sbcflow._workers.worker import LostError, over_the_limit

# A replication, and its record from each input.
Given = tuple[int, list[Packed[Any]]]
Choose = Callable[[list[Packed[Any]]], Packed[Any] | None]

# A worker is handed many replications at once, so that it need not wait for the job after each.
_MOST_AT_ONCE, _MOST_BYTES_AT_ONCE = 500, 2**22


def fill(
    job: Job[Spec],
    inputs: Iterable[str],
    make: Callable[[list[Given]], Iterable[Packed[Any]]],
    choose: Choose = lambda found: next(iter(found), None),
) -> None:
    """Each record is made from those of the named `inputs`, and stands or falls with the last."""
    target = job.outputs["batch"]
    with partial_batch(target) as append:
        for chunk in _chunks(target, job.timeout, [job.inputs[name] for name in inputs], choose):
            made = iter(make([given for given, kept in chunk if kept is None]))
            for (replication, records), kept in chunk:
                append(Entry(kept or next(made), replication, _basis(records)))


def fill_in_time(
    job: Job[Spec],
    inputs: Iterable[str],
    make: Callable[[list[Given]], Iterable[Packed[Any] | LostError]],
) -> None:
    """For records that may fail. Each is what it would be in a first run at these time limits."""
    choose = partial(best_earlier, timeout=job.timeout, rerun=job.limits.rerun)
    fill(job, inputs, lambda given: (recorded(o, job.timeout) for o in make(given)), choose)


def best_earlier(
    found: Iterable[Packed[Attempt]], timeout: float, rerun: float
) -> Packed[Attempt] | None:
    """None if the replication must be made again under these limits."""
    # A fit that left out a rerun is made again if these limits allow that rerun.
    whole = (r for r in found if "skipped_rerun" not in r.head or r.head["skipped_rerun"] > rerun)
    usable = filter(None, (_under_limit(record, timeout) for record in whole))
    return max(usable, key=_preference, default=None)


def recorded(outcome: Packed[Any] | LostError, limit: float) -> Packed[Any]:
    if isinstance(outcome, LostError):
        lost = {"status": outcome.status, "message": str(outcome), "seconds": outcome.seconds}
        outcome = pack(lost)
    late = outcome.head["status"] == "timeout" or outcome.head.get("seconds", 0) > limit
    return _timed_out(outcome, limit) if late else outcome


def _chunks(
    target: Path, limit: float, inputs: list[Iterable[Path]], choose: Choose
) -> Iterator[list[tuple[Given, Packed[Any] | None]]]:
    """Each replication with any earlier record that will do."""
    batch, earlier = batch_range(target), Earlier(target, limit)
    rows = read_together(inputs, batch, dict)
    chunk, size = [], 0
    for replication, entries in zip(batch, rows, strict=True):
        records = [entry.record for entry in entries]
        kept = choose([e.record for e in earlier.of(replication) if e.basis == _basis(records)])
        chunk.append(((replication, records), kept))
        size += sum(len(record.arrays) for record in [*records, kept] if record)
        if len(chunk) == _MOST_AT_ONCE or size > _MOST_BYTES_AT_ONCE or replication == batch[-1]:
            yield chunk
            chunk, size = [], 0


def _preference(record: Packed[Attempt]) -> tuple[bool, bool]:
    return record.head["status"] == "ok", "skipped_rerun" not in record.head


def _basis(records: list[Packed[Any]]) -> int:
    return records[-1].checksum if records else 0


def _under_limit(record: Packed[Attempt], limit: float) -> Packed[Attempt] | None:
    if record.head["status"] == "timeout":
        return _timed_out(record, limit) if record.head["limit"] >= limit else None
    return _timed_out(record, limit) if record.head["seconds"] > limit else record


def _timed_out(record: Packed[Attempt], limit: float) -> Packed[Attempt]:
    outcome = {"status": "timeout", "message": over_the_limit(limit), "limit": limit}
    return pack(outcome | {"seconds": record.head["seconds"]})
