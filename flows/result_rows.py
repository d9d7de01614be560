"""Gather estimation's records as rows of the warehouse's tables."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from fleetgauge.estimation.pipeline import TypeModel
from fleetgauge.estimation.results import Estimate, OcvCurve
from fleetgauge.estimation.telemetry import Integers, Telemetry
from fleetgauge.schemas.cell_type import CellType
from fleetgauge.schemas.results import checked, dtypes
from fleetgauge.warehouse.lake.rows import MICROSECONDS_PER_DAY, Array

Values = Mapping[str, Any]


@dataclass(frozen=True)
class EstimatedDays:
    """Whole days of one cell and their estimate. `labels` are the columns that all rows share."""

    time_us: Integers
    log: Telemetry
    cell_type: CellType
    model: TypeModel
    estimate: Estimate
    labels: dict[str, Any]
    extras: Mapping[str, Array]


class ResultRows:
    """Rows by table. A frame is built once for many cells, since each costs a millisecond.

    Days are counted from 1970 and times are in microseconds. Values that a table has no column
    for are ignored, so one set of labels serves all tables.
    """

    def __init__(self) -> None:
        self._rows: dict[str, list[Values]] = defaultdict(list)
        self._arrays: dict[str, list[Mapping[str, Array]]] = defaultdict(list)
        self._copies: dict[str, list[tuple[Values, Mapping[str, Array], pl.Series]]]
        self._copies, self.count = defaultdict(list), 0

    def add_row(self, table: str, row: Values) -> None:
        self._rows[table].append(row)
        self.count += 1

    def add_arrays(self, table: str, shared: Values, arrays: Mapping[str, Array]) -> None:
        """A row for each entry of the arrays, all with the `shared` values."""
        self._rows[table].append(shared)
        self._arrays[table].append(arrays)
        self.count += _length(arrays)

    def add_copies(
        self,
        table: str,
        shared: Values,
        arrays: Mapping[str, Array],
        cell_ids: Sequence[str],
        own: Mapping[str, Array],
    ) -> None:
        """One row, or those of `arrays`, for each of these cells. `own` has a row for each cell."""
        length = _length(arrays) if arrays else 1
        copies = {name: np.tile(values, len(cell_ids)) for name, values in arrays.items()}
        copies |= {name: values.ravel() for name, values in own.items()}
        places = np.repeat(np.arange(len(cell_ids)), length)
        cells = pl.Series(cell_ids, dtype=pl.String).gather(places)
        self._copies[table].append((shared, copies, cells))
        self.count += len(cells)

    @property
    def tables(self) -> list[str]:
        return list(self._rows)

    def by_day(self, table: str) -> dict[int, list[tuple[Values, Mapping[str, Array]]]]:
        """A table's entries as they were added, with those that span days cut at midnight."""
        found = defaultdict(list)
        rows = self._rows[table]
        for shared, arrays in zip(rows, self._arrays[table] or [{}] * len(rows), strict=True):
            if "date" in shared:
                found[shared["date"]].append((shared, arrays))
                continue
            dates = (
                arrays["timestamp" if "timestamp" in arrays else "start_time"]
                // MICROSECONDS_PER_DAY
            )
            for date in np.unique(dates).tolist():
                part = slice(*dates.searchsorted([date, date + 1]))
                found[date].append((shared, {name: own[part] for name, own in arrays.items()}))
        return found

    def add_curve(self, shared: Values, curve: OcvCurve) -> None:
        arrays = {name: getattr(curve, name) for name in ("soc", "ocv_v", "ocv_std_v", "observed")}
        self.add_arrays("ocv_curves", {**shared, "temperature_c": curve.temperature_c}, arrays)

    def extend(self, other: "ResultRows") -> None:
        for table, rows in other._rows.items():
            self._rows[table] += rows
            self._arrays[table] += other._arrays[table]
        for table, copies in other._copies.items():
            self._copies[table] += copies
        self.count += other.count

    def frames(self) -> dict[str, pl.DataFrame]:
        """Each table's rows, checked against its schema."""
        parts = {name: [_frame(name, own, self._arrays[name])] for name, own in self._rows.items()}
        for name, copies in self._copies.items():
            rows, arrays, cells = zip(*copies, strict=True)
            frame = _frame(name, rows, arrays, [len(own) for own in cells])
            parts.setdefault(name, []).append(frame.with_columns(cell_id=pl.concat(cells)))
        return {name: checked(name, pl.concat(own)) for name, own in parts.items()}


def _length(arrays: Mapping[str, Array]) -> int:
    return len(next(iter(arrays.values())))


def _frame(
    table: str,
    rows: Sequence[Values],
    arrays: Sequence[Mapping[str, Array]],
    lengths: list[int] | None = None,
) -> pl.DataFrame:
    """A column that only some of the `arrays` have is taken from the row for the others."""
    schema, names = dtypes(table), {name for own in arrays for name in own}
    frame = pl.DataFrame(
        [
            pl.Series(name, [row.get(name) for row in rows], dtype)
            for name, dtype in schema.items()
            if name not in names
        ]
    )
    if arrays:
        lengths = lengths or [_length(own) for own in arrays]
        frame = frame[np.repeat(np.arange(len(rows)), lengths)]
        for name in names & schema.keys():
            parts = [
                own[name] if name in own else np.full(length, row.get(name, np.nan))
                for row, own, length in zip(rows, arrays, lengths, strict=True)
            ]
            frame = frame.with_columns(pl.Series(name, np.concatenate(parts)).cast(schema[name]))
    return frame.select(schema.names())
