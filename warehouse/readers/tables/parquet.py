"""Parquet files, streamed.

pyarrow decodes them, not polars: it streams within a row group, and it raises on a corrupt page,
where polars may abort the whole process.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from schemas.mapping import Mapping
from warehouse.readers import limits
from warehouse.readers.layout import Layout
from warehouse.readers.records import Refusal, damaged
from warehouse.readers.tables.table import Table, layout_of

_ERRORS = (pa.ArrowException, ValueError, OSError)
# A chunk holds as many values as it would of our own columns, so a wide table gets fewer rows.
_OWN_COLUMNS = 6


def parquet_table(path: Path, mapping: Mapping) -> Table:
    """The file's table."""
    try:
        metadata = pq.read_metadata(path)
        schema = metadata.schema.to_arrow_schema()
        headers = tuple(schema.names)
    except _ERRORS as error:
        raise _blame(error) from None
    layout = layout_of(headers, mapping)
    return Table("Parquet", headers, layout, partial(_batches, path, metadata, schema, layout))


def _batches(
    path: Path, metadata: pq.FileMetaData, schema: pa.Schema, layout: Layout, indices: Sequence[int]
) -> Iterator[pl.DataFrame]:
    fields = [schema.field(index) for index in indices]
    for field in fields:
        if pa.types.is_nested(field.type) or schema.names.count(field.name) > 1:
            cause = f"its column {field.name!r} does not hold one value for each row"
            raise Refusal(cause, "Export it as a flat table")
    repetitive = [
        layout.columns[name].header for name in ("cell_id", "state") if name in layout.columns
    ]
    size = limits.CHUNK_ROWS * _OWN_COLUMNS // max(len(fields), _OWN_COLUMNS)
    rows = 0
    try:
        with pq.ParquetFile(
            path,
            metadata=metadata,
            read_dictionary=[name for name in repetitive if name in schema.names],
            buffer_size=2**20,
            pre_buffer=False,
            page_checksum_verification=True,
        ) as file:
            names = [field.name for field in fields]
            for batch in file.iter_batches(
                size, columns=names, use_threads=metadata.num_rows > size
            ):
                rows += batch.num_rows
                yield pl.DataFrame(
                    {
                        str(index): _series(batch[name])
                        for index, name in zip(indices, names, strict=True)
                    }
                )
        if rows != metadata.num_rows:
            raise ValueError(f"it has {rows:,} of its {metadata.num_rows:,} rows")
    except _ERRORS as error:
        raise _blame(error) from None


def _series(values: pa.Array) -> pl.Series:
    if pa.types.is_dictionary(values.type):
        return _series(values.dictionary).gather(pl.Series(values.indices))
    values.validate(full=not pa.types.is_primitive(values.type))
    return pl.Series(values)


def _blame(error: BaseException) -> BaseException:
    """pyarrow reports bad bytes as an OSError with no number; the system's have one."""
    return error if isinstance(error, OSError) and error.errno else damaged("Parquet file", error)
