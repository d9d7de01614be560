"""SQL databases: a query that is read from a watermark on, or a whole database file.

The cursor holds the watermark's value from which the next reading starts, and a hash of the rows
from there on. If the next reading has the same hash, nothing is new. It holds only for the database
at the same address.
"""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from fnmatch import fnmatchcase
from importlib import resources
from pathlib import Path
from typing import Any

import polars as pl

from fleetgauge.schemas.mapping import Mapping
from fleetgauge.schemas.source_settings import Database
from fleetgauge.warehouse.readers.formats.guessing import unrecognised
from fleetgauge.warehouse.readers.formats.headers import quoted
from fleetgauge.warehouse.readers.open.feeds.connections import identifier, query_frames
from fleetgauge.warehouse.readers.open.feeds.watermarks import next_start, watermarks
from fleetgauge.warehouse.readers.open.spool import Spool, spooled
from fleetgauge.warehouse.readers.open.table import Table, find_layout
from fleetgauge.warehouse.readers.records import Refusal


def query_tables(
    database: Database, mapping: Mapping, cursor: str | None, directory: Path
) -> Iterator[Table]:
    """The query's rows from the cursor on, if any of them is new or changed."""
    address = hashlib.sha256(database.url.encode()).hexdigest()[:16]
    state = json.loads(cursor or "{}")
    if not isinstance(state, dict) or state.get("address") != address:
        state = {}
    query, start = database.query.strip().rstrip(";"), state.get("since")
    if start is not None:
        start = datetime.fromisoformat(start) if state["is_moment"] else start
        query = _sql("new_rows").format(query=query, watermark=identifier(database.watermark))
    values = [] if start is None else [start]
    frames = query_frames(
        database.url, query, *values, password_env=database.password_env, directory=directory
    )
    with spooled(frames) as spool:
        if database.watermark not in spool.headers:
            cause = f"its query gives no column {database.watermark!r}"
            raise Refusal(cause, "Set watermark in fleet.toml to a column that grows with time")
        if not spool.row_count:
            if values:  # Even the rows that we saw are gone, so its ids may have begun again.
                yield from query_tables(database, mapping, None, directory)
            return
        if _hash(spool, database, start) == state.get("hash"):
            return
        since, ahead = next_start(spool.frames, database, state.get("ahead", []))
        since = max((own for own in (since, start) if own is not None), default=None)
        is_moment = isinstance(since, datetime)
        state = {
            "address": address,
            "since": str(since) if is_moment else since,
            "is_moment": is_moment,
            "hash": _hash(spool, database, since),
            "ahead": ahead,
        }
        yield replace(spool.table("SQL query", mapping), cursor=json.dumps(state))


def database_file_tables(scheme: str, path: Path, mapping: Mapping) -> Iterator[Table]:
    """The one table of a SQLite or DuckDB file that holds telemetry."""
    url, headers = f"{scheme}:///{path}", {}
    for name in pl.concat(query_frames(url, _sql("tables")))["name"]:
        if fnmatchcase(name, mapping.sheet or "*"):
            (empty,) = query_frames(url, f"SELECT * FROM {identifier(name)} LIMIT 0")
            headers[name] = tuple(empty.columns)
    found = [name for name, own in headers.items() if find_layout(own, mapping)]
    if not found:
        raise unrecognised(max(headers.values(), key=len, default=()), mapping)
    if len(found) > 1 and not mapping.sheet:
        cause = f"its tables {found[0]!r} and {found[1]!r} both hold telemetry"
        raise Refusal(cause, "Choose with {keys}", f"sheet = {quoted(found[0])}")
    for name in found:
        with spooled(query_frames(url, f"SELECT * FROM {identifier(name)}")) as spool:
            yield spool.table(f"database, table {name}", mapping)


def _sql(name: str) -> str:
    return resources.files(__package__).joinpath(f"{name}.sql").read_text("utf-8")


def _hash(spool: Spool, database: Database, since: Any) -> int:
    """A hash of the rows from `since` on, whatever their order."""
    total = 0
    for frame in spool.frames():
        values = watermarks(frame, database)
        is_text = values.dtype == pl.String
        is_comparable = since is not None and isinstance(since, str) == is_text
        rows = frame.filter(values >= since) if is_comparable else frame
        total += int(rows.hash_rows().to_numpy().sum())
    return total % 2**64
