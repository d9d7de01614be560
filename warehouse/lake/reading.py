"""Read cell-days from the lake. Whatever is read is held against its checksum."""

import zlib
from collections.abc import Iterator, Sequence
from functools import partial
from typing import IO, Any

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from fleetgauge.schemas.telemetry import EXTRAS
from fleetgauge.warehouse.damage import DamageError
from fleetgauge.warehouse.lake.holders import Holders, parsed
from fleetgauge.warehouse.lake.layout import CELL_DAY
from fleetgauge.warehouse.lake.rows import READINGS, Array, Rows, ranges, selection
from fleetgauge.warehouse.store import MissingFileError, Store

# The least that can be read. Smaller groups waste less on a narrow read but cost more to open.
GROUP_ROWS = 32_768


def read_cell_days(
    lake: Store, cell_days: pl.DataFrame, readings: Sequence[str] = READINGS
) -> list[dict[str, Array]]:
    """The timestamp of each cell-day, in the order given, and the readings that its file has."""
    found: dict[int, dict[str, Array]] = {}
    for own, starts, columns in _read_groups(
        lake, cell_days.with_row_index(), ["timestamp", *readings]
    ):
        for index, start, length in zip(own["index"], starts, own["row_count"], strict=True):
            found[index] = {
                name: values[start : start + length] for name, values in columns.items()
            }
    return [found[index] for index in range(len(cell_days))]


def read_shown(lake: Store, cell_days: pl.DataFrame) -> list[Rows]:
    """The rows that the telemetry files have of these cell-days, as one part for each file."""
    cell_ids = cell_days["cell_id"].unique().sort()
    coded = cell_days.with_columns(cell=pl.col("cell_id").cast(pl.Enum(cell_ids)).to_physical())
    names, parts = cell_ids.to_list(), []
    filled = coded.filter(pl.col("row_count") > 0).sort("first_us", "first_row")
    for own, starts, columns in _read_groups(lake, filled, ["timestamp", *READINGS, "source_id"]):
        lengths = own["row_count"].to_numpy()
        which = selection(starts, lengths)
        cell = np.repeat(own["cell"].to_numpy().astype(np.int32), lengths)
        parts.append(Rows(names, {"cell": cell} | {k: v[which] for k, v in columns.items()}))
    return parts


def read_aside(
    lake: Store, cell_days: pl.DataFrame, files: pl.DataFrame, holders: Holders
) -> list[Rows]:
    """The rows of these cell-days in some `files` of rows set aside."""
    parts = []
    for file in files.iter_rows(named=True):
        rows = (
            aside_rows(read_whole(lake, file))
            .with_columns(day=pl.col("timestamp").dt.date().cast(pl.Int32))
            .join(cell_days.filter(file=file["owner"]), on=CELL_DAY, how="semi")
        )
        if len(rows):
            codes = {text: holders.code(parsed(text)) for text in rows["holders"].unique()}
            parts.append(Rows.from_frame(rows, rows["holders"].replace_strict(codes).to_numpy()))
    return parts


def aside_rows(content: bytes) -> pl.DataFrame:
    """A file of rows set aside. In format 1, each was one copy in the delivery `source_id`."""
    rows = pl.read_parquet(content)
    return rows if "holders" in rows else rows.with_columns(holders=pl.col("source_id").cast(str))


def read_whole(lake: Store, file: dict[str, Any]) -> bytes:
    """The bytes of a file, given its row of the catalog."""
    try:
        content = lake.read(file["file"])
    except MissingFileError:
        raise DamageError(lake.url(file["file"]), "is lost") from None
    if zlib.crc32(content) != file["checksum"]:
        raise DamageError(lake.url(file["file"]), "is damaged: its checksum is wrong")
    return content


def _read_groups(
    lake: Store, cell_days: pl.DataFrame, names: list[str]
) -> Iterator[tuple[pl.DataFrame, Array, dict[str, Array]]]:
    """For each file: its cell-days, their starts in the row groups that hold them, and those."""
    for (file,), unordered in cell_days.group_by("file", maintain_order=True):
        own = unordered.sort("first_row")
        starts, lengths = own["first_row"].to_numpy(), own["row_count"].to_numpy()
        first, last = starts // GROUP_ROWS, (starts + lengths - 1) // GROUP_ROWS
        groups = np.unique(ranges(first, last - first + 1))
        try:
            table = lake.read_with(file, partial(_read_table, lake, file, groups.tolist(), names))
        except MissingFileError:
            raise DamageError(lake.url(file), "is lost") from None
        columns = {name: table[name].to_numpy() for name in table.column_names}
        columns["timestamp"] = columns["timestamp"].view(np.int64)
        yield own, np.searchsorted(groups, first) * GROUP_ROWS + starts % GROUP_ROWS, columns


def _read_table(
    lake: Store, name: str, groups: list[int], columns: list[str], file: IO[bytes]
) -> pa.Table:
    try:
        parquet = pq.ParquetFile(
            file, pre_buffer=not lake.is_local, page_checksum_verification=True
        )
        # `parquet.schema` would keep the file's metadata alive until a garbage collection.
        stored = parquet.schema_arrow.names
        held = [name for name in columns if name not in EXTRAS or name in stored]
        return parquet.read_row_groups(groups, held, use_threads=False)
    except (pa.ArrowException, OSError) as error:
        # Arrow's own OSError, for bytes that make no sense, has no number.
        if isinstance(error, MemoryError) or getattr(error, "errno", None):
            raise
        cause = " ".join(str(error).split())[:120]
        raise DamageError(lake.url(name), f"is damaged or cut short ({cause})") from error
