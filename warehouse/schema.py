"""Bring any released warehouse up to today's declarations of its tables and views.

A view is a file in `views`. Its opening comment describes it, and then any of its columns as
`name: text`. Every other column is described as in the first table or view that it is read from.
Write CASE and not if(), which DuckDB 1.4 cannot read from a view that DuckDB 2 has stored.

A file in `migrations` changes stored rows, once. The table `migrations` records both.
"""

import hashlib
import re
from functools import cache
from graphlib import TopologicalSorter
from importlib import resources

from duckdb import ConstantExpression
from duckdb import DuckDBPyConnection as Connection

from fleetgauge.errors import FleetgaugeError
from fleetgauge.schemas.columns import Table, usual_description
from fleetgauge.schemas.results import TABLES

# Columns are only ever added, so their number tells which of two releases is the newer.
_COLUMN_COUNT = sum(len(table.columns) for table in TABLES.values())
_DECLARED = re.compile(r"(\d+) columns, \w+")
# Earlier releases made their tables with files of these numbers.
_EARLIER = re.compile(r"0([0-7]\d|80)_\w+\.sql")


def pending_migrations(connection: Connection) -> list[str]:
    """What the database has yet to get, in order."""
    applied = set[str]()
    if ("migrations",) in connection.execute("SHOW TABLES").fetchall():
        applied = {name for (name,) in connection.execute("SELECT name FROM migrations").fetchall()}
    for name in applied.difference(_files("migrations")):
        found = _DECLARED.fullmatch(name)
        if int(found[1]) > _COLUMN_COUNT if found else not _EARLIER.fullmatch(name):
            raise FleetgaugeError("a newer fleetgauge wrote this warehouse; upgrade to add to it")
    return [name for name in (_declarations(), *_files("migrations")) if name not in applied]


def migrate(connection: Connection) -> None:
    """Apply what is pending. Call this within a transaction."""
    for name in pending_migrations(connection):
        if name == _declarations():
            _declare(connection)
            connection.execute(
                "DELETE FROM migrations WHERE regexp_full_match(name, ?)", [_DECLARED.pattern]
            )
        else:
            connection.execute(_files("migrations")[name])
        connection.execute("INSERT INTO migrations VALUES (?, now())", [name])


@cache
def _files(folder: str) -> dict[str, str]:
    found = resources.files(__package__).joinpath(folder).iterdir()
    return dict(sorted((f.name, f.read_text("utf-8")) for f in found if f.name.endswith(".sql")))


@cache
def _declarations() -> str:
    """A name that changes with any table or view."""
    tables = [
        (name, table.about, [(n, own.nullable, own.about) for n, own in table.columns.items()])
        for name, table in TABLES.items()
    ]
    digest = hashlib.sha256(repr((tables, _files("views"))).encode()).hexdigest()
    return f"{_COLUMN_COUNT} columns, {digest[:12]}"


def _declare(connection: Connection) -> None:
    query = "SELECT table_name, column_name, is_nullable FROM duckdb_columns() "
    query += "WHERE database_name = current_database() AND schema_name = 'main'"
    stored: dict[str, dict[str, bool]] = {}
    for name, column, is_nullable in connection.execute(query).fetchall():
        stored.setdefault(name, {})[column] = is_nullable
    described, statements = {}, []
    for name, table in TABLES.items():
        described[name] = {column: own.about for column, own in table.columns.items()}
        statements += _changes(name, table, stored.get(name))
        statements += _comments("TABLE", name, table.about, described[name])
    connection.execute(";".join(statements))

    views = {name.removesuffix(".sql"): text for name, text in _files("views").items()}
    reads = {name: re.findall(r"(?:FROM|JOIN) (\w+)", text) for name, text in views.items()}
    for name in filter(views.__contains__, TopologicalSorter(reads).static_order()):
        connection.execute(f"CREATE OR REPLACE VIEW {name} AS\n{views[name]}")
        head = re.split(r"(?m)^(?!--)", views[name], maxsplit=1)[0].replace("\n--   ", " ")
        about, _, lines = head.partition("\n--\n")
        known = {n: text for own in reads[name][::-1] for n, text in described.get(own, {}).items()}
        known |= dict(re.findall(r"-- (\w+): (.*)", lines))
        columns = connection.table(name).columns
        described[name] = {n: known.get(n) or usual_description(n, columns) for n in columns}
        about = " ".join(line.removeprefix("-- ") for line in about.splitlines())
        connection.execute(";".join(_comments("VIEW", name, about, described[name])))


def _changes(name: str, table: Table, stored: dict[str, bool] | None) -> list[str]:
    """The DDL for a table whose `stored` columns allow null or not, if it exists."""
    if stored is None:
        columns = (
            f'"{n}" {c.sql}{" NOT NULL" * (not c.nullable)}' for n, c in table.columns.items()
        )
        return [f"CREATE TABLE {name} ({', '.join(columns)})"]
    return [
        f'ALTER TABLE {name} ALTER "{column}" DROP NOT NULL'
        if column in stored
        else f'ALTER TABLE {name} ADD "{column}" {own.sql}'
        for column, own in table.columns.items()
        if column not in stored or own.nullable > stored[column]
    ]


def _comments(kind: str, name: str, about: str, columns: dict[str, str]) -> list[str]:
    texts = {f"{kind} {name}": about} | {f'COLUMN {name}."{n}"': own for n, own in columns.items()}
    return [f"COMMENT ON {target} IS {ConstantExpression(own)}" for target, own in texts.items()]
