"""Each cell's trend and leak, which the stages for alerts and energy draw on."""

from collections.abc import Callable

import polars as pl

from fleetgauge.estimation.groups import Groups
from fleetgauge.estimation.telemetry import Floats
from fleetgauge.estimation.trends import LEAST_LEAK_DAYS, fade_trends, pack_leaks
from fleetgauge.warehouse.database import Connection
from fleetgauge.warehouse.outlook import run


def trends(connection: Connection, method: str) -> pl.DataFrame:
    return _by_cell(fade_trends, run(connection, "trend_periods", method=method), "cell_id")


def compare_packs(connection: Connection) -> None:
    """Make the tables `pack_days` and `leaks`, unless an earlier stage of this run has."""
    if connection.sql("FROM duckdb_tables() WHERE temporary AND table_name = 'leaks'").fetchall():
        return
    run(connection, "pack_days")
    days = run(connection, "leak_days", least_days=LEAST_LEAK_DAYS)
    run(connection, "leaks", found=_by_cell(pack_leaks, days, "cell_id", "method", "in_string"))


def as_floats(rows: pl.DataFrame) -> dict[str, Floats]:
    """The columns that are not text, as estimation takes them. Dates count days from 1970."""
    return {
        own.name: own.to_physical().cast(float).to_numpy() for own in rows if own.dtype != pl.String
    }


def _by_cell(
    estimator: Callable[..., dict[str, Floats]], rows: pl.DataFrame, *keys: str
) -> pl.DataFrame:
    """Give an estimator the other columns of sorted rows. Its `last_day` becomes `date`."""
    cells = Groups(rows.select(pl.struct(keys).rle_id().cast(int)).to_series().to_numpy())
    figures = pl.DataFrame(estimator(cells, **as_floats(rows.drop(keys))), nan_to_null=True)
    date = pl.col("last_day").cast(pl.Int32).cast(pl.Date)
    return rows.select(keys)[cells.starts].hstack(figures).with_columns(date=date)
