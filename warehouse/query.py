"""Run a user's query."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import duckdb

from schemas.errors import FleetgaugeError, UsageError
from warehouse.database import Relation, reading
from warehouse.project import Project


@contextmanager
def querying(project: Project, query: str, parameters: Any = None) -> Iterator[Relation]:
    """The query's result, to be read within the block. DuckDB's errors become ours."""
    if not query.strip():
        raise UsageError('the query is empty; try "SHOW TABLES"')
    # The catalog may be far away or large, and most queries have no use for it.
    with_lake = re.search("telemetry|quarantine|show|information_schema|duckdb_", query, re.I)
    with reading(project, with_lake=bool(with_lake)) as connection:
        try:
            result = connection.sql(query, params=parameters)
            yield connection.sql("SELECT true AS done LIMIT 0") if result is None else result
        except duckdb.Error as error:
            raise FleetgaugeError(str(error)) from None
