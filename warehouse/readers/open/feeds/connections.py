"""Running one query, read-only, on PostgreSQL, SQLite or DuckDB."""

import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing
from decimal import Decimal
from pathlib import Path
from typing import Any

import duckdb
import polars as pl

from fleetgauge.warehouse.readers import limits
from fleetgauge.warehouse.readers.formats.headers import distinct
from fleetgauge.warehouse.readers.open.spool import RECORDS, series_of
from fleetgauge.warehouse.readers.records import Refusal, require

_CONNECT_TIMEOUT_S = 20


def query_frames(
    url: str, query: str, *values: Any, password_env: str | None = None, directory: Path = Path()
) -> Iterator[pl.DataFrame]:
    """The query's rows, with `values` bound to $1 and on. The first frame may be empty."""
    scheme, _, rest = url.partition(":///")
    password = os.environ.get(password_env) if password_env else None
    if password_env and password is None:
        raise Refusal(f"the variable {password_env} is not set", "Put the password into it")
    try:
        if scheme not in ("sqlite", "duckdb"):
            yield from _postgres(url, query, values, password)
        elif not (path := directory / rest).is_file():
            raise Refusal(f"there is no database at {path}", "Correct its url in fleet.toml")
        else:
            yield from (_sqlite if scheme == "sqlite" else _duckdb)(path, query, values)
    except Refusal:
        raise
    except Exception as error:  # Each driver has errors of its own.
        detail = " ".join(str(error).split())
        for secret in filter(None, (password, os.environ.get("PGPASSWORD"))):
            detail = detail.replace(secret, "***")
        fix = "Check the database, and its url, query, watermark and password"
        raise Refusal(f"the database answers: {detail[:300]}", fix) from None


def identifier(name: str) -> str:
    """A table's or column's name, quoted for SQL."""
    return '"' + name.replace('"', '""') + '"'


def _postgres(url: str, query: str, values: tuple, password: str | None) -> Iterator[pl.DataFrame]:
    psycopg = require("psycopg", "postgres", "PostgreSQL")
    with psycopg.connect(url, password=password, connect_timeout=_CONNECT_TIMEOUT_S) as connection:
        connection.read_only = True
        _load_endless_times_as_null(psycopg, connection)
        connection.execute("SET LOCAL TIME ZONE 'UTC'")
        # A cursor on the server, so that the rows come a batch at a time.
        with psycopg.RawServerCursor(connection, "fleetgauge") as cursor:
            yield from _fetched(cursor.execute(query, values))


def _load_endless_times_as_null(psycopg: Any, connection: Any) -> None:
    """Python has no time for 'infinity', and one such row must not fail all the others."""
    adapters = connection.adapters
    for name in ("date", "timestamp", "timestamptz"):

        class Lenient(psycopg.adapt.Loader):
            strict = adapters.get_loader(adapters.types[name].oid, psycopg.pq.Format.TEXT)

            def __init__(self, oid: int, context: Any = None) -> None:
                super().__init__(oid, context)
                self._load = self.strict(oid, context).load

            def load(self, data: bytes) -> Any:
                try:
                    return self._load(data)
                except psycopg.DataError:
                    return None

        adapters.register_loader(name, Lenient)


def _sqlite(path: Path, query: str, values: tuple) -> Iterator[pl.DataFrame]:
    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as connection:
        named = {str(number): value for number, value in enumerate(values, 1)}
        yield from _fetched(connection.execute(query, named))


def _duckdb(path: Path, query: str, values: tuple) -> Iterator[pl.DataFrame]:
    with duckdb.connect(path, read_only=True) as connection:
        connection.execute("SET TimeZone = 'UTC'")
        reader = connection.sql(query, params=values or None).to_arrow_reader(limits.CHUNK_ROWS)
        is_empty = True
        for batch in reader:
            is_empty = False
            frame = pl.DataFrame(batch.rename_columns(distinct(batch.schema.names)))
            yield pl.DataFrame([_plain(column) for column in frame])
        if is_empty:
            yield pl.DataFrame(schema=distinct(reader.schema.names))


def _plain(column: pl.Series) -> pl.Series:
    """DuckDB's column with whole decimals kept exact, and with null for an endless time."""
    if isinstance(column.dtype, pl.Decimal) and not column.dtype.scale:
        whole = column.cast(pl.Int64, strict=False)
        return whole if whole.null_count() == column.null_count() else column.cast(pl.String)
    if column.dtype in (pl.Date, pl.Datetime):
        ticks, most = column.to_physical(), 2**31 - 1 if column.dtype == pl.Date else 2**63 - 1
        return column.to_frame().select(pl.when(ticks.abs() < most).then(column)).to_series()
    return column


def _exact(values: Sequence[Any]) -> Sequence[Any]:
    """Whole decimals as integers, since a float cannot tell long ids apart."""
    known = (own for own in values if own is not None)
    if all(isinstance(own, Decimal) and own.as_tuple().exponent == 0 for own in known):
        numbers = [own if own is None else int(own) for own in values]
        fits = all(abs(own or 0) < 2**63 for own in numbers)
        return numbers if fits else [own if own is None else str(own) for own in numbers]
    return values


def _fetched(cursor: Any) -> Iterator[pl.DataFrame]:
    names = distinct([column[0] for column in cursor.description])
    rows = cursor.fetchmany(RECORDS)
    if not rows:
        yield pl.DataFrame(schema=names)
    while rows:
        columns = (series_of(_exact(own)) for own in zip(*rows, strict=True))
        yield pl.DataFrame(dict(zip(names, columns, strict=True)))
        rows = cursor.fetchmany(RECORDS)
