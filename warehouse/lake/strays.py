"""Find the few rows that a logger stamps with an earlier time, before its clock is set again.

Such a run is set aside only where other deliveries cover its time. A late upload fills a hole,
and a correction comes without new rows after it, so both are kept.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from fleetgauge.warehouse.lake.catalog import Catalog
from fleetgauge.warehouse.lake.parts import MONTH, month_of
from fleetgauge.warehouse.lake.reading import read_shown
from fleetgauge.warehouse.lake.revision import days_within
from fleetgauge.warehouse.lake.rows import Array, Rows
from fleetgauge.warehouse.readers.check.clock_faults import SHORT_ROWS
from fleetgauge.warehouse.store import Store

STRAY = "stray"
# A run ends where the clock moves by more than this, and is short if it lasts no longer.
_JUMP_US = 3600 * 10**6
# Strays are at most this share of their cell's rows, and so are the steps back of a log in order.
_MOST_SHARE = 0.1
# A row is covered by another that lies within this share of the usual step.
_COVERING_STEPS = 0.6


@dataclass(frozen=True)
class Suspect:
    """A short run that lies before the rows around it in its file, which go on at `next_us`."""

    cell_id: str
    time_us: Array
    voltage_v: Array
    next_us: int

    @property
    def window(self) -> dict[str, int]:
        return {"since_us": int(self.time_us.min()), "until_us": int(self.time_us.max()) + 1}


def overlying(lake: Store, draft: Catalog, suspects: list[tuple[int, Suspect]]) -> list[dict]:
    """The withdrawals of the suspects, each of a new delivery, that lie over other deliveries."""
    if not suspects:
        return []
    earliest = pl.lit(min(own.window["since_us"] for _, own in suspects)).cast(pl.Datetime("us"))
    first_month = pl.select(month_of(earliest)).item()
    months = {month for month in draft.summary("spans")[MONTH] if month >= first_month}
    draft = draft.with_parts(["spans", "cell_days"], months | {first_month})
    cells = pl.col("cell_id").is_in([own.cell_id for _, own in suspects])
    spans = draft.spans.filter(cells).partition_by("cell_id", as_dict=True)
    known = set(
        draft.withdrawals.filter(kind=STRAY)
        .select(pl.col("cell_ids").list.first(), "since_us")
        .rows()
    )
    found = []
    for source_id, own in suspects:
        since_us, until_us = own.window.values()
        beneath = [
            last_us
            for key, _, first_us, last_us in spans[(own.cell_id,)].iter_rows()
            if key != source_id and first_us < until_us and last_us >= since_us
        ]
        # A new version of the same hours corrects them, unless it repeats strays that we know.
        if not beneath or (max(beneath) >= own.next_us and (own.cell_id, since_us) not in known):
            continue
        days = days_within(draft.cell_days.filter(cell_id=own.cell_id), since_us, until_us)
        if not (parts := read_shown(lake, days)):
            continue
        rows = Rows.joined(parts)
        time, is_new = rows["timestamp"], rows["source_id"] == source_id
        is_alone = (is_new & (time >= since_us) & (time < until_us)).sum() <= len(own.time_us)
        if is_alone and _contradicts(own, time[~is_new], rows["voltage_v"][~is_new]):
            scope = {"source_ids": [source_id], "cell_ids": [own.cell_id]}
            found.append({"kind": STRAY, "by_id": source_id} | scope | own.window)
    return found


def find_suspects(rows: Rows) -> Iterator[Suspect]:
    """The suspects among rows that are `by_cell`, and otherwise in the file's order."""
    cell, time = rows["cell"], rows["timestamp"]
    steps = np.diff(time)
    jumps = np.flatnonzero(np.abs(steps) > _JUMP_US)
    jumps = jumps[cell[jumps] == cell[jumps + 1]]
    for code in np.unique(cell[jumps]):
        first, end = cell.searchsorted([code, code + 1])
        stops = jumps[slice(*jumps.searchsorted([first, end]))] + 1
        starts, most = np.append(first, stops[:-1]), _MOST_SHARE * (end - first)
        before = time[np.maximum(starts - 1, first)]
        is_behind = (starts == first) | (time[starts] < before)
        is_behind &= (time[stops] > time[stops - 1]) & (time[stops] > before)
        is_behind &= stops - starts <= SHORT_ROWS
        if max((stops - starts)[is_behind].sum(), (steps[first : end - 1] < 0).sum()) > most:
            continue
        for run in map(slice, starts[is_behind], stops[is_behind]):
            if np.ptp(time[run]) <= _JUMP_US:
                own = time[run].copy(), rows["voltage_v"][run].copy()
                yield Suspect(rows.cell_ids[code], *own, int(time[run.stop]))


def _contradicts(run: Suspect, time_us: Array, voltage_v: Array) -> bool:
    """Whether other rows cover all of a run's time, and mostly read differently."""
    since_us, until_us = run.window.values()
    near = (time_us > since_us - _JUMP_US) & (time_us < until_us + _JUMP_US)
    time_us, index = np.unique(time_us[near], return_index=True)
    if len(time_us) < 2:
        return False
    after = time_us.searchsorted(run.time_us).clip(1, len(time_us) - 1)
    nearest = after - (run.time_us - time_us[after - 1] < time_us[after] - run.time_us)
    # One or two late rows may fall close to a neighbour by chance.
    reach_us = _COVERING_STEPS * np.median(np.diff(time_us)) * (len(run.time_us) > 2)
    is_covered = (np.abs(time_us[nearest] - run.time_us) <= reach_us).all()
    differs = np.abs(voltage_v[near][index][nearest] - run.voltage_v) > 0
    return bool(is_covered and differs.mean() > 0.5)
