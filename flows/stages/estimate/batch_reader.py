"""Hand out a batch's telemetry in chunks: ranges of the days of one cell, or of one string."""

from collections.abc import Mapping, Sequence
from itertools import groupby

import polars as pl

from fleetgauge.errors import FleetgaugeError
from fleetgauge.flows.batches import runs_of
from fleetgauge.flows.stages.estimate.string_rows import read_string_days
from fleetgauge.warehouse.lake.reading import read_cell_days
from fleetgauge.warehouse.lake.rows import Array
from fleetgauge.warehouse.store import Store

# Whole days are read and estimated this many rows at a time, which bounds memory.
CHUNK_ROWS = 1_000_000


class BatchReader:
    """`cell_days` are sorted by `job` and day, and `members` gives each job's string, if any.

    Short logs are read many at once, since neighbours share a file's row groups.
    """

    def __init__(
        self, lake: Store, cell_days: pl.DataFrame, members: Mapping[str, Sequence[str]]
    ) -> None:
        self._lake, self._cell_days, self._members = lake, cell_days, members
        self._lengths, keys = cell_days["row_count"].to_list(), cell_days["job", "day"].rows()
        self.chunks: dict[str, list[range]] = {job: [] for job in members}
        for job, own in groupby(range(len(keys)), lambda index: keys[index][0]):
            each = (list(day) for _, day in groupby(own, keys.__getitem__))
            days = [range(day[0], day[-1] + 1) for day in each]
            runs = runs_of(days, map(self.row_count, days), CHUNK_ROWS)
            self.chunks[job] = [range(run[0].start, run[-1].stop) for run in runs]
        self._load_of: dict[range, range] = {}
        # A string is read by itself, so it must not lie within another load.
        for _, jobs in groupby(members, lambda job: bool(members[job])):
            every = [chunk for job in jobs for chunk in self.chunks[job]]
            for load in runs_of(every, map(self.row_count, every), CHUNK_ROWS):
                self._load_of |= dict.fromkeys(load, range(load[0].start, load[-1].stop))
        self._loaded, self._days = range(0), list[dict[str, Array]]()

    def row_count(self, chunk: range) -> int:
        return sum(self._lengths[chunk.start : chunk.stop])

    def days(self, job: str, chunk: range) -> list[dict[str, Array]]:
        if members := self._members[job]:
            return read_string_days(self._lake, self._cell_days[chunk.start : chunk.stop], members)
        if chunk.start not in self._loaded:
            try:
                self._load(self._load_of[chunk])
            except FleetgaugeError:  # A damaged file must fail only the cells that are in it.
                self._load(chunk)
        return self._days[chunk.start - self._loaded.start : chunk.stop - self._loaded.start]

    def _load(self, rows: range) -> None:
        self._loaded, self._days = range(0), []
        self._days = read_cell_days(self._lake, self._cell_days[rows.start : rows.stop])
        self._loaded = rows
