"""Checks that a log's clock makes sense of its readings."""

import numpy as np

from fleetgauge.warehouse.readers.check.logs import (
    FEWEST_ROWS,
    LONGEST_STEP_S,
    SAMPLE_ROWS,
    Log,
    Logs,
    longest_runs,
    median,
)
from fleetgauge.warehouse.readers.records import Refusal

# Wrong units are off by 10 or more, and no cell holds five times its rating.
_MOST_CAPACITIES = 5.0
_FEWEST_CAPACITIES = 1 / 500
# No logger leaves hours between all of its samples under load.
_LONGEST_SAMPLING_S = 3 * 3600.0
# A cycler repeats a time at each change of step, which is far rarer than this.
_MOST_REPEATED_SHARE = 0.05


def check_repeated_times(logs: Logs) -> None:
    """Refuse different readings that share their time so often that dropping them is a loss."""
    is_shared = (logs.step_s == 0) & logs.runs_on
    if np.count_nonzero(is_shared) < 2 * FEWEST_ROWS:
        return
    is_shared &= (np.diff(logs.voltage_v) != 0) | (logs.jump_a != 0)
    for cell in np.flatnonzero(np.bincount(logs.cell[1:][is_shared]) >= 2 * FEWEST_ROWS).tolist():
        log, rows = logs.one(cell), logs.rows(cell)
        shared, voltage_v = is_shared[rows.start : rows.stop - 1], log.voltage_v
        ticks = np.count_nonzero(np.diff(log.time_s))
        zigzags = median(np.abs(np.diff(voltage_v))[shared]) > 3 * median(
            np.abs(voltage_v[2:] - voltage_v[:-2])
        )
        if shared.sum() > 0.6 * ticks and zigzags:
            cause = f"the rows of cell {log.cell!r} share their time with other readings, so the "
            cause += "file holds several cells or the clock has lost its seconds"
            raise Refusal(cause, "Name the cell's column with {keys}", 'columns.cell_id = "..."')
        is_whole = log.time_s % 60 == 0
        in_minutes = is_whole[:-2] & is_whole[1:-1] & is_whole[2:]
        cut = (shared[:-1] & in_minutes).sum()
        is_cut = cut >= max(2 * FEWEST_ROWS, _MOST_REPEATED_SHARE * in_minutes.sum())
        if is_cut or shared.sum() > max(1.5 * ticks, 2 * FEWEST_ROWS):
            raise Refusal(
                f"{shared.sum():,} rows of cell {log.cell!r} share their time with other readings, "
                f"so the clock has lost its {'seconds' if is_cut else 'fractions of a second'}",
                "Export the full time, or space such rows evenly with {keys}",
                "spread_repeated_times = true",
            )


def check_sampling(log: Log, is_undated: bool) -> None:
    """Refuse a clock in a unit that makes nonsense of its rows."""
    if len(log.time_s) <= 4 * FEWEST_ROWS:
        return
    rows = np.arange(0, len(log.time_s) - 1, len(log.time_s) // SAMPLE_ROWS + 1)
    step_s = log.time_s[rows + 1] - log.time_s[rows]
    loaded_s = step_s[(step_s > 0) & (log.current_a[rows] != 0) & (log.current_a[rows + 1] != 0)]
    typical_s = median(loaded_s) if len(loaded_s) >= 4 * FEWEST_ROWS else 1.0
    in_january_1970 = not is_undated and 86_400 < log.time_s[0] < 60 * 86_400 and typical_s < 0.07
    if typical_s > _LONGEST_SAMPLING_S or in_january_1970:
        days = (log.time_s[-1] - log.time_s[0]) / 86_400
        raise Refusal(
            f"cell {log.cell!r} is sampled every {typical_s:,.6g} s under load, over "
            f"{days:,.1f} days, so its time is in another unit",
            "Correct its times, or give their unit or the seconds in one count with {keys}",
            f'units.{"timestamp" if in_january_1970 else "elapsed"} = "..."',
        )


def check_restarts(log: Log) -> None:
    """Refuse an elapsed time, in the file's order, that starts again with other readings."""
    cell, time_s, voltage_v = log.cell, log.time_s, log.voltage_v
    edges = [0, *(np.flatnonzero(np.diff(time_s) < 0)[:100] + 1), len(time_s)]
    for start, turn, stop in zip(edges, edges[1:], edges[2:], strict=False):
        if min(turn - start, stop - turn) < 2 * FEWEST_ROWS or len(edges) > len(time_s) / 8:
            continue
        before, after = slice(start, turn), slice(turn, stop)
        overlaps = (time_s[after] > time_s[start]) & (time_s[after] < time_s[turn - 1])
        earlier_v = np.interp(time_s[after], time_s[before], voltage_v[before])
        differs = np.sum(overlaps & (earlier_v != voltage_v[after])) >= FEWEST_ROWS
        passes_midnight = 0 < (time_s[turn] - time_s[turn - 1] + 86_400) < LONGEST_STEP_S
        if differs or passes_midnight:
            raise Refusal(
                f"the elapsed time of cell {cell!r} starts again after {turn:,} rows, so it is "
                "the time within a step or a day, or the file holds several tests",
                "Split the file, or name a column that runs on with {keys}",
                'columns.elapsed = "..."',
            )


def check_charge(log: Log) -> None:
    """Refuse a log whose time and current together move far more or less than the cell holds."""
    if log.cell_type is None:
        return
    rated_ah = log.cell_type.rated_capacity_ah
    window_v = (log.cell_type.max_voltage_v - log.cell_type.min_voltage_v) * log.cell_type.series
    for rows in log.steady_runs:
        moved_ah, voltage_v = _moved_ah(log, rows), log.voltage_v[rows]
        swept = abs(voltage_v[-1] - voltage_v[len(voltage_v) // 10]) / window_v
        # A sensor's offset adds up over a long rest, but leaves the voltage where it was.
        if moved_ah > _MOST_CAPACITIES * rated_ah and swept > 0.1:
            raise _wrong_charge(log.cell, moved_ah, rated_ah, "in one stretch")
        if moved_ah < _FEWEST_CAPACITIES * rated_ah and swept > 0.5:
            raise _wrong_charge(log.cell, moved_ah, rated_ah, "over half its range of voltage")
    # A changing load has no steady runs, but it too cannot flow one way for ever.
    current_a = log.current_a[:SAMPLE_ROWS]
    way = np.sign(current_a) * (np.abs(current_a) > rated_ah / 20)
    for rows in longest_runs(log.time_s[:SAMPLE_ROWS], (np.diff(way) != 0) | (way[1:] == 0)):
        if (moved_ah := _moved_ah(log, rows)) > _MOST_CAPACITIES * rated_ah:
            raise _wrong_charge(log.cell, moved_ah, rated_ah, "in one stretch")


def _moved_ah(log: Log, rows: slice) -> float:
    """By the smaller current of each step, so that one spike adds nothing."""
    size_a = np.abs(log.current_a[rows])
    return float(np.minimum(size_a[1:], size_a[:-1]) @ np.diff(log.time_s[rows])) / 3600


def _wrong_charge(cell: str, moved_ah: float, rated_ah: float, where: str) -> Refusal:
    too_much = moved_ah > rated_ah
    return Refusal(
        f"cell {cell!r} moves {moved_ah:.3g} Ah {where}, but it is rated {rated_ah:g} Ah, so its "
        "time or its current is in another unit",
        "Check rated_capacity_ah, or correct one of {keys}",
        f'units.current = "{"mA" if too_much else "A"}"',
        'units.elapsed = "..."',
    )
