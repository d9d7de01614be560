"""Turn the chunks of source files into new files of the lake."""

from collections import Counter
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from fleetgauge.warehouse.lake.erasure import Erased
from fleetgauge.warehouse.lake.files import FILE_ROWS, Written, store_file, write_rows
from fleetgauge.warehouse.lake.judge import OUT_OF_RANGE
from fleetgauge.warehouse.lake.layout import FATES, QUARANTINE, Attempt
from fleetgauge.warehouse.lake.rows import MICROSECONDS_PER_DAY, Rows
from fleetgauge.warehouse.lake.rules import Rules, outside_limits
from fleetgauge.warehouse.lake.strays import Suspect, find_suspects
from fleetgauge.warehouse.readers.check.sensor_faults import count_backward
from fleetgauge.warehouse.readers.records import Chunk, QualityCount
from fleetgauge.warehouse.store import parquet_bytes


@dataclass
class Reading:
    """What one source held. `stored_rows` went to be judged; `counts` has the fate of the rest."""

    stored_rows: int = 0
    counts: Counter[tuple[str | None, str, str]] = field(default_factory=Counter)
    spans: dict[str, tuple[int, int]] = field(default_factory=dict)
    quarantine_files: list[dict[str, Any]] = field(default_factory=list)
    notes: set[str] = field(default_factory=set)
    suspects: list[Suspect] = field(default_factory=list)
    undated: bool = False
    any_voltage: bool = False
    cursor: str | None = None

    @property
    def row_count(self) -> int:
        return self.stored_rows + sum(n for key, n in self.counts.items() if key[2] in FATES)

    def count(self, counts: Iterable[QualityCount]) -> None:
        for own in counts:
            self.counts[own.cell_id, own.rule, own.action] += own.row_count


class Intake:
    """Packs small sources into one file and cuts a large one into many, in bounded memory.

    A file is written while the next rows are read, so even one huge source keeps two cores busy.
    """

    def __init__(
        self, attempt: Attempt, limits: list, erased: Erased, writer: ThreadPoolExecutor
    ) -> None:
        self._attempt, self._erased, self._writer = attempt, erased, writer
        self._any_voltage: set[int] = set()
        self._rules = Rules(limits, self._any_voltage)
        self._waiting: list[Rows] = []
        self._files: list[Future[Written]] = []
        self._last: Future[Written] | None = None

    def add(
        self, source_id: int, source: str, chunks: Iterable[Chunk], *, finds_strays: bool = False
    ) -> Reading:
        """Take in one source: all of it, or nothing if reading it raises."""
        reading, parts, files = Reading(), list[Rows](), []
        for chunk in map(self._erased.left_out, chunks):
            self._note(reading, source_id, source, chunk)
            if not (found := self._rows(reading, source_id, chunk, finds_strays)):
                continue
            rows, interleaved = found
            reading.stored_rows += len(rows)
            _widen(reading.spans, rows)
            parts.append(rows)
            if sum(map(len, parts)) >= FILE_ROWS:
                finished, parts = parts, []
                # Where cells take turns, every cell's day goes on, and must be merged in any case.
                if not interleaved and len(chunk.rows):
                    parts, finished = _hold_back_last_day(finished, chunk.rows["cell_id"][-1])
                files.append(self._write(finished, draft=interleaved))
        self._files += files
        self._waiting += parts
        if sum(map(len, self._waiting)) >= FILE_ROWS // 2:
            self._flush()
        return reading

    def finish(self) -> Written:
        """The new telemetry files."""
        self._flush()
        return Written.joined([file.result() for file in self._files])

    def _note(self, reading: Reading, source_id: int, source: str, chunk: Chunk) -> None:
        """Keep all that a chunk holds besides its rows."""
        reading.notes.update(chunk.notes)
        reading.undated |= chunk.undated
        reading.cursor = reading.cursor if chunk.cursor is None else chunk.cursor
        counts, text = chunk.counts, chunk.quarantined
        if chunk.outside_limits is not None and text is not None:
            # These are stored as numbers, so that other limits can release them.
            counts = [own for own in counts if own.rule != OUT_OF_RANGE]
            text = text.filter(pl.col("reason") != OUT_OF_RANGE)
        reading.count(counts)
        if text is not None and len(text):
            content = parquet_bytes(text.with_columns(source=pl.lit(source)))
            file = store_file(self._attempt.lake, self._attempt.new_name(QUARANTINE), content)
            reading.quarantine_files.append(file | {"source_id": source_id})

    def _rows(
        self, reading: Reading, source_id: int, chunk: Chunk, finds_strays: bool
    ) -> tuple[Rows, bool] | None:
        """A chunk's rows in order, and whether its cells took turns."""
        parts, interleaved = [], False
        if len(chunk.rows):
            rows = Rows.from_frame(chunk.rows, source_id, chunk.cell)
            interleaved, grouped = rows.is_interleaved(), rows.by_cell()
            if finds_strays:
                reading.suspects += find_suspects(grouped)
            if (rows := grouped.by_time()) is not grouped:
                reading.count(count_backward(chunk.rows))
            if outside_limits(self._rules.limits, rows).any():  # Its mapping skips that check.
                reading.any_voltage = True
                self._any_voltage.add(source_id)
            parts.append(rows)
        if chunk.outside_limits is not None and len(chunk.outside_limits):
            parts.append(Rows.from_frame(chunk.outside_limits, source_id, chunk.cell))
            parts = [Rows.joined(parts).by_cell().by_time()]
        return (parts[0], interleaved) if parts else None

    def _flush(self) -> None:
        if self._waiting:
            self._files.append(self._write(self._waiting))
            self._waiting = []

    def _write(self, parts: list[Rows], *, draft: bool = False) -> Future[Written]:
        if self._last is not None:
            self._last.result()  # Reading may run only one file ahead of writing.
        rules = Rules(self._rules.limits, frozenset(self._any_voltage))
        self._last = self._writer.submit(
            _write_parts, self._attempt, parts, None if draft else rules
        )
        return self._last


def _write_parts(attempt: Attempt, parts: list[Rows], rules: Rules | None) -> Written:
    rows = Rows.joined(sorted(parts, key=lambda part: part.cell_ids[part["cell"][0]]))
    parts.clear()  # With one name for every stage, only two copies are alive at a time.
    rows = rows.by_cell()
    rows = rows.by_time()
    ties = rows.ties()
    # The deliveries get their ranks once all are read, so a contest between two must wait.
    contested = (rows["source_id"][ties] != rows["source_id"][ties + 1]).any()
    return write_rows(attempt, rows, None if contested else rules)


def _widen(spans: dict[str, tuple[int, int]], rows: Rows) -> None:
    bounds = rows["cell"].searchsorted(range(len(rows.cell_ids) + 1))
    firsts, lasts = rows["timestamp"][bounds[:-1]], rows["timestamp"][bounds[1:] - 1]
    for cell_id, first, last in zip(rows.cell_ids, firsts.tolist(), lasts.tolist(), strict=True):
        known = spans.get(cell_id, (first, last))
        spans[cell_id] = (min(first, known[0]), max(last, known[1]))


def _hold_back_last_day(parts: list[Rows], cell_id: str) -> tuple[list[Rows], list[Rows]]:
    """The day that the next chunk may go on with, and the rest. A split day is written twice."""
    *earlier, rows = parts
    code = rows.cell_ids.index(cell_id)
    first, stop = rows["cell"].searchsorted([code, code + 1])
    time = rows["timestamp"][first:stop]
    start = first + time.searchsorted(time[-1] // MICROSECONDS_PER_DAY * MICROSECONDS_PER_DAY)
    rest = [part for part in (rows.take(slice(start)), rows.take(slice(stop, None))) if len(part)]
    return ([rows.take(slice(start, stop))], earlier + rest) if rest else ([], parts)
