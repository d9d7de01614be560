"""Rank the cells by how much a capacity test of each would narrow the fleet's error."""

import polars as pl

from fleetgauge.estimation.health.worth import worth_of_tests
from fleetgauge.flows.run import Run
from fleetgauge.warehouse.database import Connection, statement
from fleetgauge.warehouse.outlook import replace

PLANNED_CELLS = 1000


def update_test_plan(run: Run, connection: Connection) -> list[str]:
    types = connection.sql(statement("health_latest")).pl().partition_by("cell_type")
    plans = [_ranked(pl.concat(map(_with_worth, types)))] if types else []
    replace(connection, "test_plan", plans, run.id)
    return []


def _with_worth(cells: pl.DataFrame) -> pl.DataFrame:
    own, others = worth_of_tests(cells["fade"].to_numpy(), cells["fade_std"].to_numpy())
    return cells.with_columns(own=own, others=others)


def _ranked(cells: pl.DataFrame) -> pl.DataFrame:
    cells = cells.sort(pl.col("own") + pl.col("others"), "cell_id", descending=[True, False])
    bar, fade = (200 * pl.col("fade_std")).round(1), (100 * pl.col("fade")).round(0).cast(pl.Int32)
    return cells.head(PLANNED_CELLS).select(
        "cell_id",
        rank=pl.int_range(1, pl.len() + 1),
        reason=pl.when(pl.col("others") > pl.col("own"))
        .then(pl.format("It has lost about {} %, so its test would show how its type ages.", fade))
        .otherwise(pl.format("Its usable capacity is known only to ±{} points.", bar)),
    )
