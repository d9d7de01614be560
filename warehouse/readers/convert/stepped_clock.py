"""Finding where a clock steps back, so that two stretches of use claim the same time.

Nothing says which of the two has the right time. Both are quarantined, which leaves a gap, and no
charge is counted across a gap.
"""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fleetgauge.warehouse.readers.convert.draft import Draft, by_cell

Floats = NDArray[np.float64]

RULE = "clock_stepped_back"
_FEWEST_ROWS = 3
# A log that runs backward more often than this is merely out of order.
_MOST_BACKWARD_SHARE = 0.05
# Two readings agree within these shares of the signal's size.
_TOLERANCES = {"current_a": 0.05, "voltage_v": 0.002}


def mark_stepped_clock(draft: Draft, jitter_s: float) -> None:
    """Mark the rows in a span longer than `jitter_s` that their cell logs twice, differently."""
    time = draft.rows["timestamp"].cast(pl.Int64)
    if time.is_sorted() or not (time.drop_nulls().diff() < -jitter_s * 1e6).any():
        return
    order, cell, _ = by_cell(draft.rows["cell_id"], draft.cell is not None)
    micros = time.to_numpy()[order]
    if not time.has_nulls() and not ((micros[1:] < micros[:-1]) & (cell[1:] == cell[:-1])).any():
        return
    place, is_bad = np.arange(len(time))[order], np.zeros(len(time), bool)
    for name, tolerance in _TOLERANCES.items():
        values = draft.rows[name].to_numpy()[order]
        has = np.flatnonzero(np.isfinite(values) & np.isfinite(micros))
        for own, low, high in _clashes(
            cell[has], micros[has].astype(float), values[has], tolerance
        ):
            if high - low <= jitter_s * 1e6:
                continue
            rows = slice(*np.searchsorted(cell, [own, own + 1]))
            is_bad[place[rows][(micros[rows] >= low) & (micros[rows] <= high)]] = True
    # Rows without an id may be of several cells, and are quarantined for the lack of it.
    is_bad &= (draft.rows["cell_id"].fill_null("") != "").to_numpy()
    if is_bad.any():
        draft.faults[RULE] = pl.Series(is_bad)


def _clashes(
    cell: NDArray[np.integer], time: Floats, values: Floats, tolerance: float
) -> list[tuple[int, float, float]]:
    """The cell, start and end of each span in which one signal has two accounts."""
    is_same = cell[1:] == cell[:-1]
    is_back = is_same & (time[1:] < time[:-1])
    if not is_back.any():
        return []
    shares = np.bincount(cell[1:], is_back) / np.maximum(np.bincount(cell[1:]), 1)
    edges = np.concatenate([[0], np.flatnonzero(is_back | ~is_same) + 1, [len(time)]])
    starts, turns, stops = edges[:-2], edges[1:-1], edges[2:]
    is_step = is_back[turns - 1] & (shares[cell[turns]] <= _MOST_BACKWARD_SHARE)
    is_step &= np.minimum(turns - starts, stops - turns) >= _FEWEST_ROWS
    clashes = []
    for start, turn, stop in zip(starts[is_step], turns[is_step], stops[is_step], strict=True):
        first_s, first = time[start:turn], values[start:turn]
        inside = (time[turn:stop] >= first_s[0]) & (time[turn:stop] <= first_s[-1])
        second_s, second = time[turn:stop][inside], values[turn:stop][inside]
        after = np.clip(np.searchsorted(first_s, second_s), 1, len(first_s) - 1)
        # Rows that were sent late fill a hole in the first run, and so collide with nothing.
        collides = first_s[after] - first_s[after - 1] <= 1.5 * np.median(np.diff(first_s))
        differs = (
            np.abs(np.interp(second_s, first_s, first) - second) > tolerance * np.abs(first).max()
        )
        if (collides & differs).sum() >= max(_FEWEST_ROWS, 0.1 * len(second)):
            clashes.append((int(cell[turn]), second_s[0], min(first_s[-1], time[stop - 1])))
    return clashes
