"""Which columns of a rank file hold ranks, and which tell replications and methods apart."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from sbcflow._errors import InputError, listing
from sbcflow._inputs.ranks.columns import Columns, plain
from sbcflow._inputs.tables import cell_number
from sbcflow._types import Array, Floats, Ints

_NAMES = ("quantity", "variable", "parameter", "param", "par", "name", "term", "var")
_REPLICATIONS = (
    *("replication", "sim_id", "dataset_id", "rep", "replicate", "sim", "simulation", "dataset"),
    *("run", "iteration", "iter", "trial", "seed", "id"),
)
_ROW_NUMBERS = ("unnamed: 0", "__index_level_0__", "index", "row")
# Of the arrays that ranks were computed from. xarray exports them beside the ranks.
_INDEX = re.compile(r"\.?(chain|draw|iteration)(__)?|.*_dim_\d+|dim_\d+|__index_level_\d+__", re.I)
_ELEMENT = re.compile(r"index|idx|element|(.*_)?dim_\d+", re.I)
_METHODS = ("method", "algorithm", "engine", "sampler", "backend", "model", "experiment")
# Optional columns of the long form, by our name for them; the second names are the R package's.
_OPTIONAL = {
    "truth": ("truth", "simulated_value"),
    **{name: (name,) for name in ("mean", "sd", "draw", "ties", "autocorrelation")},
}
_MOST_GROUPS = 50


def long_form(source: Columns, draws: int | None) -> tuple[dict[str, Array], Ints]:
    """A row per replication and quantity, and where in the file each came from."""
    names, ranks = source.find(*_NAMES), source.find("rank", "ranks")
    # A wide file may have a parameter called `name`.
    if not ranks and names not in source.texts:
        names = None
    if ranks and not names:
        _refuse_unclear_names(source)
    if names and not ranks:
        raise InputError(
            f"{source.path}: there is a column '{names}' but none called 'rank', only "
            f"{listing([*source.texts, *source.numbers])}. Rename the column of ranks."
        )
    columns, rows = _long(source, names, ranks) if names and ranks else _wide(source, draws)
    if not len(rows) or np.isnan(columns["rank"]).all():
        raise InputError(
            f"{source.path}: the file holds no ranks. Check that it is the one you meant."
        )
    seen: Counter[str] = Counter()
    columns["replication"] = np.empty(len(rows), np.int64)
    for index, name in enumerate(columns["quantity"]):
        columns["replication"][index] = seen[name]
        seen[name] += 1
    return columns, rows


def _refuse_unclear_names(source: Columns) -> None:
    """A column of repeated texts beside the ranks may name them, under a name we do not know."""
    for name, texts in source.texts.items():
        if plain(name) not in _METHODS and 1 < len(set(texts)) <= len(texts) / 2:
            raise InputError(
                f"{source.path}: it is not clear whether '{name}' names the quantities. "
                "If so, call it 'quantity'; if not, remove it."
            )


def _long(source: Columns, names: str, ranks: str) -> tuple[dict[str, Array], Ints]:
    if ranks in source.texts:
        raise InputError(source.problems[ranks])
    quantity, columns = source.labels(names), {"rank": source.values(ranks)}
    used = {names, ranks, source.find("max_rank")}
    for name, spellings in _OPTIONAL.items():
        found = source.find(*spellings)
        used.add(found)
        if found in source.numbers:
            columns[name] = source.numbers[found]
    unnamed = np.flatnonzero((quantity == "") & ~np.isnan(columns["rank"]))
    if len(unnamed):
        raise InputError(f"{source.where(unnamed[0])}: the quantity has no name. Fill it in.")
    others = [name for name in [*source.texts, *source.numbers] if name not in used]
    numbers = [n for n in others if n in source.numbers and not _is_element(source, n, quantity)]
    counters = [name for name in numbers if _counts_replications(source.numbers[name])]
    identity = source.find(*_REPLICATIONS) or next(iter(counters), None)
    columns["quantity"] = _told_apart(source, quantity, identity, others)
    indices = [name for name in set(quantity) if _INDEX.fullmatch(name)]
    rows = np.flatnonzero(~np.isin(quantity, ["", *indices]))
    return {name: column[rows] for name, column in columns.items()}, rows


def _wide(source: Columns, draws: int | None) -> tuple[dict[str, Array], Ints]:
    known = set(map(plain, _REPLICATIONS + _ROW_NUMBERS))
    known -= {
        plain(n) for n, v in source.numbers.items() if n in _ROW_NUMBERS and _falls_at_random(v)
    }
    counters = [n for n, v in source.numbers.items() if plain(n) in known or _is_counter(v, draws)]
    named = source.find(*_REPLICATIONS)
    identity = named or next((n for n in counters if _counts_replications(source.numbers[n])), None)
    wide = [n for n in source.numbers if n not in counters and plain(n) != "maxrank"]
    indices = [name for name in wide if _is_index(name, source.numbers[name])]
    wide = [name for name in wide if name not in indices]
    others = [name for name in [*source.texts, *source.numbers] if name not in wide + counters]
    count = len(next(iter((source.numbers | source.texts).values()), ()))
    groups = _told_apart(source, np.full(count, "", object), identity, others)
    splitting = " ".join(set(groups))
    varying = [name for name in indices if len(set(source.labels(name))) > 1]
    skipped = [n for n in [*counters, *varying, *source.texts] if f"{n} = " not in splitting]
    for name in skipped:
        if name in source.texts and _holds_some_ranks(source.texts[name]):
            raise InputError(f"{source.problems[name]} For a fit that failed, write NA.")
    # A name such as `seed` may be a parameter's, unless no value comes twice.
    doubtful = [n for n in skipped if not (plain(n) in known and _identifies(source, n, identity))]
    if doubtful:
        source.warnings.append(
            f"Left out {listing(doubtful)}: text or row numbers, not ranks. If one holds ranks, "
            "rename it."
        )
    values = np.array([source.values(name) for name in wide]).T
    quantity = np.array([name + group for group in groups for name in wide], object)
    return {"quantity": quantity, "rank": values.ravel()}, np.arange(count).repeat(len(wide))


def _is_index(name: str, values: Floats) -> bool:
    """A parameter may be called `model` too, but then its values are many and fall at random."""
    if plain(name) not in _METHODS and not _INDEX.fullmatch(name):
        return False
    counts = np.unique(values, return_counts=True)[1]
    return not (_falls_at_random(values) and len(counts) >= 5 and counts.min() < counts.max() / 2)


def _is_element(source: Columns, name: str, quantity: Array) -> bool:
    """Whether it says which element of a vector each row is of, and is no row number."""
    if not _ELEMENT.fullmatch(name):
        return False
    counts = Counter(zip(quantity, source.labels(name), strict=True))
    return len(counts) > len(set(quantity)) and bool(np.median(list(counts.values())) >= 5)


def _holds_some_ranks(cells: Array) -> bool:
    """Whether its only words are a few notes, such as `failed`, in place of ranks."""
    distinct = set(cells) - {""}
    numbers = sum(cell_number(cell) is not None for cell in distinct)
    return numbers >= 3 and len(distinct) - numbers <= 5


def _identifies(source: Columns, name: str, identity: str | None) -> bool:
    labels = source.labels(name)
    return name == identity or len(set(labels)) == len(labels)


def _falls_at_random(values: Floats) -> bool:
    """As row numbers do not, so that a parameter may be called `index`."""
    return bool(len(set(values)) < len(values) and (np.diff(values) < 0).mean() > 0.25)


def _is_counter(values: Floats, draws: int | None) -> bool:
    """Whether ranks would hardly ever fall so, however wrong the sampler."""
    values = values[~np.isnan(values)]
    steps = np.diff(values)
    if not len(steps) or (values.min(), values.max()) == (0, draws):
        return False
    rising = (steps > 0).all() and (values % 1 == 0).all()
    fewest = 4 if (steps == 1).all() else 12
    if rising and len(values) >= fewest:
        return True
    return _counts_replications(values)


def _counts_replications(values: Floats) -> bool:
    """Consecutive whole numbers, each as often as the others and more than once."""
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    return bool(
        len(levels) >= 10 and (np.diff(levels) == 1).all() and counts.min() == counts.max() > 1
    )


def _told_apart(
    source: Columns, quantity: Array, identity: str | None, others: Sequence[str]
) -> Array:
    """The quantities' names, with the value of each column that divides the rows into groups."""
    groups = {name: source.labels(name) for name in others if name != identity}
    elements = [name for name in groups if _is_element(source, name, quantity)]
    groups = {
        n: labels for n, labels in groups.items() if n in elements or _divides(quantity, labels)
    }
    splitting = [
        name
        for name, labels in groups.items()
        if plain(name) in _METHODS
        or name in elements
        or _is_balanced(quantity, labels)
        or (not identity and _is_in_blocks(quantity, labels))
    ]
    if not identity:
        ignored = [name for name in groups if name not in splitting]
        pooled = "were judged together. If it tells runs apart, call it 'method'."
        source.warnings.extend(f"Rows that differ in '{name}' {pooled}" for name in ignored)
    else:
        splitting += _separating_repeats(source, quantity, identity, groups, splitting)
    if not splitting:
        return quantity
    source.warnings.append(f"The rows were judged apart for each {listing(splitting)}.")
    rows = zip(quantity, *(groups[name] for name in splitting), strict=True)
    labelled = ((name, zip(splitting, labels, strict=True)) for name, *labels in rows)
    return np.array([f"{n} ({', '.join(map(' = '.join, pairs))})" for n, pairs in labelled], object)


def _separating_repeats(
    source: Columns, quantity: Array, identity: str, groups: dict[str, Array], splitting: list[str]
) -> list[str]:
    """The further columns that it takes for no replication to appear twice in a group."""
    replication = source.labels(identity)

    def first_repeat(further: list[str]) -> int | None:
        columns, seen = (groups[name] for name in splitting + further), set()
        for row, key in enumerate(zip(replication, quantity, *columns, strict=True)):
            if key[0] and key in seen:
                return row
            seen.add(key)
        return None

    row = first_repeat([])
    if row is None:
        return []
    fewest = sorted((n for n in groups if n not in splitting), key=lambda n: len(set(groups[n])))
    designed = [name for name in fewest if _is_balanced(quantity, groups[name])]
    for further in (*([name] for name in fewest), designed):
        if first_repeat(further) is None:
            return further
    which = f" of '{quantity[row]}'" if quantity[row] else ""
    raise InputError(
        f"{source.where(row)}: {identity} {replication[row]}{which} appears again, and "
        "no column tells the two apart. Pooling runs could hide their errors: remove "
        "repeated rows, or add a column such as 'method'."
    )


def _divides(quantity: Array, labels: Array) -> bool:
    """Into a few groups, and other ones than the quantities themselves make."""
    count = len(set(labels))
    few = 1 < count <= min(_MOST_GROUPS, len(labels) / 2)
    return few and len(set(zip(quantity, labels, strict=True))) > len(set(quantity))


def _is_in_blocks(quantity: Array, labels: Array) -> bool:
    """As runs that were put end to end are."""
    counts = Counter(zip(quantity, labels, strict=True))
    order = np.argsort(quantity, kind="stable")
    blocks = sum(1 for _ in groupby(zip(quantity[order], labels[order], strict=True)))
    return blocks == len(counts) and min(counts.values()) >= max(10, max(counts.values()) / 10)


def _is_balanced(quantity: Array, labels: Array) -> bool:
    """As the arms of a study are, and an outcome such as a status is not."""
    counts = Counter(zip(quantity, labels, strict=True)).values()
    return min(counts) >= 0.9 * max(counts) and min(counts) >= 5
