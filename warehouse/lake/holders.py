"""Store a row once, however many deliveries hold it.

A rolling export delivers each row many times. Such a row's `source_id` in memory is a negative
code for all its holders, and a file of rows set aside spells them out, as "3 4 7*2".
"""

from collections import Counter
from collections.abc import Callable

import numpy as np
import polars as pl

from fleetgauge.warehouse.lake.rows import Array, Rows

NOBODY = 0


class Holders:
    """The codes of one task. A positive code is one copy in the delivery of that number."""

    def __init__(self) -> None:
        self._codes: dict[str, int] = {}
        self._copies: dict[int, Counter[int]] = {NOBODY: Counter()}

    def code(self, copies: Counter[int]) -> int:
        if copies.total() <= 1:
            return next(copies.elements(), NOBODY)
        code = self._codes.setdefault(spelt(copies), -len(self._codes) - 1)
        self._copies[code] = copies
        return code

    def copies(self, code: int) -> Counter[int]:
        """How many copies of the row each delivery has."""
        return Counter({code: 1}) if code > 0 else self._copies[code]

    def without(self, codes: Array, dropped: Callable[[Counter[int]], set[int]]) -> Array:
        """Each row's code once the deliveries that `dropped` picks from its holders are gone."""

        def remaining(code: int) -> int:
            copies = self.copies(code)
            gone = dropped(copies)
            return self.code(Counter({key: n for key, n in copies.items() if key not in gone}))

        return mapped(codes, remaining)

    def collapse(self, rows: Rows) -> Rows:
        """Sorted rows with identical ones made one. Those of one time stamp rise by value."""
        ties = rows.ties()
        if not len(ties):
            return rows
        same = _same_as_next(rows, ties)
        if not same.all():
            rows = _by_value(rows, ties)
            same = _same_as_next(rows, ties)
        is_copy, in_run = np.zeros((2, len(rows)), bool)
        is_copy[ties[same] + 1] = in_run[ties[same]] = in_run[ties[same] + 1] = True
        if not len(index := np.flatnonzero(in_run)):
            return rows
        codes, starts = rows["source_id"][index], np.flatnonzero(~is_copy[index])
        # Runs with the same holders have the same sum of hashes, so each kind is added up once.
        sums = np.add.reduceat(pl.Series(codes).hash(seed=1).to_numpy(), starts)
        _, examples, kind = np.unique(sums, return_index=True, return_inverse=True)
        stops = np.append(starts[1:], len(index))
        united = [self._united(codes[starts[run] : stops[run]]) for run in examples]
        source_id = rows["source_id"].copy()
        source_id[index[starts]] = np.array(united)[kind]
        return Rows(rows.cell_ids, rows.columns | {"source_id": source_id}).take(~is_copy)

    def _united(self, codes: Array) -> int:
        total: Counter[int] = Counter()
        for code, times in Counter(codes.tolist()).items():
            total.update({key: count * times for key, count in self.copies(code).items()})
        return self.code(total)


def spelt(copies: Counter[int]) -> str:
    return " ".join(f"{key}*{n}" if n > 1 else str(key) for key, n in sorted(copies.items()))


def parsed(text: str) -> Counter[int]:
    words = (word.partition("*") for word in text.split())
    return Counter({int(key): int(count or 1) for key, _, count in words})


def mapped(codes: Array, function: Callable[[int], int]) -> Array:
    """The function of each code, called once for each distinct one."""
    distinct = pl.Series(codes).unique().sort().to_numpy()
    results = np.array([function(code) for code in distinct.tolist()], np.int32)
    return results[distinct.searchsorted(codes)]


def _same_as_next(rows: Rows, ties: Array) -> Array:
    same = np.ones(len(ties), bool)
    for name in rows.readings:
        this, following = rows[name][ties], rows[name][ties + 1]
        same &= (this == following) | (np.isnan(this) & np.isnan(following))
    return same


def _by_value(rows: Rows, ties: Array) -> Rows:
    tied = np.zeros(len(rows), bool)
    tied[ties] = tied[ties + 1] = True
    index = np.flatnonzero(tied)
    keys = ("cell", "timestamp", *rows.readings)
    frame = pl.DataFrame({name: rows[name][index] for name in keys}, nan_to_null=True)
    order = np.arange(len(rows))
    order[index] = index[frame.select(pl.arg_sort_by(keys)).to_series().to_numpy()]
    return rows.take(order)
