"""How large an input may be. Each limit is checked before the memory for it is taken."""

from pathlib import Path

from sbcflow._errors import InputError

MEGABYTE = 2**20
LARGEST_DATA_FILE = 512 * MEGABYTE
LARGEST_SOURCE_FILE = 16 * MEGABYTE
# Such a file can be measured only by unpacking it.
LARGEST_UNPACKED = {"gzip": 256 * MEGABYTE, "bzip2": 32 * MEGABYTE, "xz": 64 * MEGABYTE}
MOST_VALUES = 50_000_000
# Aliases let a small YAML file stand for any number of values.
MOST_YAML_VALUES = 5_000_000
DEEPEST_NESTING = 32
# Of ranks made elsewhere.
MOST_DRAWS = 1_000_000_000


def require_few_values(path: Path, count: float, most: int = MOST_VALUES) -> None:
    if count > most:
        raise InputError(
            f"{path}: the file expands to more than {most:,} values, which is the limit for its "
            "kind. Keep only what is needed."
        )


def require_small(path: Path, size: int, limit: int, unpacked: bool = False) -> None:
    if size > limit:
        stated = "unpacks to more than" if unpacked else f"is {size / MEGABYTE:,.0f} MB, above"
        raise InputError(
            f"{path}: the file {stated} the limit of {limit // MEGABYTE} MB for its kind. Check "
            "that it is the file you meant."
        )
