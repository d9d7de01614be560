"""Time stamps that a logger's clock cannot have meant: the future, and short leaps."""

import time
from datetime import UTC, datetime

import numpy as np
import polars as pl
from numpy.typing import NDArray

Micros = NDArray[np.int64]
Marks = NDArray[np.bool_]

_HOUR_US = 3600 * 10**6
_DAY_US = 24 * _HOUR_US
# Clocks that were never set count from 1970, or from 1980 as GPS and FAT do.
UNSET_BEFORE_US = int(datetime(1981, 1, 1, tzinfo=UTC).timestamp()) * 10**6
SET_AFTER_US = int(datetime(2000, 1, 1, tzinfo=UTC).timestamp()) * 10**6
# A short run has at most this many rows, and its stamps cover at most an hour.
SHORT_ROWS = 1000
# Rows that a logger uploads late also lie behind their neighbours, though seldom by this much.
_LATE_US = 30 * _DAY_US
# A run that begins or ends a log has one neighbour, and may lie beyond a real pause in storage.
_PAUSE_US = 365 * _DAY_US
# No cell rests for this long, so a run that leaps so far need not be short.
_LIFETIME_US = 10 * _PAUSE_US
# In a log with more backward steps than this share, and more forward ones, order means nothing.
_SHUFFLED_SHARE = 0.1


def clock_faults(rows: pl.DataFrame, is_log: bool = True) -> dict[str, pl.Series]:
    """Marks the rows with an implausible time stamp, by rule.

    Those of a log are in the order of logging. A table gives its rows in any order.
    """
    micros = rows["timestamp"].cast(pl.Int64)
    first_us, last_us = micros.min(), micros.max()
    if not isinstance(first_us, int) or not isinstance(last_us, int):
        return {}
    faults = {}
    # A day allows for local time that was taken for UTC.
    if last_us > (latest_us := time.time_ns() // 1000 + _DAY_US):
        faults["timestamp_in_future"] = (micros > latest_us).fill_null(False)
        micros = micros.set(faults["timestamp_in_future"], None)
    may_leap = last_us - first_us > _DAY_US and (micros.drop_nulls().diff().abs() > _DAY_US).any()
    if may_leap and (leaps := _leaps(rows["cell_id"], micros, is_log)).any():
        faults["timestamp_leap"] = pl.Series(leaps)
    return faults


def _leaps(cell_id: pl.Series, micros: pl.Series, is_log: bool) -> Marks:
    log = pl.DataFrame({"cell_id": cell_id, "us": micros}).with_row_index().drop_nulls()
    log = log if is_log else log.sort("us")
    # Only a cell with a whole day between two of its rows can have a leap, and few have.
    days = log.select("cell_id", day=pl.col("us") // (_DAY_US // 2)).unique().sort("cell_id", "day")
    suspects = days.filter(
        (pl.col("day").diff().over("cell_id") > 1)
        | (pl.col("day") < 2 * UNSET_BEFORE_US // _DAY_US)
    )
    marks = np.zeros(len(micros), bool)
    if suspects.is_empty():
        return marks
    is_dated = (log["us"] > SET_AFTER_US).sum() > (log["us"] < UNSET_BEFORE_US).sum()
    for _, own in log.join(suspects, on="cell_id", how="semi", maintain_order="left").group_by(
        "cell_id"
    ):
        stamps = own["us"].to_numpy()
        found, unset = _cell_leaps(stamps), stamps < UNSET_BEFORE_US
        if is_dated and unset.sum() <= SHORT_ROWS:
            found |= unset
        marks[own["index"].to_numpy()] = found
    return marks


def _cell_leaps(stamps: Micros) -> Marks:
    """One cell's stamps fall into periods more than a day apart. A run is a stay in one period."""
    ordered = np.sort(stamps)
    period = ordered[1:][np.diff(ordered) > _DAY_US].searchsorted(stamps, "right")
    sizes, steps = np.bincount(period), np.diff(stamps)
    marks = np.zeros(len(stamps), bool)
    if len(sizes) == 1:
        return marks
    within = steps[period[1:] == period[:-1]]
    is_shuffled = min((within < 0).sum(), (within > 0).sum()) > _SHUFFLED_SHARE * len(stamps)
    usual_step = np.median(np.abs(within)) if len(within) else 0
    centre = ordered[len(ordered) // 2]
    bounds = np.concatenate([[0], np.flatnonzero(np.diff(period)) + 1, [len(stamps)]])
    is_minor = 2 * sizes[period[bounds[:-1]]] < len(stamps)
    for start, stop in zip(bounds[:-1][is_minor], bounds[1:][is_minor], strict=True):
        run = stamps[start:stop]
        if abs(run[0] - centre) > _LIFETIME_US:
            marks[start:stop] = True
        elif not is_shuffled and len(run) <= SHORT_ROWS and np.ptp(run) <= _HOUR_US:
            beside = [row for row in (start - 1, stop) if 0 <= row < len(stamps)]
            # Of two periods that take turns, the one with fewer rows is the stray.
            if sizes[period[beside]].max() > sizes[period[start]]:
                marks[start:stop] = _is_leap(run, stamps[beside], usual_step)
    return marks


def _is_leap(run: Micros, neighbours: Micros, usual_step: float) -> bool:
    ahead, behind = run.min() - neighbours.max(), neighbours.min() - run.max()
    if len(neighbours) == 1:
        return bool(max(ahead, behind) > _PAUSE_US)
    gap = np.ptp(neighbours)
    if max(ahead, behind) <= gap:  # It does not come back.
        return False
    # Rows with a wrong stamp leave a hole where they belong. Late rows are put in between.
    leaves_a_hole = gap > (len(run) + 0.5) * usual_step
    return bool(ahead > 0 or behind > _LATE_US or leaves_a_hole)
