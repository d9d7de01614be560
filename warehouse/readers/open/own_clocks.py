"""Tables in which each signal has a column of times to its left, as CAN tools export them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from fleetgauge.warehouse.readers.formats.headers import KINDS, squash, unqualified
from fleetgauge.warehouse.readers.open.table import MALFORMED, Table

_SIGNALS = ("current", "voltage", "temperature", "bms_soc", "state", "odometer", *KINDS)
_OF_A_SIGNAL = re.compile(r"volt(age)?|curr(ent)?|temp(erature)?|soc|\d+|(?<![a-z])[iuv]\b", re.I)


def with_own_clocks(table: Table) -> Table:
    """The table with each such signal in rows of its own, if current and voltage both have one."""
    columns, clock = table.layout.columns, table.layout.clock
    if not table.layout.format.strict or "voltage" not in columns or "date" in columns:
        return table
    stems = {index: _stem(header) for index, header in enumerate(table.headers)}
    clocks = [index for index, stem in stems.items() if stem == stems[clock.index]]
    if not {columns[name].index - 1 for name in ("current", "voltage")} <= set(clocks):
        return table
    clock_of = {
        column.index: max((own for own in clocks if own < column.index), default=clock.index)
        for name, column in columns.items()
        if name in _SIGNALS
    }

    def batches(indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        for batch in table.batches(sorted({*indices, *clock_of.values()})):
            parts = []
            for own in sorted(set(clock_of.values())):
                others = [index for index in indices if clock_of.get(index, own) != own]
                blanks = [pl.when(False).then(str(index)) for index in others]
                part = batch.with_columns(*blanks, pl.col(str(own)).alias(clock.key))
                parts.append(part.select(*map(str, indices), pl.col(f"^{MALFORMED}$")))
            yield pl.concat(parts, how="vertical_relaxed")

    return replace(table, batches=batches, is_sparse=True)


def _stem(header: str) -> str:
    """What `Time (current)`, `time_v` and `Time @ 2` have in common."""
    return squash(_OF_A_SIGNAL.sub("", unqualified(header)))
