"""Cell-days as the health model takes them: evidence, with any reference test of that day."""

from dataclasses import dataclass, fields

import numpy as np

from fleetgauge.estimation.telemetry import Flags, Floats, Integers


@dataclass(frozen=True)
class Days:
    """Arrays of one length, sorted by cell and day. `cell` numbers the cells from 0.

    `reference` is the logarithm of a reference test's capacity in Ah, and `service_day` the day on
    which the cell entered service. Either may be NaN.
    """

    cell: Integers
    day: Integers
    evidence: np.ndarray
    reference: Floats
    reference_std: Floats
    service_day: Floats

    @classmethod
    def of_one_cell(cls, day: Integers, evidence: np.ndarray) -> "Days":
        return cls(np.zeros(len(day), int), day, evidence, *np.full((3, len(day)), np.nan))

    def __len__(self) -> int:
        return len(self.day)

    def __getitem__(self, rows: slice | Flags | Integers) -> "Days":
        return Days(*(getattr(self, field.name)[rows] for field in fields(self)))

    def rows_of_cells(self) -> list[Integers]:
        return np.split(np.arange(len(self)), np.flatnonzero(np.diff(self.cell)) + 1)

    def begins_life(self, replaced: Floats) -> Flags:
        """Where another cell begins, or one that was `replaced`. The first row is not marked."""
        return np.r_[False, (np.diff(self.cell) != 0) | np.isfinite(replaced[1:])]


def in_turns(groups: Integers) -> list[Integers]:
    """The first row of each of these sorted groups, then the second rows, and so on."""
    rank = np.arange(len(groups)) - np.searchsorted(groups, groups)
    order = rank.argsort(kind="stable")
    return np.split(order, np.flatnonzero(np.diff(rank[order])) + 1) if len(groups) else []
