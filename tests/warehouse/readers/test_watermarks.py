"""A database's watermark skips no row, and its values arrive as they are."""

from datetime import UTC, datetime, timedelta

import polars as pl
import pytest

from fleetgauge.schemas.source_settings import Database as Keys
from fleetgauge.warehouse.readers.open.feeds.watermarks import next_start
from tests.warehouse.readers.test_databases import LOG, TIME, Database, database  # noqa: F401

# ruff: noqa: F811 (the fixture)


def test_a_dozen_rows_from_the_future_do_not_pass_a_database_that_lags(database):
    database.insert(pl.concat([LOG[:500], LOG[:12].with_columns(TIME + timedelta(days=365 * 12))]))
    cursor = database.read().cursor
    database.insert(LOG[500:])
    assert set(LOG["timestamp"][500:]) <= set(database.read(cursor).rows["timestamp"])


def test_a_time_that_was_seen_in_the_future_does_not_count_when_it_has_come():
    now = datetime.now(UTC)
    times = [now - timedelta(days=days, minutes=n) for days in (30, 1) for n in range(12)]
    frame, keys = pl.DataFrame({"timestamp": times}), Keys(url="sqlite:///a", query="q", late_s=0)
    assert next_start(lambda: [frame], keys, [str(own) for own in times[12:]])[0] == times[9]


def test_an_endless_time_costs_only_its_own_row(database):
    database.insert(LOG[:500])
    database.run("INSERT INTO log VALUES ('c', 'infinity', 0, 3.7)")
    first = database.read()
    assert first.rows.height == 500
    assert sum(len(own.quarantined) for own in first.chunks if own.quarantined is not None) == 1
    database.insert(LOG[500:])
    assert set(LOG["timestamp"][500:]) <= set(database.read(first.cursor).rows["timestamp"])


@pytest.mark.parametrize("first", [10**17, 9 * 10**19])
def test_long_numeric_ids_stay_apart(database, first):
    database.insert(pl.concat(LOG.with_columns(cell_id=pl.lit(str(first + n))) for n in (1, 2)))
    cell_id = "cell_id" if database.kind == "sqlite" else "cell_id::NUMERIC(20, 0) AS cell_id"
    query = f"SELECT {cell_id}, log.timestamp, current_a, voltage_v FROM log"
    assert set(database.read(query=query).rows["cell_id"]) == {str(first + 1), str(first + 2)}


@pytest.mark.parametrize(
    ("first", "keys"),
    [
        (13 * 10**8, {"watermark": "row_id"}),
        (13 * 10**8, {"watermark": "n", "late_ids": 10_000}),
        (3 * 10**9, {"watermark": "n"}),
    ],
)
def test_a_large_id_is_not_taken_for_a_time(first, keys):
    frame = pl.DataFrame({keys["watermark"]: range(first, first + 10)})
    start, _ = next_start(lambda: [frame], Keys(url="sqlite:///a", query="q", **keys), [])
    assert start == first - 10_000


@pytest.mark.parametrize("moves", [True, False], ids=["another url", "emptied"])
def test_a_database_that_is_another_one_now_is_read_from_its_start(tmp_path, moves):
    database = Database("sqlite", tmp_path, None)
    keys = {"query": "SELECT rowid AS id, * FROM log", "keys": "watermark = 'id'\nlate_ids = 0"}
    database.insert(LOG[:200])
    cursor = database.read(**keys).cursor
    database, rows = Database("sqlite", tmp_path, None), LOG[200:] if moves else LOG[200:300]
    database.insert(rows)
    if moves:
        (tmp_path / "my data.db").rename(tmp_path / "new.db")
        database.url = "sqlite:///new.db"
    assert database.read(cursor, **keys).matches(rows)
