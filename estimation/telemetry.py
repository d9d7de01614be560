"""What goes into an estimate: one cell's log and its data sheet."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fleetgauge.estimation.jit import kernel

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]

SECONDS_PER_HOUR = 3600.0
SECONDS_PER_DAY = 86400.0
DAYS_PER_MONTH = 30.44


@dataclass(frozen=True)
class CellSpec:
    """The data sheet of a cell type."""

    chemistry: str
    rated_capacity_ah: float
    min_voltage_v: float
    max_voltage_v: float
    initial_capacity_ah: float | None = None
    reference_c_rate: float = 1.0
    track_capacity: bool = True
    cycle_life: float | None = None
    calendar_life_years: float | None = None

    @property
    def new_capacity_ah(self) -> float:
        """The capacity of a new cell."""
        return self.initial_capacity_ah or self.rated_capacity_ah


@dataclass(frozen=True)
class Telemetry:
    """One cell's samples in rising time, as float64 arrays of one length.

    `time_s` counts from 1970-01-01 UTC and positive current charges. The optional channels
    are None when absent, and may hold NaN where single readings are missing.
    """

    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats | None = None
    bms_soc: Floats | None = None

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: slice | Flags | Integers) -> Telemetry:
        return Telemetry(
            self.time_s[rows],
            self.current_a[rows],
            self.voltage_v[rows],
            None if self.temperature_c is None else self.temperature_c[rows],
            None if self.bms_soc is None else self.bms_soc[rows],
        )

    @classmethod
    def joined(cls, parts: Sequence[Telemetry]) -> Telemetry:
        """Logs with the same channels, one after another."""
        channels = zip(*(vars(part).values() for part in parts), strict=True)
        arrays: list[Any] = [None if own[0] is None else np.concatenate(own) for own in channels]
        return cls(*arrays)

    def days(self) -> Iterator[tuple[int, slice]]:
        """Each UTC day that has samples, as days since 1970, with its rows."""
        start = 0
        while start < len(self):
            day = int(self.time_s[start] // SECONDS_PER_DAY)
            stop = int(np.searchsorted(self.time_s, (day + 1) * SECONDS_PER_DAY))
            yield day, slice(start, stop)
            start = stop

    def spaced_rows(self, interval_s: float) -> Integers:
        """The first row in each `interval_s` of the clock; every row when that is 0."""
        if interval_s == 0:
            return np.arange(len(self))
        return _first_in_each_interval(self.time_s, interval_s)


def read_only(values: Floats) -> Floats:
    """The one kind of array that kernels take, or numba would compile for each mix of kinds."""
    view = np.ascontiguousarray(values, dtype=float).view()
    view.flags.writeable = False
    return view


@kernel
def _first_in_each_interval(time_s: Floats, interval_s: float) -> Integers:
    rows = np.empty(len(time_s), np.int64)
    count = 0
    next_s = -np.inf
    for row in range(len(time_s)):
        if time_s[row] >= next_s:
            rows[count] = row
            count += 1
            next_s = (time_s[row] // interval_s + 1) * interval_s
    return rows[:count].copy()
