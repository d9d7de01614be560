"""Presenting a table with one signal a row as one with a column for each signal.

Each row stays a row, with one of those columns filled. So signals are recognised, mapped and given
units just as columns are, and conversion aligns them in time.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from fleetgauge.schemas.mapping import Mapping
from fleetgauge.warehouse.readers import limits
from fleetgauge.warehouse.readers.formats.headers import distinct
from fleetgauge.warehouse.readers.open.table import MALFORMED, Table
from fleetgauge.warehouse.readers.records import Refusal


def pivoted(table: Table, mapping: Mapping) -> Table:
    """The table with its signals as columns, yet to be recognised. It is read for their names."""
    own = {role: column for role, column in table.layout.columns.items() if role != "timestamp"}
    kept = sorted(set(range(len(table.headers))) - {column.index for column in own.values()})
    units = _units_by_signal(table, mapping)
    added = ["cell_id"] * bool(mapping.cell_in_signal) + list(units)
    headers = distinct([*(table.headers[index] for index in kept), *added])
    signal, value = _signal(table, mapping), pl.col(own["value"].key)
    needed = [column.index for role, column in own.items() if role != "unit"]

    def column(index: int, value: pl.Expr) -> pl.Expr:
        if index < len(kept):
            return pl.col(str(kept[index]))
        if index == len(kept) and mapping.cell_in_signal:
            return pl.col(own["signal"].key).cast(pl.String).str.extract(mapping.cell_in_signal)
        return pl.when(pl.col("signal") == added[index - len(kept)]).then(value)

    def batches(indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        for batch in table.batches(sorted({*needed, *(kept[i] for i in indices if i < len(kept))})):
            good = value
            if "quality" in own:
                is_bad = pl.col(own["quality"].key).cast(pl.String).str.contains("(?i)^bad")
                good = pl.when(is_bad).then(pl.lit("n/a")).otherwise(value.cast(pl.String))
            columns = [column(index, good).alias(str(index)) for index in indices]
            yield batch.with_columns(signal=signal).select(*columns, pl.col(f"^{MALFORMED}$"))

    return replace(
        table,
        kind=f"{table.kind}, one signal a row",
        headers=headers,
        batches=batches,
        unit_row=("",) * (len(headers) - len(units)) + tuple(units.values()),
        is_sparse=True,
    )


def _signal(table: Table, mapping: Mapping) -> pl.Expr:
    name = pl.col(table.layout.columns["signal"].key).cast(pl.String)
    name = name.str.replace(mapping.cell_in_signal, "") if mapping.cell_in_signal else name
    return name.str.strip_chars()


def _units_by_signal(table: Table, mapping: Mapping) -> dict[str, str]:
    """Each signal with its unit. Several units are joined, and so refused if the signal is used."""
    signal, unit = table.layout.columns["signal"], table.layout.columns.get("unit")
    stated = (pl.col(unit.key).cast(pl.String) if unit else pl.lit("")).fill_null("")
    units: dict[str, set[str]] = {}
    for batch in table.batches(sorted(column.index for column in (signal, unit) if column)):
        pairs = batch.drop(MALFORMED, strict=False).unique()
        for name, text in pairs.select(_signal(table, mapping), stated).unique().rows():
            if name and name != signal.header:
                units.setdefault(name, set()).add(text.strip())
        if len(units) > limits.COLUMNS:
            raise Refusal(
                f"its number of signals is past the limit of {limits.COLUMNS:,}",
                "If their names hold the cell's, take that out with {keys}",
                'cell_in_signal = "..."',
            )
    return {name: " or ".join(sorted(units[name] - {""})) for name in sorted(units)}
