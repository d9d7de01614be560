"""What a table of the warehouse is declared with.

Its DDL, its comments, its pandera schema and its page in the manual all follow from a declaration.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import pandera.polars as pa
import polars as pl

TIME = pl.Datetime("us", "UTC")
# An estimate may run a little past full and empty. Beyond these it has lost its way.
LOWEST_SOC, HIGHEST_SOC = -1.0, 2.0
_USUAL = {
    "cell_id": "The cell.",
    "cell_type": "The cell type.",
    "date": "The day, UTC.",
    "start_time": "When it began, UTC.",
    "end_time": "When it ended, UTC.",
    "method": "The method that made the estimates.",
    "model_id": "The cell-type model that was used; see models.",
    "run_id": "The run that wrote this row; see runs.",
}


@dataclass(frozen=True)
class Column:
    """A kind of column. Call it with a description, unless `usual_description` has one."""

    dtype: Any
    sql: str
    check: pa.Check | None = None
    nullable: bool = False
    is_unique: bool = False
    about: str = ""

    def __call__(self, about: str) -> Column:
        return replace(self, about=about)

    @property
    def or_null(self) -> Column:
        return replace(self, nullable=True)

    @property
    def unique(self) -> Column:
        return replace(self, is_unique=True)


@dataclass(frozen=True)
class Table:
    """When a cell is estimated again from some day on, its rows from that day on are replaced in
    each table that is `dated_by` a column."""

    about: str
    dated_by: str | None
    columns: Mapping[str, Column]

    @cached_property
    def dtypes(self) -> pl.Schema:
        return pl.Schema({name: own.dtype for name, own in self.columns.items()})

    @cached_property
    def schema(self) -> pa.DataFrameSchema:
        columns = {
            name: pa.Column(own.dtype, own.check, nullable=own.nullable, unique=own.is_unique)
            for name, own in self.columns.items()
        }
        return pa.DataFrameSchema(columns, strict=True)


def table(about: str, dated_by: str | None = None, /, **columns: Column) -> Table:
    """A table with these columns. A new column goes last, and must allow null."""
    described = {n: own(own.about or usual_description(n, columns)) for n, own in columns.items()}
    return Table(about, dated_by, described)


def usual_description(name: str, others: Collection[str]) -> str:
    """That of a column which many tables share, or which is the error of one of the `others`."""
    if (figure := name.replace("_std", "")) != name and figure in others:
        return f"Standard deviation of {figure}."
    return _USUAL[name]


def one_of(*values: str) -> Column:
    return replace(TEXT, check=pa.Check.isin(values))


TEXT, TEXTS = Column(pl.String, "VARCHAR"), Column(pl.List(pl.String), "VARCHAR[]")
TAGS = Column(pl.List(pl.Struct({"key": pl.String, "value": pl.String})), "MAP(VARCHAR, VARCHAR)")
DATE, MOMENT = Column(pl.Date, "DATE"), Column(TIME, "TIMESTAMPTZ")
FLAG, BYTES = Column(pl.Boolean, "BOOLEAN"), Column(pl.Binary, "BLOB")
CHECKSUM, COUNT = Column(pl.Int64, "BIGINT"), Column(pl.Int64, "BIGINT", pa.Check.ge(0))
ORDINAL = Column(pl.Int32, "INTEGER", pa.Check.gt(0))
NUMBER = Column(pl.Float64, "DOUBLE")
SIZE, POSITIVE = replace(NUMBER, check=pa.Check.ge(0)), replace(NUMBER, check=pa.Check.gt(0))
SHARE = replace(NUMBER, check=pa.Check.between(0, 1))
SOC = replace(NUMBER, check=pa.Check.between(LOWEST_SOC, HIGHEST_SOC))
DAY = {"cell_id": TEXT, "date": DATE, "method": TEXT}
