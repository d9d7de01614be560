"""Write the lake's Parquet files."""

from __future__ import annotations

import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
from pandera.errors import SchemaError, SchemaErrors

from fleetgauge.errors import FleetgaugeError
from fleetgauge.schemas.telemetry import telemetry_schema
from fleetgauge.schemas.validation import validated
from fleetgauge.warehouse.lake import layout
from fleetgauge.warehouse.lake.holders import Holders
from fleetgauge.warehouse.lake.judge import Contradiction, Verdict, count_kept, judge
from fleetgauge.warehouse.lake.layout import CELL_DAY, Attempt
from fleetgauge.warehouse.lake.reading import GROUP_ROWS
from fleetgauge.warehouse.lake.rows import Array, Rows, is_absent, selection
from fleetgauge.warehouse.lake.rules import Rules
from fleetgauge.warehouse.store import Store, parquet_bytes

# About 100 MB in memory, so that a few copies in each of a few workers fit in any machine.
FILE_ROWS = 2_000_000
# How the name ends of a file that the ingest which wrote it must still merge.
DRAFT = "-draft.parquet"

_CELL_ID = pa.field("cell_id", pa.dictionary(pa.int32(), pa.string()), nullable=False)
# A temperature takes few values. Dictionaries for the other readings, or zstd, would cost time.
_ENCODING = {
    "compression": "lz4",
    "use_dictionary": ["cell_id", "temperature_c", "min_temperature_c", "max_temperature_c"],
    "column_encoding": {"timestamp": "DELTA_BINARY_PACKED"},
    "write_statistics": ["cell_id", "timestamp"],
    "row_group_size": GROUP_ROWS,
    "write_batch_size": GROUP_ROWS,
    "write_page_checksum": True,
    "store_schema": False,
}


@dataclass(frozen=True)
class Written:
    """The catalog's rows for some new files, and the contradictions that were found in them."""

    cell_days: pl.DataFrame = field(default_factory=layout.CELL_DAYS.to_frame)
    files: pl.DataFrame = field(default_factory=layout.FILES.to_frame)
    verdicts: pl.DataFrame = field(default_factory=layout.VERDICTS.to_frame)
    contradictions: Counter[Contradiction] = field(default_factory=Counter)

    @classmethod
    def joined(cls, parts: Sequence[Written]) -> Written:
        parts, contradictions = [cls(), *parts], Counter[Contradiction]()
        for part in parts:
            contradictions.update(part.contradictions)
        return cls(
            pl.concat(part.cell_days for part in parts),
            pl.concat(part.files for part in parts),
            pl.concat(part.verdicts for part in parts),
            contradictions,
        )

    def tables(self) -> dict[str, pl.DataFrame]:
        return {"cell_days": self.cell_days, "files": self.files, "verdicts": self.verdicts}


def by_file(rows: Rows) -> list[Rows]:
    """Sorted rows as they are filed: by month, with the newest day apart.

    The newest day is the one most likely to grow, and so to be written again.
    """
    month = pl.col("day").cast(pl.Date).dt.truncate("1mo")
    newest = (pl.col("day") == pl.col("day").max()).alias("newest")
    groups = rows.cell_days.group_by(month, newest, maintain_order=True)
    return [
        rows.take(selection(own["first_row"].to_numpy(), own["row_count"].to_numpy()))
        for _, own in groups
    ]


def write_rows(attempt: Attempt, rows: Rows, rules: Rules | None) -> Written:
    """Judge and store sorted rows. Without `rules` they are a draft, which a merge will judge."""
    written = []
    for own in by_file(rows):
        verdict = judge(own, rules, Holders()) if rules else Verdict(own, None, count_kept(own))
        written.append(write_verdict(attempt, verdict, draft=rules is None))
    return Written.joined(written)


def write_verdict(attempt: Attempt, verdict: Verdict, *, draft: bool = False) -> Written:
    """Store one month's kept rows as a telemetry file, and the others in a file beside it."""
    kept, aside = verdict.kept, verdict.aside
    cell_days = _cell_days(verdict)
    month = np.datetime64(cell_days["day"][0], "D").astype("datetime64[M]")
    file = attempt.new_name(f"{layout.TELEMETRY}/month={month}", DRAFT if draft else ".parquet")
    if not draft:
        _validate(kept)
    files = [store_file(attempt.lake, file, encoded(kept))]
    if len(kept) and np.isfinite(low_v := np.fmin.reduce(kept["voltage_v"])):
        files[0] |= {"low_v": low_v, "high_v": np.fmax.reduce(kept["voltage_v"])}
    if aside is not None:
        name = attempt.new_name(layout.SET_ASIDE)
        files.append(store_file(attempt.lake, name, parquet_bytes(aside)) | {"owner": file})
    return Written(
        cell_days.with_columns(file=pl.lit(file)).select(layout.CELL_DAYS.names()),
        pl.DataFrame(files, layout.FILES),
        verdict.counts.with_columns(file=pl.lit(file)),
        verdict.contradictions,
    )


def store_file(lake: Store, file: str, content: bytes | memoryview) -> dict[str, Any]:
    """Write a file, and give its row of the catalog."""
    lake.write(file, content)
    return {"file": file, "size": len(content), "checksum": zlib.crc32(content)}


def _validate(rows: Rows) -> None:
    """No row enters the lake without passing pandera. A whole file at once makes that cheap."""
    try:
        validated(telemetry_schema(rows.columns), rows.to_frame().drop("source_id"))
    except (SchemaError, SchemaErrors) as error:
        cause = " ".join(str(error).split())[:300]
        raise FleetgaugeError(
            f"invalid rows were stopped on their way into the lake: {cause}"
        ) from None


def _cell_days(verdict: Verdict) -> pl.DataFrame:
    """A cell-day in which every row was set aside is listed too, so that it can be found again."""
    kept = verdict.kept.cell_days
    if verdict.aside is None:
        return kept.with_columns(aside_count=pl.lit(0, pl.Int64))
    aside = verdict.aside.group_by("cell_id", day=pl.col("timestamp").dt.date().cast(pl.Int32)).agg(
        aside_count=pl.len().cast(pl.Int64), start_us=pl.col("timestamp").min().dt.epoch("us")
    )
    return kept.join(aside, on=CELL_DAY, how="full", coalesce=True).with_columns(
        pl.col("first_row", "row_count", "aside_count").fill_null(0),
        pl.col("first_us", "last_us").fill_null(pl.col("start_us")),
    )


def encoded(rows: Rows) -> memoryview:
    """The bytes of a telemetry file."""
    # Every row group stores the whole dictionary, so each gets one of its own cells only.
    names, cell = pa.array(rows.cell_ids, pa.string()), rows["cell"]
    groups = [cell[start : start + GROUP_ROWS] for start in range(0, len(cell), GROUP_ROWS)]
    cell_id = pa.chunked_array(
        [pa.DictionaryArray.from_arrays(g - g[0], names[g[0] : g[-1] + 1]) for g in groups],
        _CELL_ID.type,
    )
    fields = [
        pa.field("timestamp", pa.timestamp("us", "UTC"), nullable=False),
        *(pa.field(name, pa.float64(), nullable=rows.may_lack(name)) for name in rows.readings),
        pa.field("source_id", pa.int32(), nullable=False),
    ]
    others, schema = [_arrow(rows[own.name], own) for own in fields], pa.schema([_CELL_ID, *fields])
    sink = pa.BufferOutputStream()
    pq.write_table(pa.table([cell_id, *others], schema=schema), sink, **_ENCODING)
    return memoryview(sink.getvalue())


def _arrow(values: Array, column: pa.Field) -> pa.Array:
    """The values, uncopied, with NaN as null."""
    if is_absent(values):
        return pa.nulls(len(values), column.type)
    known = (
        pa.py_buffer(np.packbits(~np.isnan(values), bitorder="little")) if column.nullable else None
    )
    content = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(column.type, len(values), [known, content])
