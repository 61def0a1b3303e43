"""The truths of posterior SBC. Each block has a fit of its own, so raising N changes none.

Block 0 serves the simulations that a check learns from, which must share no truth with the rest.
"""

from collections.abc import Sequence
from pathlib import Path

from sbcflow._cache.atomic import write_bytes
from sbcflow._cache.record_types import TruthBlock
from sbcflow._cache.records import Entry, Packed, read_entries

BLOCK, SPARE_BLOCK = 250, 0


def block_of(replication: int) -> int:
    return 1 + replication // BLOCK


def blocks_of(replications: range) -> range:
    if not replications:
        return range(0)
    return range(block_of(replications[0]), block_of(replications[-1]) + 1)


def by_block(paths: Sequence[Path]) -> dict[int, Path]:
    return {int(path.stem): path for path in paths}


def write_block(path: Path, block: Packed[TruthBlock]) -> None:
    write_bytes(path, bytes(Entry(block)))


def read_block(path: Path) -> Packed[TruthBlock]:
    (entry,) = read_entries(path, 1)
    return entry.record


def shortfall(block: TruthBlock) -> str:
    found = block["diagnostics"]
    return (
        f"the first fit could not supply enough independent true values: {found['chains']} chains "
        f"of {found['iterations']:,} draws had an ESS of {found['ess']:.0f} and an R-hat of "
        f"{found['rhat']:.2f}"
    )
