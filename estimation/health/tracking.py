"""Follow many cells of one type through their days.

usable capacity = level - start - fade,  corrected by the cell's own tests
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fleetgauge.estimation.health.ageing import Ageing
from fleetgauge.estimation.health.anchoring import Untested, anchor
from fleetgauge.estimation.health.days import Days
from fleetgauge.estimation.health.observing import observe
from fleetgauge.estimation.health.reading import (
    SETTLING_DAYS,
    read_fade,
    read_start,
    without_seasons,
)
from fleetgauge.estimation.telemetry import Floats


class Track(NamedTuple):
    """For each day: the `STATE` after it, what it has `SEEN`, and the results of two stages."""

    history: np.ndarray
    seen: np.ndarray
    untested: Untested
    anchored: np.ndarray


def track(ageing: Ageing, cells: np.ndarray, days: Days) -> Track:
    """Go on from the states `cells`, which `days.cell` indexes."""
    history, seen = observe(ageing, cells.copy(), days)
    note_starts(ageing, history, days)
    return anchored(ageing, days, history, seen, read_fade(ageing, history))


def note_starts(ageing: Ageing, history: np.ndarray, days: Days) -> None:
    """Fill in where each cell began. After its first days of use, that stays as it was."""
    settling = history["used_days"] <= SETTLING_DAYS
    starts = np.column_stack([history[name] for name in ("start", "start_std", "start_gain")])
    starts[settling] = read_start(ageing, history[settling])
    known = settling | (np.diff(days.cell, prepend=-1) != 0)
    starts = starts[np.maximum.accumulate(known * np.arange(len(days)))]
    history["start"], history["start_std"], history["start_gain"] = starts.T


def anchored(
    ageing: Ageing, days: Days, history: np.ndarray, seen: np.ndarray, fade: Sequence[Floats]
) -> Track:
    """The last stage. `fade` is what `read_fade` gave."""
    history = history.copy()
    first = ageing.level.value - history["start"], np.hypot(ageing.level.std, history["start_std"])
    life = np.cumsum(days.begins_life(seen["replaced"]).astype(int))
    untested = Untested(*first, without_seasons(history, life, *fade), fade[1])
    return Track(history, seen, untested, anchor(ageing.by, history, days, life, seen, untested))
