"""Rows on their way from a table to the lake."""

from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fleetgauge.warehouse.readers.records import QualityCount

# Ways to write "no reading". They and blanks are missing values, not unreadable ones.
NO_READING = ("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--", "unavailable", "unknown")


@dataclass
class Draft:
    """Rows in our columns that are not yet validated.

    `raw` has the file's own values of each column, for the quarantine. `faults` marks, for
    each rule, the rows that conversion already found bad. `cell` is set if the file is one cell's.
    """

    rows: pl.DataFrame
    raw: dict[str, pl.Series]
    faults: dict[str, pl.Series] = field(default_factory=dict)
    counts: list[QualityCount] = field(default_factory=list)
    cell: str | None = None

    def only(self, keep: pl.Series) -> "Draft":
        """Some of the rows, with all of the counts."""
        return replace(
            self,
            rows=self.rows.filter(keep),
            raw={name: values.filter(keep) for name, values in self.raw.items()},
            faults={rule: rows.filter(keep) for rule, rows in self.faults.items()},
        )


def count_by_cell(cells: pl.Series, rule: str, action: str) -> list[QualityCount]:
    """One count for each cell among the rows that met a rule."""
    if cells.is_empty():
        return []
    tally = cells.alias("cell_id").value_counts().sort("cell_id")
    return [QualityCount(cell, rule, action, count) for cell, count in tally.rows()]


def by_cell(
    cells: pl.Series, is_one: bool
) -> tuple[NDArray[np.intp] | slice, NDArray[np.integer], pl.Series]:
    """The order that brings each cell's rows together, each row's cell in it, and their ids."""
    if is_one:
        return slice(None), np.zeros(len(cells), np.int32), cells.head(1)
    if not _takes_turns(cells):
        runs = cells.rle().struct.unnest()
        if runs["value"].is_unique().all():
            numbers = np.arange(runs.height, dtype=np.int32)
            return slice(None), np.repeat(numbers, runs["len"].to_numpy()), runs["value"]
    names, codes = coded(cells.fill_null("") if cells.has_nulls() else cells)
    counts = np.bincount(codes, minlength=len(names))
    cell = np.repeat(np.arange(len(names), dtype=np.int32), counts)
    return in_order_of(codes, len(names)), cell, pl.Series(cells.name, names, pl.String)


def coded(cells: pl.Series) -> tuple[list[str], NDArray[np.int32]]:
    """The sorted ids, and each row's place among them."""
    runs = None if _takes_turns(cells) else cells.rle().struct.unnest()
    values = (cells if runs is None else runs["value"]).rechunk()
    encoded = values.to_arrow(compat_level=pl.CompatLevel.newest()).dictionary_encode()
    found = encoded.dictionary.to_pylist()
    places = np.argsort(sorted(range(len(found)), key=found.__getitem__)).astype(np.int32)
    codes = places.take(encoded.indices.to_numpy())
    return sorted(found), codes if runs is None else np.repeat(codes, runs["len"].to_numpy())


def in_order_of(codes: NDArray[np.integer], count: int) -> NDArray[np.intp]:
    """A stable sort of codes below `count`. NumPy sorts 16-bit keys by radix, in linear time."""
    return np.argsort(codes.astype(np.uint16) if count <= 2**16 else codes, kind="stable")


def _takes_turns(cells: pl.Series) -> bool:
    return len(cells.head(100).rle()) >= 10
