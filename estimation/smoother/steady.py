"""The filter over days that keeps a reported capacity from jittering within its own error bar.

The fit lets capacity wander as fast as a failing cell's does. Holding it tighter there makes
resistances pose as fade whenever cycles are shallow, so the calming is done afterwards.
"""

from typing import NamedTuple

import numpy as np

USUAL_CHANGE = 0.008  # Of a capacity, per root of a cycle.
FOLLOW_SIGMAS = 2.0  # The figure is never left further than this from the fit.
TREND_CYCLES = 5.0  # Keeps a day of little use from setting the trend.


class Steady(NamedTuple):
    """The logarithm of a capacity, its change per cycle, and the last fit's relative error."""

    level: float = 0.0
    trend: float = 0.0
    std: float = np.inf

    def after(self, fitted: float, std: float, cycles: float) -> "Steady":
        """An alpha-beta step toward the day's fit, which is a logarithm too."""
        expected = self.level + self.trend * cycles
        surprise = fitted - expected
        change = USUAL_CHANGE * np.sqrt(cycles)
        usual = change / (change + std)
        sharper = 1 - (std / self.std) ** 2
        beyond = 1 - FOLLOW_SIGMAS * std / max(abs(surprise), 1e-30)
        trend = self.trend
        if sharper < usual:  # While the capacity is still being found, its moves are no trend.
            bounded = np.clip(surprise, -FOLLOW_SIGMAS * std, FOLLOW_SIGMAS * std)
            trend += usual * bounded / (cycles + TREND_CYCLES)
        return Steady(float(expected + max(usual, sharper, beyond) * surprise), float(trend), std)
