"""Presenting files that each hold some of the signals as one table, with a column for each."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest
from pathlib import PurePath

import polars as pl

from fleetgauge.schemas.mapping import Mapping
from fleetgauge.warehouse.readers.formats.guessing import guess_columns
from fleetgauge.warehouse.readers.formats.headers import squash
from fleetgauge.warehouse.readers.formats.layout import CLOCKS, Column
from fleetgauge.warehouse.readers.open.long import pivoted
from fleetgauge.warehouse.readers.open.table import MALFORMED, Table, recognised
from fleetgauge.warehouse.readers.records import Refusal

_SHARED = (*CLOCKS, "cell_id", "cell_prefix")


def joined(files: dict[str, Table], mapping: Mapping) -> Table:
    """One table from those of these paths. The time and the cell are in all, each signal in one."""
    folder = os.path.commonpath([PurePath(path).parent for path in files]) + os.sep
    parts = {path.removeprefix(folder): _wide(path, own, mapping) for path, own in files.items()}
    spellings: dict[str, str] = {}
    for name, table in parts.items():
        headers = tuple(spellings.setdefault(squash(own), own) for own in table.headers)
        parts[name] = replace(table, headers=headers)
    tables = list(parts.values())
    units = {
        header: unit
        for table in tables
        for header, unit in zip_longest(table.headers, table.unit_row, fillvalue="")
        if header
    }
    headers = tuple(units)

    def batches(indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        # Each batch has rows of every file, as the first one decides how all are read.
        for own in zip_longest(*(_batches(table, headers, indices) for table in tables)):
            yield pl.concat([part for part in own if part is not None], how="diagonal_relaxed")

    whole = replace(
        tables[0],
        kind=f"{tables[0].kind}, joined from {', '.join(parts)}",
        headers=headers,
        unit_row=tuple(units.values()),
        batches=batches,
        is_sparse=True,
    )
    whole = recognised(whole, mapping)
    wide = [("voltage", column) for column in whole.layout.cell_voltages]
    for role, column in (*whole.layout.columns.items(), *wide):
        having = [name for name, table in parts.items() if column.header in table.headers]
        if role in _SHARED and (lacking := [name for name in parts if name not in having]):
            cause = f"{having[0]} has the column {column.header!r}, but {lacking[0]} has not"
            raise Refusal(cause, "Give the time and the cell the same headers in all joined files")
        if role not in _SHARED and len(having) > 1:
            cause = f"both {having[0]} and {having[1]} hold {column.header!r}"
            fix = "Give each battery and period a folder, or narrow signal_in_path in its mapping"
            raise Refusal(f"{cause}, so they may be of two batteries", fix)
    return whole


def _wide(path: str, table: Table, mapping: Mapping) -> Table:
    """The table with its signals as columns. A bare `value` is the signal that the path names."""
    columns = table.layout.columns
    if not table.layout.is_long or "value" not in columns:
        return table
    if "signal" in columns:
        return pivoted(table, mapping)
    if guess_columns(table.headers).keys() - {"timestamp"} or not (at := mapping.signal_of(path)):
        return table
    name, signal = path[at].removesuffix(".gz"), Column(len(table.headers), "signal")
    name = name.removesuffix(PurePath(path.removesuffix(".gz")).suffix).strip("-_ /")

    def batches(indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        clock = table.layout.clock.index
        for batch in table.batches(sorted({clock, *indices} - {signal.index})):
            named = batch.with_columns(pl.lit(name.rpartition("=")[2]).alias(signal.key))
            yield named.select(*map(str, indices), pl.col(f"^{MALFORMED}$"))

    layout = replace(table.layout, columns=columns | {"signal": signal})
    headers = (*table.headers, signal.header)
    return pivoted(replace(table, headers=headers, layout=layout, batches=batches), mapping)


def _batches(
    table: Table, headers: tuple[str, ...], indices: Sequence[int]
) -> Iterator[pl.DataFrame]:
    found = [at for at in indices if headers[at] in table.headers]
    places = {table.headers.index(headers[at]): at for at in found}
    for batch in table.batches(sorted(places)) if places else ():
        is_malformed = pl.col(MALFORMED) if MALFORMED in batch else pl.lit(False)
        columns = (pl.col(str(own)).alias(str(at)) for own, at in places.items())
        blanks = (pl.lit(None).alias(str(at)) for at in indices if at not in found)
        yield batch.select(*columns, *blanks, is_malformed.alias(MALFORMED))
