"""Delta tables, at their current version. The cursor is the table's id and that version."""

import json
from collections.abc import Iterator
from functools import partial
from typing import Any
from urllib.parse import unquote

import fsspec
import pyarrow as pa

from fleetgauge.schemas.mapping import Mapping
from fleetgauge.warehouse.readers.open.feeds.snapshots import snapshot_table
from fleetgauge.warehouse.readers.open.table import Table
from fleetgauge.warehouse.readers.records import library_errors
from fleetgauge.warehouse.store import Store

_KIND = "Delta table"


def delta_tables(path: str, mapping: Mapping, cursor: str | None) -> Iterator[Table]:
    """The rows that have been added or changed since the cursor, if there are any."""
    from deltalake import DeltaTable  # noqa: PLC0415 (takes 0.2 s)
    from deltalake.exceptions import DeltaProtocolError  # noqa: PLC0415

    with library_errors(_KIND):
        table = DeltaTable(path, storage_options=Store(path).delta_options())
        now = f"{table.metadata().id}:{table.version()}"
        added, has_removed = _changes(path, table, cursor)
        if cursor == now or added == set():
            return
        try:
            dataset = table.to_pyarrow_dataset()
        except DeltaProtocolError:
            # With deletion vectors or renamed columns, only the library's own scan is right.
            schema, read = pa.schema(table.schema().to_arrow()), partial(_scan, table)
        else:
            files = sorted(dataset.get_fragments(), key=lambda file: file.path)
            # A new file that has since been compacted lives on in a file that we cannot tell.
            if added and added <= {unquote(file.path) for file in files}:
                files = [file for file in files if unquote(file.path) in added]
            schema, read = dataset.schema, partial(_read, files, dataset.schema)
    yield snapshot_table(_KIND, schema, read, mapping, now, has_removed)


def _changes(path: str, table: Any, cursor: str | None) -> tuple[set[str] | None, bool]:
    """The files with new rows since the cursor (None if unknown), and whether rows were removed."""
    identity, _, version = (cursor or "").rpartition(":")
    if identity != table.metadata().id or int(version) > table.version():
        return None, False
    added, has_removed = set(), False
    for number in range(int(version) + 1, table.version() + 1):
        try:
            with fsspec.open(f"{path}/_delta_log/{number:020}.json", expand=False) as commit:
                actions = [json.loads(line) for line in commit.read().splitlines() if line]
        except FileNotFoundError:  # The log has been cleaned up since.
            return None, False
        for action in actions:
            has_removed |= bool(action.get("remove", {}).get("dataChange"))
            if action.get("add", {}).get("dataChange"):
                added.add(unquote(unquote(action["add"]["path"])))
    return added, has_removed


def _read(
    files: list[Any], schema: pa.Schema, names: list[str], size: int
) -> Iterator[pa.RecordBatch]:
    for file in files:
        yield from file.to_batches(
            schema, names, batch_size=size, batch_readahead=1, use_threads=False
        )


def _scan(table: Any, names: list[str], _: int) -> Iterator[pa.RecordBatch]:
    yield from map(pa.record_batch, table.scan(names))
