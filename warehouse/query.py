"""Run a user's query."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import duckdb

from schemas.errors import FleetgaugeError, UsageError
from warehouse.database import Connection, reading
from warehouse.project import Project


@contextmanager
def querying(project: Project, query: str, parameters: Any = None) -> Iterator[Connection]:
    """A connection with the query's result, to be fetched within the block. DuckDB's errors become ours."""
    if not query.strip():
        raise UsageError('the query is empty; try "SHOW TABLES"')
    # The catalog may be far away or large, and most queries have no use for it.
    with_lake = re.search("telemetry|quarantine|show|information_schema|duckdb_", query, re.I)
    with reading(project, with_lake=bool(with_lake)) as connection:
        try:
            yield connection.execute(query, parameters)
        except duckdb.Error as error:
            raise FleetgaugeError(str(error)) from None
