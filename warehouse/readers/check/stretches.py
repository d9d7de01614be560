"""Judging the current's sign and unit for every cell and every stretch of time.

A step of current votes for the sign if the voltage steps with it, and a long steady load if the
voltage drifts with it. Votes are tallied for each ten minutes, over all of a file's chunks.
"""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from fleetgauge.warehouse.readers.check.logs import (
    CLEAR_SHARE,
    FEWEST_ROWS,
    LONGEST_STEP_S,
    Floats,
    Logs,
)

_TALLY_S = 600
# A step is large beside the load of the two hours around it.
_LOAD_S = 7200
_LARGE_SHARE = 0.2
# A drift over this share of the voltage counts as this many steps.
DRIFT_SHARE, _DRIFT_VOTES = 0.04, 3
_FEWEST_VOTES = 5
# How likely a run of contrary votes may be by chance, given how often the cell's votes disagree.
_CHANCE = 1e-5
# Cold and an empty cell raise the resistance some tens of times, and a wrong unit 1000 times.
_UNIT_RATIO = 200.0


@dataclass(frozen=True)
class Stretch:
    """When a cell's current is wrong: it begins between two times, and ends between two more.

    `begins` is None if it is wrong from the first evidence on, and `ends` if up to the last.
    """

    cell: str
    begins: tuple[float, float] | None
    ends: tuple[float, float] | None
    is_one_signed: bool = False
    factor: float = -1.0


@dataclass
class Ledger:
    """The votes of one table's cells."""

    _tallies: list[pl.DataFrame] = field(default_factory=list)
    # Most files need no tally, so a chunk's few votes wait here, with the names of its cells.
    _untallied: list[tuple[pl.Series, dict[str, np.ndarray]]] = field(default_factory=list)
    _against: float = 0.0
    _log_ohm: tuple[float, float] = (np.inf, -np.inf)

    def add(self, logs: Logs) -> None:
        """Take in a chunk's rows, each cell's in rising time."""
        steps, drifts = _steps(logs), _drifts(logs)
        row, last, votes, log_ohm = (
            np.concatenate(both) for both in zip(steps, drifts, strict=True)
        )
        if not len(row):
            return
        self._against -= votes[votes < 0].sum()
        low, high = self._log_ohm
        self._log_ohm = steps[3].min(initial=low), steps[3].max(initial=high)
        load_a = logs.current_a[row] + logs.current_a[np.maximum(row - 1, 0)]
        columns = {
            "cell": logs.cell[row],
            "period": (logs.time_s[row] // _TALLY_S).astype(np.int64),
            "agrees": votes > 0,
            "votes": np.abs(votes),
            "first_s": logs.time_s[row],
            "last_s": logs.time_s[last],
            "log_ohm": log_ohm,
            "lowest_a": load_a,
            "highest_a": load_a,
        }
        if len(row) > 10_000:
            self._tallies.append(_merged(_tally(logs.names, columns)))
        else:
            self._untallied.append((logs.names, columns))

    def confirmed(self) -> set[str]:
        """The cells whose votes clearly agree with the sign."""
        if not (self._tallies or self._untallied):
            return set()
        agreeing = (pl.col("votes") * pl.col("agrees")).sum()
        is_clear = agreeing >= pl.max_horizontal(_FEWEST_VOTES, 0.9 * pl.col("votes").sum())
        cells = self._all().group_by("cell").agg(is_clear=is_clear)
        return set(cells.filter("is_clear")["cell"])

    def reversed_stretches(self, suspect: str | None) -> list[Stretch]:
        """For each cell that has one, its longest stretch with the wrong sign.

        The `suspect` is known to have one, so that any contrary votes will do to place it.
        """
        if self._against < (1 if suspect else _FEWEST_VOTES):
            return []
        against = (pl.col("votes") * ~pl.col("agrees")).sum().over("cell")
        cells = self._by_cell((against >= _FEWEST_VOTES) | (pl.col("cell") == (suspect or "")))
        return list(filter(None, (_reversed_stretch(own, suspect) for own in cells)))

    def rescaled_stretches(self) -> list[Stretch]:
        """The stretches in which the voltage answers an ampere hundreds of times differently."""
        if not self._log_ohm[1] - self._log_ohm[0] > np.log(_UNIT_RATIO):
            return []
        spread = (pl.col("log_ohm").max() - pl.col("log_ohm").min()).over("cell")
        return list(
            filter(None, map(_rescaled_stretch, self._by_cell(spread > np.log(_UNIT_RATIO))))
        )

    def _by_cell(self, wanted: pl.Expr) -> list[pl.DataFrame]:
        tally = _merged(self._all().filter(wanted))
        return tally.sort("cell", "first_s").partition_by("cell")

    def _all(self) -> pl.DataFrame:
        return pl.concat([*self._tallies, *(_tally(*own) for own in self._untallied)])


def _tally(names: pl.Series, columns: dict[str, np.ndarray]) -> pl.DataFrame:
    frame = pl.DataFrame(columns)
    return frame.with_columns(pl.col("log_ohm").fill_nan(None), cell=names.gather(frame["cell"]))


def _merged(tally: pl.DataFrame) -> pl.DataFrame:
    return tally.group_by("cell", "period", "agrees").agg(
        pl.col("votes").sum(),
        pl.col("first_s").min(),
        pl.col("last_s").max(),
        pl.col("log_ohm").median(),
        pl.col("lowest_a").min(),
        pl.col("highest_a").max(),
    )


def _steps(logs: Logs) -> tuple[np.ndarray, np.ndarray, Floats, Floats]:
    """The row after each large, lasting step of current (twice), its vote and its resistance."""
    time_s, current_a, voltage_v = logs.time_s, logs.current_a, logs.voltage_v
    period = (time_s * (1 / _LOAD_S)).astype(np.int32)
    starts = np.flatnonzero(np.append(True, (period[1:] != period[:-1]) | ~logs.runs_on))
    sizes = np.add.reduceat(logs.size_a, starts) + 1e-300
    loads_a = np.add.reduceat(current_a * current_a, starts) / sizes
    least_a = np.repeat(_LARGE_SHARE * loads_a, np.diff(starts, append=len(time_s)))
    # Each row that has two before it and three after it, if the voltage moves clearly around it.
    moves = np.abs(voltage_v[4:-1] - voltage_v[1:-4]) > CLEAR_SHARE * voltage_v[2:-3]
    at = np.flatnonzero(moves & (logs.jump_a[2:-2] > least_a[2:-3])) + 2
    large_a = np.maximum(least_a[at], least_a[at + 1])
    # Three rows on each side must hold their level, so that a voltage a row late votes right too.
    way = np.sign(current_a[at + 1] - current_a[at])
    before_a = np.maximum.reduce([way * current_a[at - back] for back in range(3)])
    after_a = np.minimum.reduce([way * current_a[at + on] for on in range(1, 4)])
    lasts = after_a - before_a > large_a
    at, way = at[lasts], way[lasts]

    steps_s = logs.step_s.take([at - 1, at, at + 1])
    has_no_gap = steps_s.max(axis=0) <= np.clip(1.5 * steps_s.min(axis=0), LONGEST_STEP_S, 1000)
    before_a, after_a = current_a[at - 1], current_a[at + 2]
    # When a load is only cut back, the voltage may still drift on with it.
    is_cut_back = (before_a * after_a > 0.1 * before_a**2) & (np.abs(after_a) < np.abs(before_a))
    answer = way * (voltage_v[at + 2] - voltage_v[at - 1]) / voltage_v[at]
    at_once = way * (voltage_v[at + 1] - voltage_v[at]) / voltage_v[at]
    # Between two rows, a load may also run on to a voltage limit before it ends.
    runs_on = (before_a * way < 0) & ((voltage_v[at] - voltage_v[at - 1]) * before_a > 0)
    is_cut_back |= runs_on & (answer < 0)
    is_clear = at_once * np.sign(answer) > -CLEAR_SHARE
    counts = is_clear & has_no_gap & ~is_cut_back & (logs.cell[at - 2] == logs.cell[at + 3])
    ohm = np.abs(answer * voltage_v[at] / (after_a - before_a))[counts]
    return at[counts] + 1, at[counts] + 1, np.sign(answer[counts]), np.log(ohm)


def _drifts(logs: Logs) -> tuple[np.ndarray, np.ndarray, Floats, Floats]:
    """The first and last row of each steady load that moves the voltage far, and its vote."""
    step_s = logs.step_s
    is_gap = step_s > LONGEST_STEP_S
    long = np.flatnonzero(is_gap[:-1])
    is_gap[long] = step_s[long] > np.minimum(10 * step_s[long + 1], 1000)
    breaks = np.flatnonzero(logs.is_unsteady | is_gap | ~logs.runs_on) + 1
    edges = np.concatenate([[0], breaks, [len(logs.time_s)]])
    is_long = np.diff(edges) >= 2 * FEWEST_ROWS
    first, stop = edges[:-1][is_long], edges[1:][is_long]
    # The first third may still be relaxing from an earlier load, or warming up.
    third = (stop - first) // 3
    early_v, middle_v, late_v = (
        np.sort(logs.voltage_v[at[:, None] + np.arange(3)])[:, 1]
        for at in (first + third, stop - third - 1, stop - 3)
    )
    counts = ((middle_v - early_v) * (late_v - middle_v) > 0) & (
        np.abs(late_v / early_v - 1) > DRIFT_SHARE
    )
    # A sensor's offset at rest is no load.
    starts = np.flatnonzero(np.append(True, ~logs.runs_on))
    largest_a = np.maximum.reduceat(logs.size_a, starts)[logs.cell[first]]
    counts &= np.abs(logs.current_a[first]) > 0.05 * largest_a
    votes = (_DRIFT_VOTES * np.sign((late_v - early_v) * logs.current_a[first]))[counts]
    return first[counts], stop[counts] - 1, votes, np.full(len(votes), np.nan)


def _reversed_stretch(tally: pl.DataFrame, suspect: str | None) -> Stretch | None:
    """The run of periods whose votes sum furthest below zero, if that is beyond chance."""
    agrees, votes = tally["agrees"].to_numpy(), tally["votes"].to_numpy()
    period = np.unique(tally["period"].to_numpy(), return_inverse=True)[1]
    pro, contra = np.bincount(period, votes * agrees), np.bincount(period, votes * ~agrees)
    total = np.append(0, np.cumsum(pro - contra))
    stop = int(np.argmax(np.maximum.accumulate(total) - total))
    start = stop - int(np.argmax(total[stop::-1]))
    lead = total[start] - total[stop]
    dissent = np.minimum(pro, contra).sum() + np.count_nonzero(np.diff(pro > contra)) / 2
    share = min((dissent + 1) / (votes.sum() + 10), 0.5)
    by_chance = votes.sum() * (share / (1 - share)) ** lead
    is_sure = lead >= _FEWEST_VOTES and by_chance <= _CHANCE
    if (
        not (is_sure or (lead > 0 and tally["cell"][0] == suspect))
        or 6 * pro[start:stop].sum() > lead
    ):
        return None
    # The change may fall inside the period before or after the run.
    is_wrong = ~agrees & (period >= start - 1) & (period <= stop)
    periods = tally["period"].to_numpy()
    is_wrong &= (periods >= periods[period == start][0] - 1) & (
        periods <= periods[period == stop - 1][0] + 1
    )
    is_one_signed = bool((tally["lowest_a"] >= 0).all() or (tally["highest_a"] <= 0).all())
    return Stretch(tally["cell"][0], *_bounds(tally, is_wrong, agrees), is_one_signed)


def _rescaled_stretch(tally: pl.DataFrame) -> Stretch | None:
    """The later of two runs of periods whose resistances lie hundreds of times apart."""
    tally = tally.drop_nulls("log_ohm")
    log_ohm, votes = tally["log_ohm"].to_numpy(), tally["votes"].to_numpy()
    if len(log_ohm) < 2:
        return None
    ordered = np.sort(log_ohm)
    is_high = log_ohm > ordered[np.argmax(np.diff(ordered))]
    is_wrong = is_high != is_high[0]
    # A dead sensor's noise makes steps too, but the voltage agrees with only half of them.
    agreeing = [(votes * tally["agrees"].to_numpy())[own].sum() for own in (is_wrong, ~is_wrong)]
    fewest = [max(_FEWEST_VOTES, 0.95 * votes[own].sum()) for own in (is_wrong, ~is_wrong)]
    if np.count_nonzero(np.diff(is_wrong)) > 2 or np.less(agreeing, fewest).any():
        return None
    factor = float(np.exp(np.median(log_ohm[~is_wrong]) - np.median(log_ohm[is_wrong])))
    if 1 / _UNIT_RATIO < factor < _UNIT_RATIO:
        return None
    return Stretch(tally["cell"][0], *_bounds(tally, is_wrong, ~is_wrong), factor=factor)


def _bounds(
    tally: pl.DataFrame, is_wrong: np.ndarray, is_right: np.ndarray
) -> tuple[tuple[float, float] | None, tuple[float, float] | None]:
    first_s, last_s = tally["first_s"].to_numpy(), tally["last_s"].to_numpy()
    since_s, until_s = first_s[is_wrong].min(), last_s[is_wrong].max()
    before, after = last_s[is_right & (first_s < since_s)], first_s[is_right & (last_s > until_s)]
    return (
        (min(before.max(), since_s), since_s) if len(before) else None,
        (until_s, max(after.min(), until_s)) if len(after) else None,
    )
