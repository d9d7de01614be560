"""What each table of the warehouse may hold. Rows are checked before they are written."""

import pkgutil
from importlib import import_module

import polars as pl
from pandera.errors import SchemaError, SchemaErrors

from fleetgauge.errors import FleetgaugeError
from fleetgauge.schemas import tables
from fleetgauge.schemas.columns import Table
from fleetgauge.schemas.validation import validated


class InvalidResultError(FleetgaugeError):
    """Rows broke their table's schema, and were not written."""


TABLES: dict[str, Table] = {
    name: schema
    for module in pkgutil.iter_modules(tables.__path__)
    for name, schema in import_module(f"{tables.__name__}.{module.name}").TABLES.items()
}
"""Every table by name, gathered from the modules of `schemas.tables`."""


def dtypes(name: str) -> pl.Schema:
    """The columns of a table and their types."""
    return TABLES[name].dtypes.copy()


def checked(name: str, frame: pl.DataFrame) -> pl.DataFrame:
    """The rows as the table takes them. NaN and infinity, which pandera passes, become null."""
    if frame.is_empty() and dict(frame.schema) == dict(dtypes(name)):
        return frame  # A night has many empty tables, and pandera takes 10 ms for each.
    floats = pl.col(pl.Float64)
    frame = frame.with_columns(pl.when(floats.is_finite()).then(floats))
    try:
        return validated(TABLES[name].schema, frame)
    except (SchemaError, SchemaErrors) as error:
        cause = " ".join(str(error).split())[:300]
        raise InvalidResultError(f"the rows for {name} are not valid: {cause}") from None
