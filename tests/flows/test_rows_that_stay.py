"""True rows stay, and withdrawn ones stay out, through retention, rereading and wrong clocks."""

import sqlite3
from contextlib import closing
from datetime import timedelta

import polars as pl
import pytest
from deltalake import DeltaTable
from pyiceberg.catalog.sql import SqlCatalog

from fleetgauge.flows import api, versions
from tests.flows.projects import (
    CELLS,
    assert_lake_holds,
    deliver,
    deliver_days,
    edit_settings,
    fleet_day,
    ingest,
    new_project,
    refresh,
    value,
)

TIME, LOWER = pl.col("timestamp"), pl.col("voltage_v") - 0.01


def day(number):
    return fleet_day(number, [0], step_s=120).select("cell_id", TIME, "current_a", "voltage_v")


@pytest.mark.slow
def test_raw_rows_outlast_the_wait_of_their_cell(project, monkeypatch):
    deliver_days(project, 1, 2)
    refresh(project)
    edit_settings(project, "sources", "keep_raw_days = 1\nredo_days_per_run = 3\nsources")
    monkeypatch.setattr(versions, "ESTIMATION", 1000)
    whole = "SELECT count(DISTINCT cell_id) FROM telemetry WHERE day(timestamp) = 1"
    assert (refresh(project).days_estimated, value(project, whole)) == (3, CELLS - 1)
    deliver_days(project, 3)
    assert (refresh(project).days_estimated, value(project, whole)) == (2 + 4, CELLS - 2)


def feed(kind, folder):
    """A project whose table gives old rows again with each new one, and how to add to it."""
    path = folder / "incoming" / "table"
    if kind == "sql":
        keys = "url = 'sqlite:///a.db'\nquery = 'SELECT * FROM log'\nlate_s = 1e6"
        new_project(folder, tail=f"[databases.a]\n{keys}")
    else:
        new_project(folder)
    if kind == "iceberg":
        catalog = SqlCatalog("own", uri=f"sqlite:///{folder}/catalog.db", warehouse=str(folder))
        catalog.create_namespace("in")
        table = catalog.create_table("in.log", day(0).to_arrow().schema, location=str(path))

    def append(rows):
        if kind == "delta":
            rows.write_delta(path, mode="append")
            DeltaTable(path).optimize.compact()
        elif kind == "iceberg":
            table.append(rows.to_arrow())
            old = [own.snapshot_id for own in table.snapshots()[:-1]]
            table.maintenance.expire_snapshots().by_ids(old).commit()
        else:
            with closing(sqlite3.connect(folder / "a.db")) as database, database:
                database.execute(f"CREATE TABLE IF NOT EXISTS log ({', '.join(rows.columns)})")
                text = rows.with_columns(TIME.dt.strftime("%FT%TZ")).rows()
                database.executemany("INSERT INTO log VALUES (?, ?, ?, ?)", text)

    return append, "sql://a" if kind == "sql" else folder / "incoming"


@pytest.mark.parametrize("kind", ["delta", "iceberg", "sql"])
def test_a_row_that_is_read_again_keeps_its_rank_and_its_withdrawal(tmp_path, kind):
    append, source = feed(kind, tmp_path)
    append(pl.concat([day(0), day(1)]))
    ingest(tmp_path, source)
    append(day(2))
    ingest(tmp_path, source)
    api.forget(
        tmp_path,
        run=value(tmp_path, "SELECT min(run_id) FROM deliveries"),
        until="2024-03-02",
        yes=True,
    )
    fixed = day(1).with_columns(LOWER)
    ingest(tmp_path, deliver(tmp_path, "fixed", fixed))
    append(day(3))
    summary = ingest(tmp_path, source)
    assert (summary.rows_ingested, summary.rows_duplicate > 0) == (720, True)
    assert_lake_holds(tmp_path, pl.concat([fixed, day(2), day(3)]))


def test_a_row_that_a_table_changes_back_wins_again(empty):
    for rows in (day(0), day(0).with_columns(pl.col("voltage_v") + 0.01), day(0)):
        rows.write_delta(empty / "incoming" / "table", mode="overwrite")
        ingest(empty)
    assert_lake_holds(empty, day(0))


def after_a_power_cut(at, late_s=0):
    """Day 1, of which eight rows are stamped on the evening before; and its other rows."""
    stamps = day(0)["timestamp"][600:608] + timedelta(seconds=late_s)
    wrong = day(1)[at : at + 8].with_columns(stamps, voltage_v=4.19)
    before, after = day(1)[:at], day(1)[at + 8 :]
    return pl.concat([before, wrong, after]), pl.concat([before, after])


@pytest.mark.parametrize(("at", "late_s"), [(0, 0), (300, 0), (0, 7)])
def test_a_few_rows_with_yesterdays_clock_leave_yesterday_as_it_was(empty, at, late_s):
    logged, true = after_a_power_cut(at, late_s)
    ingest(empty, deliver(empty, "yesterday", day(0)))
    for rows in (logged[:500], logged):
        assert "clock that was not yet set" in str(ingest(empty, deliver(empty, "today", rows)))
    assert_lake_holds(empty, pl.concat([day(0), true]))


def test_a_late_upload_and_a_corrected_day_with_a_short_first_trip_are_kept(empty):
    trips = pl.concat([day(0)[:8], day(0)[200:]])
    ingest(empty, deliver(empty, "first", pl.concat([trips[:300], trips[308:]])))
    ingest(empty, deliver(empty, "second", pl.concat([trips[300:308], day(1)])))
    assert_lake_holds(empty, pl.concat([trips, day(1)]))
    ingest(empty, deliver(empty, "fixed", trips.with_columns(LOWER)))
    assert_lake_holds(empty, pl.concat([trips.with_columns(LOWER), day(1)]))


def test_the_order_of_a_tables_rows_is_no_sign_of_a_wrong_clock(empty):
    rows = pl.concat([fleet_day(0, [0], 600), fleet_day(3, [0], 600).head(1)])
    rows[[*range(70), -1, *range(70, len(rows) - 1)]].write_delta(empty / "table")
    summary = api.ingest(empty / "table", empty, engine="inline")
    assert (summary.rows_ingested, summary.rows_quarantined) == (len(rows), 0)
