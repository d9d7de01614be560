import os
import re
import subprocess
import tarfile
from pathlib import Path

import duckdb
import pytest

from fleetgauge.errors import FleetgaugeError
from fleetgauge.schemas import columns as c
from fleetgauge.schemas.results import TABLES, InvalidResultError, checked
from fleetgauge.warehouse import schema
from fleetgauge.warehouse.database import in_memory, migrate, opened, writing
from fleetgauge.warehouse.project import Project
from fleetgauge.warehouse.schema import pending_migrations


@pytest.fixture
def connection():
    with in_memory() as connection:
        yield connection


def test_every_table_view_and_column_has_a_comment(connection):
    migrate(connection)
    for listing in ("duckdb_tables()", "duckdb_views()", "duckdb_columns()"):
        rows = connection.sql(f"SELECT * FROM {listing} WHERE NOT internal").pl()
        assert len(rows)
        assert rows.filter(rows["comment"].is_null()).select("^.*_name$").rows() == []


def shape(connection):
    columns = "table_name, column_name, column_index, data_type, comment"
    return connection.sql(f"SELECT {columns} FROM duckdb_columns() ORDER BY ALL").fetchall()


@pytest.mark.parametrize("release", [1, 2])
def test_a_released_warehouse_gets_the_shape_of_a_new_one(connection, tmp_path, release):
    with tarfile.open(Path(__file__).parents[1] / "releases" / f"format-{release}.tar.xz") as own:
        own.extractall(tmp_path, filter="data")
    migrate(connection)
    with opened(next(tmp_path.rglob("fleet.duckdb")), read_only=False) as old:
        before, columns = old.table("soh").fetchall(), old.table("soh").columns
        migrate(old)
        assert pending_migrations(old) == []
        assert shape(old) == shape(connection)
        assert old.table("soh").select(*columns).fetchall() == before != []


def test_the_edges_of_soc_bands_are_mended_so_that_queries_find_them(connection):
    migrate(connection)
    query = "INSERT INTO exposure_daily BY NAME SELECT 'a' AS cell_id, DATE '2024-01-01' AS date, "
    query += "'smoother' AS method, 3 * 0.1::DOUBLE AS soc_from, 2 AS hours, 'r' AS run_id"
    connection.execute(f"{query}; DELETE FROM migrations WHERE name LIKE '082%'")
    migrate(connection)
    assert connection.sql("SELECT hours FROM exposure WHERE soc_from = 0.3").fetchall() == [(2,)]


def test_a_new_column_needs_only_its_declaration(connection, monkeypatch):
    migrate(connection)
    connection.execute("INSERT INTO test_plan VALUES ('a', 1, 'why', 'run')")
    old = TABLES["test_plan"]
    new = c.table(old.about, **old.columns, cost=c.SIZE.or_null("What the test costs."))
    monkeypatch.setitem(TABLES, "test_plan", new)
    monkeypatch.setattr(schema, "_declarations", schema._declarations.__wrapped__)
    migrate(connection)
    assert connection.table("test_plan").fetchall() == [("a", 1, "why", "run", None)]
    assert ("test_plan", "cost", 5, "DOUBLE", "What the test costs.") in shape(connection)
    with pytest.raises(InvalidResultError, match="cost"):
        checked("test_plan", connection.table("test_plan").pl().with_columns(cost=-1.0))


@pytest.mark.parametrize("name", ["999_future.sql", "9999 columns, abc"])
def test_a_newer_warehouse_is_not_written_to(connection, name):
    migrate(connection)
    connection.execute("INSERT INTO migrations VALUES (?, now())", [name])
    with pytest.raises(FleetgaugeError, match="newer fleetgauge"):
        migrate(connection)


def storage_version(path):
    with duckdb.connect(path, read_only=True) as plain:
        query = "SELECT tags['storage_version'] FROM duckdb_databases() WHERE NOT internal"
        return plain.sql(query).fetchall()[0][0]


@pytest.fixture(params=["new", "written by DuckDB 2"])
def warehouse(request, tmp_path):
    (tmp_path / "fleet.toml").touch()
    project = Project.open(tmp_path)
    if request.param != "new":
        duckdb.connect(project.database_path).close()
        assert storage_version(project.database_path).startswith("v2.")
    for change in ("CREATE TABLE mine AS SELECT 1 AS n", "INSERT INTO mine VALUES (2)"):
        with writing(project) as connection:
            connection.execute(change)
    return project.database_path


def test_the_warehouse_keeps_to_what_duckdb_1_4_reads(warehouse):
    assert storage_version(warehouse) == "v1.4.0+"
    with duckdb.connect(warehouse, read_only=True) as plain:
        assert plain.sql("SELECT sum(n) FROM mine").fetchall() == [(3,)]
        views = plain.sql("SELECT sql FROM duckdb_views() WHERE NOT internal").fetchall()
    assert not [text for (text,) in views if re.search(r'\bif"?\(', text, re.I)]


@pytest.mark.skipif("FLEETGAUGE_OLD_DUCKDB" not in os.environ, reason="needs a second Python")
def test_an_older_duckdb_reads_every_table_and_view(warehouse):
    """FLEETGAUGE_OLD_DUCKDB names a Python that has DuckDB 1.4."""
    script = (
        "import duckdb, sys; own = duckdb.connect(sys.argv[1], read_only=True); "
        "[own.sql(f'FROM {name}').fetchall() for (name,) in own.sql('SHOW TABLES').fetchall()]"
    )
    subprocess.run([os.environ["FLEETGAUGE_OLD_DUCKDB"], "-c", script, warehouse], check=True)
