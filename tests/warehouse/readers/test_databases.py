"""SQL databases, read from a watermark on."""

import sqlite3
from datetime import UTC, datetime, timedelta

import duckdb
import polars as pl
import pytest

from fleetgauge.warehouse.readers import SourceError
from testbed import postgres
from testbed.logs import as_long, cell_type, drive, read, save
from tests.flows.running import fleetgauge

LOG = drive(600, 600).drop("temperature_c")
TIME = pl.col("timestamp")
COLUMNS = 'cell_id text, "timestamp" {}, current_a float8, voltage_v numeric(9, 4)'


class Database:
    """A table `log` that the test fills and fleetgauge reads."""

    def __init__(self, kind, folder, url):
        self.kind, self.folder, self.url = kind, folder, url or f"{kind}:///my data.db"
        self.run("DROP TABLE IF EXISTS log")
        self.run(
            f"CREATE TABLE log ({COLUMNS.format('text' if kind == 'sqlite' else 'timestamptz')})"
        )

    def run(self, statement):
        if self.kind == "postgres":
            connection = postgres.connect(self.url)
        elif self.kind == "sqlite":
            connection = sqlite3.connect(self.folder / "my data.db", isolation_level=None)
        else:
            connection = duckdb.connect(self.folder / "my data.db")
        connection.execute(statement)
        connection.close()

    def insert(self, log):
        rows = log.with_columns(TIME.dt.strftime("%FT%TZ")).rows()
        self.run(f"INSERT INTO log VALUES {', '.join(map(repr, rows))}")

    def settings(self, query="SELECT * FROM log WHERE cell_id LIKE '%' -- all", keys=""):
        keys += "\npassword_env = 'PLANT_PASSWORD'" * (self.kind == "postgres")
        return f'{cell_type()}[databases.plant]\nurl = "{self.url}"\nquery = "{query}"\n{keys}\n'

    def read(self, cursor=None, **keys):
        return read(
            "sql://plant", types=self.settings(**keys), cursor=cursor, directory=self.folder
        )


@pytest.fixture(params=["sqlite", "duckdb", pytest.param("postgres", marks=pytest.mark.slow)])
def database(request, tmp_path, monkeypatch):
    monkeypatch.setenv("PLANT_PASSWORD", postgres.PASSWORD)
    url = request.getfixturevalue("postgres_url") if request.param == "postgres" else None
    return Database(request.param, tmp_path, url)


def test_a_later_reading_takes_new_and_late_rows_and_little_else(database):
    database.insert(pl.concat([LOG[:490], LOG[495:500]]))
    first = database.read(keys="late_s = 7200")
    assert first.rows.height == 495
    assert not database.read(first.cursor, keys="late_s = 7200").chunks

    database.insert(pl.concat([LOG[490:495], LOG[500:]]))
    rows = database.read(first.cursor, keys="late_s = 7200").rows.sort(TIME).select(LOG.columns)
    assert rows.equals(LOG.tail(rows.height))
    assert 110 <= rows.height < (400 if database.kind == "sqlite" else 130)


def test_a_corrected_row_is_read_again(database):
    database.insert(LOG)
    cursor = database.read().cursor
    database.run("UPDATE log SET voltage_v = voltage_v + 0.001")
    assert database.read(cursor).rows["voltage_v"].max() > LOG.tail(200)["voltage_v"].max()


def test_a_row_stamped_years_ahead_does_not_carry_the_watermark_off(database):
    database.insert(pl.concat([LOG[:500], LOG[:1].with_columns(TIME + timedelta(days=365 * 12))]))
    cursor = database.read().cursor
    database.insert(LOG[500:])
    assert set(LOG["timestamp"][500:]) <= set(database.read(cursor).rows["timestamp"])


def test_a_query_cannot_change_the_database_and_its_mistakes_are_named(database):
    database.insert(LOG)
    for query, cause in (("DELETE FROM log RETURNING *", "answers"), ("SELECT * FROM lgo", "lgo")):
        with pytest.raises(SourceError, match=cause):
            database.read(query=query)
    with pytest.raises(SourceError, match="no column 'inserted_at'"):
        database.read(keys="watermark = 'inserted_at'")
    assert database.read().matches(LOG)


def test_a_rising_id_serves_as_the_watermark_for_rows_of_any_age(tmp_path):
    database, keys = Database("sqlite", tmp_path, None), "watermark = 'n'\nlate_ids = 0"
    database.insert(LOG[100:])
    cursor = database.read(query="SELECT rowid AS n, * FROM log", keys=keys).cursor
    database.insert(LOG[:100])
    reading = database.read(cursor, query="SELECT rowid AS n, * FROM log", keys=keys)
    assert reading.matches(pl.concat([LOG[-10:], LOG[:100]]))


@pytest.mark.parametrize("kind", ["sqlite", "duckdb"])
def test_a_database_file_is_read_like_any_other_file(tmp_path, kind):
    database = Database(kind, tmp_path, None)
    database.insert(LOG)
    database.run("CREATE TABLE notes (body text)")
    assert read(tmp_path / "my data.db").matches(LOG)


def test_a_query_may_give_one_signal_a_row(tmp_path):
    with duckdb.connect(tmp_path / "a.db") as connection:
        connection.from_arrow(as_long(LOG).to_arrow()).create("log")
    settings = cell_type() + "[databases.a]\nurl = 'duckdb:///a.db'\nquery = 'FROM log;'\n"
    assert read("sql://a", types=settings, directory=tmp_path).matches(LOG)


@pytest.mark.slow
def test_no_password_reaches_a_message_or_a_file_of_the_project(
    tmp_path, postgres_url, monkeypatch
):
    database = Database("postgres", tmp_path, postgres_url)
    database.insert(LOG.filter(datetime(2024, 5, 16, tzinfo=UTC) > TIME))
    save(tmp_path / "fleet.toml", database.settings())
    ingest = ("ingest", "--dir", tmp_path, "--engine", "inline")
    with_password = postgres_url.replace("fleet@", f"fleet:{postgres.PASSWORD}@")
    results = [fleetgauge(*ingest, "sql://plant")]
    for password in (postgres.PASSWORD + "!", postgres.PASSWORD):
        monkeypatch.setenv("PLANT_PASSWORD", password)
        results.append(fleetgauge(*ingest, "sql://plant"))
    results.append(fleetgauge(*ingest, with_password))
    save(tmp_path / "fleet.toml", database.settings().replace(postgres_url, with_password))
    results.append(fleetgauge(*ingest, "sql://plant"))
    save(tmp_path / "fleet.toml", database.settings())
    results.append(fleetgauge("sql", "FROM runs", "--format", "csv", "--dir", tmp_path))

    assert [result.status for result in results] == [1, 1, 0, 1, 1, 0]
    for result, cause in zip(
        results, ("not set", "authentication", "", "databases.NAME", "password_env"), strict=False
    ):
        assert cause in result.err
    said = "".join(result.out + result.err for result in results).encode()
    stored = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert postgres.PASSWORD.encode() not in said + stored
