"""Joining the columns of a signal that was renamed partway through a table."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from fleetgauge.schemas.mapping import Mapping
from fleetgauge.warehouse.readers.formats.headers import index_of
from fleetgauge.warehouse.readers.open.table import MALFORMED, Table


def with_same_signals(table: Table, mapping: Mapping) -> Table:
    """The table with each blank in a column filled from the columns of the signal's other names."""
    used = {column.index for column in table.layout.columns.values()}
    others: dict[int, list[int]] = {}
    for names in mapping.same_signals:
        found = [at for name in names if (at := index_of(table.headers, name)) is not None]
        others |= {at: [own for own in found if own != at] for at in found if at in used}
    if not (joined := {at for own in others.values() for at in own}):
        return table

    def filled(index: int, batch: pl.DataFrame) -> pl.Expr:
        column = pl.col(str(index))
        if batch[str(index)].dtype != pl.String:
            return column
        return pl.when(column.str.strip_chars() != "").then(column)

    def batches(indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        for batch in table.batches(sorted({*indices, *joined})):
            columns = [
                pl.coalesce(filled(own, batch) for own in (at, *others[at]))
                if at in others
                else pl.col(str(at))
                for at in indices
            ]
            yield batch.select(*columns, pl.col(f"^{MALFORMED}$"))

    headers = tuple("" if at in joined - used else own for at, own in enumerate(table.headers))
    return replace(table, headers=headers, batches=batches)
