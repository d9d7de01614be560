"""Telemetry in memory, on its way into the lake."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fleetgauge.schemas.telemetry import ELECTRICAL, EXTRAS
from fleetgauge.warehouse.readers.convert.draft import coded, in_order_of

Array = NDArray[Any]

MICROSECONDS_PER_DAY = 86_400_000_000
READINGS = ("current_a", "voltage_v", "temperature_c", "bms_soc", *EXTRAS)


@dataclass(frozen=True)
class Rows:
    """Columns of one length: cell, timestamp, the `READINGS` and source_id.

    `cell` indexes the sorted `cell_ids`, `timestamp` is in microseconds, and NaN marks a missing
    reading. Plain arrays make the usual case, input that is already in order, nearly free. Of the
    `EXTRAS` only those in use are held, and the others read as NaN.
    """

    cell_ids: list[str]
    columns: dict[str, Array]

    @classmethod
    def from_frame(
        cls, frame: pl.DataFrame, source_id: int | Array, only_cell: str | None = None
    ) -> Rows:
        """The rows of a frame with the columns of telemetry."""
        if only_cell is None:
            cell_ids, cell = coded(frame["cell_id"])
        else:
            cell_ids, cell = [only_cell], np.zeros(len(frame), np.int32)
        columns = {
            "cell": cell,
            "timestamp": frame["timestamp"].cast(pl.Int64).to_numpy(),
            **{name: _floats(frame[name]) for name in READINGS if name in frame},
            "source_id": np.broadcast_to(np.asarray(source_id, np.int32), len(frame)),
        }
        return cls(cell_ids, columns)

    @classmethod
    def joined(cls, parts: Sequence[Rows]) -> Rows:
        """The parts, one after another."""
        if len(parts) == 1:
            return parts[0]
        cell_ids = sorted({cell_id for part in parts for cell_id in part.cell_ids})
        code = {cell_id: index for index, cell_id in enumerate(cell_ids)}
        recoded = [
            np.array([code[cell_id] for cell_id in part.cell_ids], np.int32)[part["cell"]]
            if len(part.cell_ids) != 1
            else np.broadcast_to(np.int32(code[part.cell_ids[0]]), len(part))
            for part in parts
        ]
        others = {
            name: _end_to_end([part[name] for part in parts])
            for name in dict.fromkeys(name for part in parts for name in part.columns)
            if name != "cell"
        }
        return cls(cell_ids, {"cell": np.concatenate(recoded), **others})

    def __len__(self) -> int:
        return len(self["cell"])

    def __getitem__(self, name: str) -> Array:
        return self.columns[name] if name in self.columns else np.broadcast_to(np.nan, len(self))

    @property
    def readings(self) -> list[str]:
        """Those of the `READINGS` that are held."""
        return [name for name in READINGS if name in self.columns]

    def may_lack(self, name: str) -> bool:
        """Whether a row may be without this reading."""
        return name not in ELECTRICAL or "power_w" in self.columns

    def take(self, rows: slice | Array) -> Rows:
        if isinstance(rows, slice) and rows == slice(0, len(self)):
            return self
        return Rows(self.cell_ids, {name: _take(own, rows) for name, own in self.columns.items()})

    def cell_id(self, rows: slice | Array = slice(None)) -> pl.Series:
        places = pl.Series(self["cell"][rows].view(np.uint32))
        return pl.Series("cell_id", self.cell_ids, pl.String).gather(places)

    def is_interleaved(self) -> bool:
        """Whether the cells take turns, rather than follow one another."""
        return int(np.count_nonzero(self["cell"][1:] != self["cell"][:-1])) > len(self) // 2

    def by_cell(self) -> Rows:
        """Each cell's rows together, in the order that they had."""
        cell = self["cell"]
        if (cell[1:] >= cell[:-1]).all():
            return self
        return self.take(in_order_of(cell, len(self.cell_ids)))

    def by_time(self) -> Rows:
        """Rows that are `by_cell`, with each cell's in rising time; the same object if they are."""
        cell, time = self["cell"], self["timestamp"]
        falls = np.flatnonzero(time[1:] < time[:-1])
        if (cell[falls] != cell[falls + 1]).all():
            return self
        return self.take(np.lexsort((time, cell)))

    def ties(self) -> Array:
        """The sorted rows whose next row has the same cell and time stamp."""
        ties = np.flatnonzero(self["timestamp"][1:] == self["timestamp"][:-1])
        return ties[self["cell"][ties] == self["cell"][ties + 1]]

    @cached_property
    def cell_days(self) -> pl.DataFrame:
        """The cell-days of sorted rows: cell_id, day, first_row, row_count, first_us, last_us."""
        cell, time = self["cell"], self["timestamp"]
        day = time // MICROSECONDS_PER_DAY
        edges = np.flatnonzero((cell[1:] != cell[:-1]) | (day[1:] != day[:-1])) + 1
        bounds = np.concatenate([[0], edges, [len(self)]]) if len(self) else np.zeros(1, np.int64)
        starts, stops = bounds[:-1], bounds[1:]
        return pl.DataFrame(
            {
                "cell_id": self.cell_id(starts),
                "day": day[starts].astype(np.int32),
                "first_row": starts,
                "row_count": stops - starts,
                "first_us": time[starts],
                "last_us": time[stops - 1],
            }
        )

    def to_frame(self) -> pl.DataFrame:
        """The rows in the columns and types of the `telemetry` view, with their source_id."""
        return pl.DataFrame(
            [
                self.cell_id(),
                pl.Series("timestamp", self["timestamp"]).cast(pl.Datetime("us", "UTC")),
                *(pl.Series(n, self[n], nan_to_null=self.may_lack(n)) for n in self.readings),
                pl.Series("source_id", self["source_id"]),
            ]
        )


def _take(values: Array, rows: slice | Array) -> Array:
    if isinstance(rows, slice):
        return values[rows]
    if len(values) and not values.strides[0]:
        count = int(np.count_nonzero(rows)) if rows.dtype == bool else len(rows)
        return np.broadcast_to(values[0], count)
    return values[rows] if rows.dtype == bool else values.take(rows)


def _end_to_end(parts: list[Array]) -> Array:
    if all(map(is_absent, parts)):
        return np.broadcast_to(np.nan, sum(map(len, parts)))
    return np.concatenate(parts)


def is_absent(values: Array) -> bool:
    """Whether these stand for a channel that the log lacks, and take no memory."""
    return len(values) > 0 and not values.strides[0] and bool(np.isnan(values[0]))


def _floats(values: pl.Series) -> Array:
    if values.null_count() == len(values):
        return np.broadcast_to(np.nan, len(values))  # An absent channel takes no memory.
    return values.to_numpy()


def ranges(starts: Array, lengths: Array) -> Array:
    """The numbers of all the rows in the given runs."""
    return np.repeat(starts - (np.cumsum(lengths) - lengths), lengths) + np.arange(lengths.sum())


def selection(starts: Array, lengths: Array) -> slice | Array:
    """What picks the given runs out of an array: a slice, which copies nothing, if they adjoin."""
    adjoin = (starts[1:] == starts[:-1] + lengths[:-1]).all()
    return slice(starts[0], starts[-1] + lengths[-1]) if adjoin else ranges(starts, lengths)
