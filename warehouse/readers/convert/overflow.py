"""A signed current that overflows, so that its largest values appear with the other sign.

Such a step of current is off by the register's whole range, and the voltage shows the true step.
"""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from fleetgauge.warehouse.readers.convert.draft import Draft, by_cell, count_by_cell

RULE = "current_overflow"
# Over longer steps the voltage follows the state of charge more than the current.
_LONGEST_STEP_US = 130 * 10**6
# Shares of the register's limit: a step that shows the resistance, a rest, and a large step.
_TELLING_SHARE, _REST_SHARE, _LEAP_SHARE = 0.02, 0.05, 0.2
_FEWEST_STEPS = 5


class Overflows:
    """A draft's rows by cell and time. `turns` is the number of ranges that each step lacks.

    `leaps` marks the large steps to the other sign or to and from rest, true or not.
    """

    def __init__(self, draft: Draft, limit_a: float) -> None:
        rows = draft.rows.select("cell_id", "timestamp", "current_a", "voltage_v").with_row_index()
        is_held = pl.col("current_a").abs() <= 1.001 * limit_a
        rows = rows.drop_nulls().filter(is_held, pl.col("voltage_v").is_finite())
        rows = rows.sort("timestamp", maintain_order=True)
        order, cell, _ = by_cell(rows["cell_id"], draft.cell is not None)
        self.places, self.current_a, voltage_v, micros = (
            rows[name].to_physical().to_numpy()[order]
            for name in ("index", "current_a", "voltage_v", "timestamp")
        )
        step_a, step_v = (np.diff(own, prepend=own[:1]) for own in (self.current_a, voltage_v))
        self.runs_on = np.diff(micros, prepend=micros[:1]) <= _LONGEST_STEP_US
        self.runs_on &= np.diff(cell, prepend=-1) == 0
        before_a = self.current_a - step_a
        meets_rest = np.minimum(np.abs(before_a), np.abs(self.current_a)) < _REST_SHARE * limit_a
        self.leaps = self.runs_on & ((before_a * self.current_a < 0) | meets_rest)
        self.leaps &= np.abs(step_a) > _LEAP_SHARE * limit_a
        telling = self.runs_on & ~self.leaps & (np.abs(step_a) > _TELLING_SHARE * limit_a)
        ohms = _resistances(cell, telling, step_a, step_v)[cell]
        # Where the resistance is unknown, only a leap across most of the range is an overflow.
        felt_a = np.divide(step_v, ohms, out=np.zeros(len(ohms)), where=ohms != 0)
        mended_a = step_a - 2 * limit_a * np.sign(step_a)
        is_overflow = self.leaps & (3 * np.abs(felt_a - mended_a) < np.abs(felt_a - step_a))
        self.turns = np.where(is_overflow, -np.sign(step_a), 0)


def _resistances(
    cell: NDArray[np.integer], telling: NDArray[np.bool_], step_a: np.ndarray, step_v: np.ndarray
) -> np.ndarray:
    """Each cell's volts for an ampere, or zero where its steps do not agree on the sign."""
    steps = pl.DataFrame({"cell": cell[telling], "ohms": step_v[telling] / step_a[telling]})
    tally = steps.group_by("cell").agg(
        pl.col("ohms").median(), pl.len(), agreement=pl.col("ohms").sign().mean().abs()
    )
    tally = tally.filter(pl.col("len") >= _FEWEST_STEPS, pl.col("agreement") >= 0.6)
    ohms = np.zeros(cell.max(initial=0) + 1)
    ohms[tally["cell"].to_numpy()] = tally["ohms"].to_numpy()
    return ohms


def mend_overflows(draft: Draft, limit_a: float) -> None:
    """Give back the lost ranges between two rests. If they do not add up, the rows are marked."""
    found = Overflows(draft, limit_a)
    if not found.turns.any():
        return
    is_rest = np.abs(found.current_a) < _REST_SHARE * limit_a
    stretch = (is_rest | ~found.runs_on).cumsum()
    rows = pl.DataFrame({"stretch": stretch, "turn": found.turns, "is_rest": is_rest})
    turn = pl.col("turn")
    rows = rows.with_columns(turn * ~pl.col("is_rest"), following=turn.shift(-1, fill_value=0))
    rows = rows.with_columns(ranges=turn.cum_sum().over("stretch"))
    is_sure = (pl.col("ranges").abs().max() <= 1) & pl.col("is_rest").first()
    is_sure &= pl.col("ranges").last() + pl.col("following").last() == 0
    is_touched = (turn != 0).any() | (pl.col("following").last() != 0)
    is_lost = rows.select((is_touched & ~is_sure).over("stretch")).to_series().to_numpy() & ~is_rest
    ranges, lost = np.zeros(draft.rows.height), np.zeros(draft.rows.height, bool)
    ranges[found.places], lost[found.places] = rows["ranges"].to_numpy() * ~is_lost, is_lost
    draft.rows = draft.rows.with_columns(pl.col("current_a") + pl.Series(2 * limit_a * ranges))
    draft.faults[RULE] = pl.Series(lost)
    draft.counts += count_by_cell(draft.rows["cell_id"].filter(ranges != 0), RULE, "repaired")
