"""The lake's Delta log. Each commit also names the manifest of the catalog that goes with it."""

import json
import re
import time
from collections.abc import Iterable
from functools import cache
from typing import Any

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


def newest(lake: Store) -> tuple[int, str] | None:
    """The number of the last commit and its manifest; None if there is no log."""
    name = max(filter(_COMMIT.fullmatch, lake.names(FOLDER)), default=None)
    return None if name is None else (int(name[-25:-5]), _manifest(lake, name))


def _manifest(lake: Store, name: str) -> str:
    try:
        actions = [json.loads(line) for line in lake.read(name).splitlines()]
        [manifest] = [own["commitInfo"][_KEY] for own in actions if "commitInfo" in own]
    except (ValueError, KeyError, TypeError):
        raise DamageError(lake.url(name), "is damaged, or another program wrote it") from None
    return manifest


def require_usable_path(lake: Store) -> None:
    """Raise if deltalake would write the log where it then fails to find it."""
    if found := re.search(r"%[0-9a-fA-F]{2}|\\", lake.root):
        raise FleetgaugeError(
            f"a Delta table cannot lie at {lake.root}, because of the {found[0]} in that path; "
            "rename the folder, or set `lake` in fleet.toml to another"
        )


def commit(
    lake: Store, after: int | None, manifest: str, added: pl.DataFrame, removed: Iterable[str]
) -> int:
    """Write the commit that follows number `after`, or fail if another writer has written it.

    `added` has each new file's name, size, row_count, first_us and last_us.
    """
    now_ms = int(time.time() * 1000)
    actions: list[Any] = [
        AddAction(row["file"], row["size"], {}, now_ms, True, _statistics(row))
        for row in added.iter_rows(named=True)
    ]
    actions += [RemoveAction(file, True, now_ms) for file in removed]
    # The catalog was worked out from the version before, so deltalake must not try a later number.
    properties = CommitProperties({_KEY: manifest}, max_commit_retries=0)
    schema = Schema.from_arrow(_SCHEMA)
    table = None if after is None else _open(lake, after)
    if table is not None and after is not None:
        after += _add_columns(lake, table, after)
    try:
        if table is None:
            create_table_with_add_actions(
                lake.root,
                schema,
                actions,
                storage_options=_storage_options(lake),
                commit_properties=properties,
            )
        else:
            table.create_write_transaction(actions, "append", schema, commit_properties=properties)
    except Exception as error:  # deltalake raises OSError and kinds of its own.
        # The commit may be there, if only the reply was lost or a checkpoint failed.
        if (found := newest(lake)) is None or found[1] != manifest:
            raise FleetgaugeError(f"cannot commit to the lake at {lake.root}: {error}") from error
    number = 0 if after is None else after + 1
    lake.flush(f"{FOLDER}/{number:020}.json")
    return number


def _add_columns(lake: Store, table: DeltaTable, number: int) -> bool:
    """Give an earlier release's table the columns that it lacks. Whether that took a commit."""
    known = {field.name for field in table.schema().fields}
    lacking = [field for field in Schema.from_arrow(_SCHEMA).fields if field.name not in known]
    if not lacking:
        return False
    same = CommitProperties({_KEY: _manifest(lake, f"{FOLDER}/{number:020}.json")}, 0)
    try:
        table.alter.add_columns(lacking, commit_properties=same)
    except Exception as error:
        raise FleetgaugeError(f"cannot commit to the lake at {lake.root}: {error}") from error
    lake.flush(f"{FOLDER}/{number + 1:020}.json")
    return True


def listed_files(lake: Store, number: int) -> set[str]:
    """The files that any other reader of the Delta table sees."""
    return set(pl.DataFrame(_open(lake, number).get_add_actions())["path"])


def _open(lake: Store, number: int) -> DeltaTable:
    options = _storage_options(lake)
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


def _storage_options(lake: Store) -> dict[str, str] | None:
    """For S3, the endpoint, region and credentials that our own reads and writes use."""
    if not lake.protocol.startswith("s3") or lake.is_local:
        return None
    bucket = lake.filesystem.call_s3("head_bucket", Bucket=lake.path("").partition("/")[0])
    options = {"aws_region": bucket.get("BucketRegion") or lake.filesystem.s3.meta.region_name}
    if not (endpoint := lake.filesystem.s3.meta.endpoint_url).endswith(".amazonaws.com"):
        options |= {"aws_endpoint_url": endpoint, "aws_allow_http": "true"}
    if credentials := _aws_session().get_credentials():
        frozen = credentials.get_frozen_credentials()
        options |= {
            "aws_access_key_id": frozen.access_key,
            "aws_secret_access_key": frozen.secret_key,
            "aws_session_token": frozen.token,
        }
    return {key: value for key, value in options.items() if value}


@cache
def _aws_session() -> Any:
    import botocore.session  # noqa: PLC0415 (comes with the s3 extra)

    return botocore.session.get_session()
