"""A night touches only its own part of a history of several months."""

import re
import shutil

import polars as pl
import pytest

from fleetgauge import flows
from fleetgauge.flows import api
from fleetgauge.warehouse.database import writing
from fleetgauge.warehouse.lake.catalog import Catalog, OvertakenError
from fleetgauge.warehouse.project import Project
from fleetgauge.warehouse.store import Store
from tests.flows.projects import (
    CELLS,
    assert_lake_holds,
    assert_same_results,
    deliver,
    deliver_days,
    edit_settings,
    fleet_day,
    ingest,
    refresh,
    table,
    value,
)

pytestmark = pytest.mark.slow
# Day 0, which `first_night` has, is in March. These are in April and May.
LATER_DAYS = (40, 70)


@pytest.fixture(scope="module")
def three_months(first_night, tmp_path_factory):
    project = shutil.copytree(first_night, tmp_path_factory.mktemp("months") / "project")
    deliver_days(project, *LATER_DAYS)
    refresh(project)
    return project


@pytest.fixture
def months(three_months, tmp_path):
    return shutil.copytree(three_months, tmp_path / "project")


def test_a_night_neither_reads_nor_writes_the_catalog_of_earlier_months(months, monkeypatch):
    touched = []

    def noting(real):
        return lambda store, name, *rest: touched.append(name) or real(store, name, *rest)

    for method in ("read", "write"):
        monkeypatch.setattr(Store, method, noting(getattr(Store, method)))
    deliver_days(months, 71)
    assert refresh(months).days_estimated == CELLS
    assert set(re.findall(r"-(2024\d\d)_", " ".join(touched))) == {"202405"}
    assert flows.sql("SELECT row_count FROM cells", months).unique().item() == 4 * 4320


def test_a_correction_of_an_old_month_reaches_the_results_and_the_counts(months, three_months):
    fixed = fleet_day(40, [0]).with_columns(pl.col("temperature_c") + 1)
    deliver(months, "fixed", fixed)
    assert refresh(months).days_estimated == 3  # The checkpoint of March has been thinned out.
    quality = flows.sql("SELECT source, rule, row_count FROM data_quality", months).rows()
    assert quality == [("incoming/day-40.parquet", "superseded", len(fixed))]
    kept = "SELECT rows_kept FROM deliveries WHERE source LIKE '%day-40%'"
    assert value(months, kept) == (CELLS - 1) * len(fixed)

    api.undo(months)
    assert refresh(months).days_estimated == 3
    assert table(months, "data_quality").is_empty()
    assert_same_results(months, three_months, ["cells", "soh", "telemetry"])


def test_old_months_expire_from_a_catalog_that_is_not_read_whole(months):
    edit_settings(months, "sources", "keep_raw_days = 35\nsources")
    assert f"Dropped {CELLS * 4320:,} raw rows" in str(refresh(months))
    assert_lake_holds(months, pl.concat(map(fleet_day, LATER_DAYS)))
    assert value(months, "SELECT sum(row_count)::INT FROM data_quality") == CELLS * 4320


def test_a_reader_whose_month_was_replaced_goes_on_with_the_newer_catalog(months):
    catalog = Catalog.load(Project.open(months).lake, whole=False)
    deliver_days(months, 71)
    ingest(months)
    with pytest.raises(OvertakenError):
        catalog.whole()
    assert len(catalog.consistently(lambda own: own.filled_days(own.cell_months()))) == 4 * CELLS


def test_deliveries_that_the_warehouse_has_wrong_are_put_right(months, three_months):
    with writing(Project.open(months)) as connection:
        connection.execute("DELETE FROM deliveries WHERE source_id = 1")
        connection.execute("UPDATE deliveries SET source = 'other' WHERE source_id = 2")
        connection.execute("UPDATE deliveries SET rows_kept = 0 WHERE source_id = 3")
    ingest(months)
    assert_same_results(months, three_months, ["deliveries"])
