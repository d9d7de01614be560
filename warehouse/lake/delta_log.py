"""The lake's Delta log. Each commit also names the manifest of the catalog that goes with it."""

import json
import re
import time
from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import polars as pl
import pyarrow as pa
from deltalake import CommitProperties, DeltaTable, Schema
from deltalake.transaction import AddAction, RemoveAction, create_table_with_add_actions

from fleetgauge.errors import FleetgaugeError
from fleetgauge.schemas.telemetry import DTYPES, EXTRAS
from fleetgauge.warehouse.damage import DamageError
from fleetgauge.warehouse.store import Store

FOLDER = "_delta_log"
_KEY = "fleetgaugeCatalog"
# Without this, deltalake takes a column that has no statistics for one that is all null.
_PROPERTIES = {"delta.dataSkippingStatsColumns": "timestamp"}
_COMMIT = re.compile(rf"{FOLDER}/\d{{20}}\.json")
_SCHEMA = pa.schema(
    {
        "cell_id": pa.string(),
        "timestamp": pa.timestamp("us", "UTC"),
        **dict.fromkeys(DTYPES.names()[2:], pa.float64()),
        "source_id": pa.int32(),
        **dict.fromkeys(EXTRAS, pa.float64()),
    }
)


class Head(NamedTuple):
    """The last commit's number and our last manifest. `is_rearranged` if rows were moved since."""

    number: int
    manifest: str
    is_rearranged: bool = False


def newest(lake: Store) -> Head | None:
    """None if there is no log. Other tools' commits are passed over if they changed no data."""
    names, is_rearranged = (
        sorted(filter(_COMMIT.fullmatch, lake.names(FOLDER)), reverse=True),
        False,
    )
    for name in names:
        try:
            actions = [json.loads(line) for line in lake.read(name).splitlines() if line]
            [info] = [own["commitInfo"] for own in actions if "commitInfo" in own]
            if _KEY in info:
                return Head(int(names[0][-25:-5]), info[_KEY], is_rearranged)
            files = [own[kind] for own in actions for kind in ("add", "remove") if kind in own]
            has_changed_data = any(own["dataChange"] for own in files)
        except (ValueError, KeyError, TypeError):
            raise DamageError(lake.url(name), "is damaged") from None
        if has_changed_data:
            raise DamageError(lake.url(name), "shows that another program changed the table's rows")
        is_rearranged |= bool(files)
    if names:
        raise DamageError(lake.url(FOLDER), "has lost the last commit of fleetgauge")
    return None


def names_cells(lake: Store) -> bool:
    """Whether another tool has put statistics of cell_id in the log."""
    commits = map(lake.read, filter(_COMMIT.fullmatch, lake.names(FOLDER)))
    return any(re.search(rb'\\"cell_id\\": ?\\"', content) for content in commits)


def require_usable_path(lake: Store) -> None:
    """Raise if deltalake would write the log where it then fails to find it."""
    if found := re.search(r"%[0-9a-fA-F]{2}|\\", lake.root):
        raise FleetgaugeError(
            f"a Delta table cannot lie at {lake.root}, because of the {found[0]} in that path; "
            "rename the folder, or set `lake` in fleet.toml to another"
        )


def commit(
    lake: Store,
    after: int | None,
    manifest: str,
    added: pl.DataFrame,
    removed: Iterable[str],
    *,
    changes_data: bool = True,
) -> int:
    """Write the commit that follows number `after`, or fail if another writer has written it.

    `added` has each new file's name, size, row_count, first_us and last_us.
    """
    now_ms = int(time.time() * 1000)
    actions: list[Any] = [
        AddAction(row["file"], row["size"], {}, now_ms, changes_data, _statistics(row))
        for row in added.iter_rows(named=True)
    ]
    actions += [RemoveAction(file, changes_data, now_ms) for file in removed]
    # The catalog was worked out from the version before, so deltalake must not try a later number.
    properties = CommitProperties({_KEY: manifest}, max_commit_retries=0)
    schema = Schema.from_arrow(_SCHEMA)
    table = None if after is None else _open(lake, after)
    if table is not None and after is not None:
        if changes_data:
            after = _upgrade(lake, table, after)
        schema = table.schema()
    try:
        if table is None:
            create_table_with_add_actions(
                lake.root,
                schema,
                actions,
                storage_options=lake.delta_options(),
                configuration=_PROPERTIES,
                commit_properties=properties,
            )
        else:
            table.create_write_transaction(actions, "append", schema, commit_properties=properties)
    except Exception as error:  # deltalake raises OSError and kinds of its own.
        # The commit may be there, if only the reply was lost or a checkpoint failed.
        if (found := newest(lake)) is None or found.manifest != manifest:
            raise FleetgaugeError(f"cannot commit to the lake at {lake.root}: {error}") from error
    number = 0 if after is None else after + 1
    lake.flush(f"{FOLDER}/{number:020}.json")
    return number


def _upgrade(lake: Store, table: DeltaTable, number: int) -> int:
    """Give an earlier release's table its missing columns and properties. Gives the last commit."""
    known = {field.name for field in table.schema().fields}
    steps: list[Any] = []
    if lacking := [own for own in Schema.from_arrow(_SCHEMA).fields if own.name not in known]:
        steps.append(partial(table.alter.add_columns, lacking))
    if not _PROPERTIES.items() <= table.metadata().configuration.items():
        steps.append(partial(table.alter.set_table_properties, _PROPERTIES))
    for step in steps:
        head = newest(lake)
        assert head is not None
        try:
            step(commit_properties=CommitProperties({_KEY: head.manifest}, 0))
        except Exception as error:
            raise FleetgaugeError(f"cannot commit to the lake at {lake.root}: {error}") from error
        number += 1
        lake.flush(f"{FOLDER}/{number:020}.json")
    return number


def listed_files(lake: Store, number: int) -> set[str]:
    """The files that any other reader of the Delta table sees."""
    return set(pl.DataFrame(_open(lake, number).get_add_actions())["path"])


def _open(lake: Store, number: int) -> DeltaTable:
    options = lake.delta_options()
    try:
        return DeltaTable(lake.root, number, options)
    except Exception as error:
        cause = " ".join(str(error).split())[:200]
        raise DamageError(lake.url(FOLDER), f"cannot be read ({cause})") from error


def _statistics(file: dict[str, Any]) -> str:
    """They leave out cell_id, so that the log never holds the id of a cell that is erased."""
    statistics: dict[str, Any] = {"numRecords": file["row_count"]}
    if file["row_count"]:
        for key, second in (
            ("minValues", file["first_us"] // 10**6),
            ("maxValues", file["last_us"] // 10**6 + 1),
        ):
            statistics[key] = {
                "timestamp": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(second))
            }
    return json.dumps(statistics)
