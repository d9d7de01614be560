"""Valid rows as arrays, for the checks against physics."""

from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fleetgauge.schemas.cell_type import CellType
from fleetgauge.warehouse.readers.convert.draft import by_cell

Floats = NDArray[np.float64]

# Fewer rows than this may all be bad readings, which is the quarantine's matter.
FEWEST_ROWS = 5
# What needs no more is judged on this many rows of a log.
SAMPLE_ROWS = 2_000
# Over longer steps the voltage follows the state of charge more than the current.
LONGEST_STEP_S = 130.0
# A step of voltage by this share, about 11 mV for a cell, is beyond a sensor's noise.
CLEAR_SHARE = 0.003


@dataclass(frozen=True)
class Log:
    """One cell's rows. `is_unsteady` is that of `Logs`, for this cell's steps."""

    cell: str
    cell_type: CellType | None
    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    is_unsteady: NDArray[np.bool_]

    @cached_property
    def steady_runs(self) -> list[slice]:
        """The longest runs of rows with no gap in which a current flows and barely changes."""
        return longest_runs(self.time_s, self.is_unsteady)


@dataclass(frozen=True)
class Logs:
    """Many cells' rows, one cell after another. `cell` counts through `names`."""

    names: pl.Series
    cell: NDArray[np.integer]
    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats | None

    @classmethod
    def of(cls, rows: pl.DataFrame, is_one_cell: bool) -> "Logs":
        """Each cell's rows in the file's order. Temperatures are left out unless one is high."""
        order, cell, names = by_cell(rows["cell_id"], is_one_cell)
        time_s = rows["timestamp"].cast(pl.Int64).to_numpy()[order] / 1e6
        is_hot = (rows["temperature_c"] > 65).any()
        return cls(
            names,
            cell,
            time_s,
            rows["current_a"].to_numpy()[order],
            rows["voltage_v"].to_numpy()[order],
            rows["temperature_c"].to_numpy()[order] if is_hot else None,
        )

    def in_time(self) -> "Logs":
        """The same, with each cell's rows in rising time."""
        if not ((self.step_s < 0) & self.runs_on).any():
            return self
        order = np.lexsort((self.time_s, self.cell))
        arrays = (self.time_s[order], self.current_a[order], self.voltage_v[order])
        hot = None if self.temperature_c is None else self.temperature_c[order]
        return Logs(self.names, self.cell, *arrays, hot)

    @cached_property
    def runs_on(self) -> NDArray[np.bool_]:
        """For each step from one row to the next, whether it stays within a cell."""
        return self.cell[1:] == self.cell[:-1]

    @cached_property
    def step_s(self) -> Floats:
        return np.diff(self.time_s)

    @cached_property
    def size_a(self) -> Floats:
        return np.abs(self.current_a)

    @cached_property
    def jump_a(self) -> Floats:
        """The size of each step of current."""
        return np.abs(np.diff(self.current_a))

    @cached_property
    def is_unsteady(self) -> NDArray[np.bool_]:
        """For each step from one row to the next, whether it ends a run of steady current."""
        changes = self.jump_a >= 0.1 * self.size_a[1:]
        # A log of charges alone may pass from the end of one to the start of the next in one row.
        return changes | (np.abs(np.diff(self.voltage_v)) > 0.03 * self.voltage_v[1:])

    def rows(self, cell: int) -> slice:
        """Where one cell's rows are."""
        return slice(*np.searchsorted(self.cell, np.array([cell, cell + 1], self.cell.dtype)))

    def one(self, cell: int, cell_type: CellType | None = None) -> Log:
        """One cell's log."""
        rows = self.rows(cell)
        readings = self.time_s[rows], self.current_a[rows], self.voltage_v[rows]
        is_unsteady = self.is_unsteady[rows.start : rows.stop - 1]
        return Log(self.names[int(cell)], cell_type, *readings, is_unsteady)


def moment(time_s: float) -> str:
    """A time as TOML and people both read it."""
    return datetime.fromtimestamp(int(time_s), UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def longest_runs(time_s: Floats, is_break: NDArray[np.bool_]) -> list[slice]:
    """The few longest runs of rows between breaks and gaps."""
    step_s = np.diff(time_s)
    if step_s.max(initial=0) > 10 * step_s.min(initial=np.inf):
        is_break = is_break | (step_s > 10 * median(step_s))
    edges = np.concatenate([[0], np.flatnonzero(is_break) + 1, [len(time_s)]])
    lengths = np.diff(edges)
    long = np.flatnonzero(lengths >= 2 * FEWEST_ROWS)
    return [slice(edges[at], edges[at + 1]) for at in long[np.argsort(lengths[long])[-8:]]]


def median(values: Floats) -> float:
    """The upper median. NumPy's own is slow on small arrays, and on mostly equal values."""
    return float(np.sort(values)[len(values) // 2]) if len(values) else 0.0
