"""Rank the cells by how much a capacity test of each would narrow the fleet's error."""

import polars as pl

from fleetgauge.estimation.health.teaching import PRIOR_CELLS
from fleetgauge.warehouse.database import Connection, statement

PLANNED_CELLS = 1000
TEST_STD = 0.005
TELLING_FADE = 0.1  # From here on a cell's test shows fully how its type ages.
# The share of a cell's variance that is common to its type, and that a sibling's test can remove.
COMMON_SHARE = 0.5


def test_plan(connection: Connection) -> pl.DataFrame:
    """A test removes its own cell's variance, and teaches the type as far as that cell has aged.

    Each cell that is tested already, or ranks higher, leaves less for the next to teach.
    """
    cells = connection.sql(statement("health_latest")).pl()
    variance = pl.col("fade_std") ** 2
    removable = variance**2 / (variance + TEST_STD**2)
    aged = (pl.col("fade") / TELLING_FADE).clip(0, 1) ** 2
    unknown = variance / (variance + (2 * TEST_STD) ** 2)
    cells = cells.with_columns(own=removable, teaches=aged * unknown, taught=aged * (1 - unknown))
    cells = cells.sort("teaches", "fade", "cell_id", descending=[True, True, False])
    before = (pl.sum("taught") + pl.col("teaches").cum_sum() - pl.col("teaches")).over("cell_type")
    left_before, left_after = (
        PRIOR_CELLS / (PRIOR_CELLS + count) for count in (before, before + pl.col("teaches"))
    )
    siblings = pl.sum("own").over("cell_type") - pl.col("own")
    cells = cells.with_columns(others=COMMON_SHARE * siblings * (left_before - left_after))
    cells = cells.sort(pl.col("own") + pl.col("others"), "cell_id", descending=[True, False])
    bar, fade = (200 * pl.col("fade_std")).round(1), (100 * pl.col("fade")).round(0).cast(pl.Int32)
    return cells.head(PLANNED_CELLS).select(
        "cell_id",
        rank=pl.int_range(1, pl.len() + 1),
        reason=pl.when(pl.col("others") > pl.col("own"))
        .then(pl.format("It has lost about {} %, so its test would show how its type ages.", fade))
        .otherwise(pl.format("Its usable capacity is known only to ±{} points.", bar)),
    )
