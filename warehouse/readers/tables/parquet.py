"""Parquet files, streamed."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from schemas.mapping import Mapping
from warehouse.readers import limits
from warehouse.readers.records import damaged
from warehouse.readers.tables.table import Table, layout_of

_ERRORS = (pa.ArrowException, pl.exceptions.PolarsError, pl.exceptions.PanicException, ValueError)
# The values in a chunk of our own six columns; a wide table gets fewer rows.
_CHUNK_VALUES = 6 * limits.CHUNK_ROWS


def parquet_table(path: Path, mapping: Mapping) -> Table:
    """The file's table."""
    try:
        metadata = pq.read_metadata(path)
        headers = tuple(metadata.schema.to_arrow_schema().names)
    except (*_ERRORS, OSError) as error:
        raise _blame(error) from None
    batches = partial(_batches, path, metadata, headers)
    return Table("Parquet", headers, layout_of(headers, mapping), batches)


def _batches(
    path: Path, metadata: pq.FileMetaData, headers: tuple[str, ...], indices: Sequence[int]
) -> Iterator[pl.DataFrame]:
    names = [headers[index] for index in indices]
    size = min(limits.CHUNK_ROWS, _CHUNK_VALUES // len(names))
    groups = [metadata.row_group(number).num_rows for number in range(metadata.num_row_groups)]
    # polars is faster, but decodes a whole row group at a time; pyarrow streams within one.
    read = _by_page if max(groups, default=0) > 2 * size else _by_group
    try:
        for batch in read(path, names, groups, size):
            batch.columns = [str(index) for index in indices]
            yield batch
    except (*_ERRORS, OSError) as error:
        raise _blame(error) from None


def _by_group(path: Path, names: list[str], groups: list[int], size: int) -> Iterator[pl.DataFrame]:
    scan = pl.scan_parquet(path, glob=False, hive_partitioning=False)
    scan = scan.select(pl.selectors.by_name(names))
    offset = length = 0
    for rows in groups:
        if length and length + rows > size:
            yield scan.slice(offset, length).collect()
            offset, length = offset + length, 0
        length += rows
    yield (scan.slice(offset, length) if offset else scan).collect()


def _by_page(path: Path, names: list[str], _: list[int], size: int) -> Iterator[pl.DataFrame]:
    with pq.ParquetFile(path, buffer_size=2**20, pre_buffer=False) as file:
        for batch in file.iter_batches(size, columns=names):
            yield pl.DataFrame(batch.select(names))


def _blame(error: BaseException) -> BaseException:
    """Both libraries report bad bytes as an OSError with no number; the system's have one."""
    from_system = isinstance(error, OSError) and (error.errno or "os error" in str(error))
    return error if from_system else damaged("Parquet file", error)
