"""Statistics of many short series at once. NaN stands for a missing value, and is left out."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fleetgauge.estimation.telemetry import Flags, Floats, Integers

MAD_TO_STD = 1.4826  # Of a normal distribution.


@dataclass(frozen=True)
class Groups:
    """Rows that stand group by group. `of_row` numbers the groups, rising from 0."""

    of_row: Integers

    @cached_property
    def starts(self) -> Integers:
        return np.flatnonzero(np.diff(self.of_row, prepend=-1))

    def each(self, by_group: Floats) -> Floats:
        """A group's value for each of its rows."""
        return by_group[self.of_row]

    def total(self, values: Floats | Flags) -> Floats:
        return np.bincount(self.of_row, np.nan_to_num(values)).astype(float)

    def least(self, values: Floats, where: Flags | bool = True) -> Floats:
        return np.fmin.reduceat(np.where(where, values, np.nan), self.starts)

    def most(self, values: Floats, where: Flags | bool = True) -> Floats:
        return -self.least(-values, where)

    def mean(self, values: Floats, weight: Floats | Flags | float = 1.0) -> Floats:
        return self.total(values * weight) / self.total(np.isfinite(values) * weight)

    def median(self, values: Floats) -> Floats:
        ordered = values[np.lexsort((values, self.of_row))]
        last = np.maximum(self.total(np.isfinite(values)).astype(int) - 1, 0)
        return (ordered[self.starts + last // 2] + ordered[self.starts + (last + 1) // 2]) / 2

    def scatter(self, values: Floats) -> Floats:
        """The standard deviation, from the median absolute deviation."""
        return MAD_TO_STD * self.median(np.abs(values - self.each(self.median(values))))

    def slope(self, y: Floats, x: Floats, weight: Floats | float = 1.0) -> Floats:
        """Of the weighted least-squares line. It is NaN if `x` has but one value."""
        x = np.where(np.isfinite(y), x, np.nan)
        x = x - self.each(self.mean(x, weight))
        variance = self.mean(x * x, weight)
        return self.mean(x * y, weight) / np.where(variance > 1e-6, variance, np.nan)
