"""Write the warehouse anew: from what can be read of a damaged one, or without an erased cell."""

import re
import shutil
from pathlib import Path

import duckdb

from fleetgauge.errors import is_full_disk
from fleetgauge.warehouse import bookkeeping
from fleetgauge.warehouse.damage import DamageError
from fleetgauge.warehouse.database import (
    READER_PATIENCE_S,
    Connection,
    attach,
    log_of,
    migrate,
    opened,
    rewrite,
    statement,
    transaction,
    writing,
)
from fleetgauge.warehouse.lake.catalog import hashed
from fleetgauge.warehouse.project import Project
from fleetgauge.warehouse.readers.open.feeds.connections import identifier
from fleetgauge.warehouse.store import replacing

DAMAGED = ".damaged"
# A refresh makes these again whole, so their loss calls for no estimate.
_NOT_ESTIMATES = {
    "runs",
    "failures",
    "cells",
    "data_quality",
    "deliveries",
    "alerts",
    "step_inputs",
}


def warehouse_damage(project: Project) -> DamageError | None:
    """Read every value of every table, which makes DuckDB verify each block's checksum."""
    if not project.database_path.exists():
        return None
    try:
        with opened(project.database_path, read_only=True, patience_s=READER_PATIENCE_S) as own:
            for table in _tables(own, "fleet").values():
                own.execute(f"SELECT max(hash(COLUMNS(*))) FROM fleet.{table}").fetchall()
    except DamageError as error:
        return error
    return None


def delivered_sources(project: Project) -> list[tuple[str, str | None]]:
    """The sources that the warehouse says the lake holds, each with its --cell."""
    if not project.database_path.exists():
        return []
    with opened(project.database_path, read_only=True, patience_s=READER_PATIENCE_S) as connection:
        if "deliveries" not in _tables(connection, "fleet"):
            return []
        query = "SELECT DISTINCT source, given_cell FROM deliveries WHERE status = 'active'"
        return connection.execute(query).fetchall()


def rebuild_warehouse(project: Project, damage: DamageError) -> list[str]:
    """Put a new warehouse, with the tables that can still be read, in place of a damaged one."""
    path = project.database_path.resolve()
    kept = Path(f"{path}{DAMAGED}")
    shutil.copyfile(path, kept)
    if log_of(path).exists():
        shutil.copyfile(log_of(path), log_of(kept))
    with replacing(path) as draft:
        with opened(draft, read_only=False) as connection:
            migrate(connection)
            ours = set(_tables(connection, "fleet"))
        lost = _salvage(kept, draft, ours)
        with opened(draft, read_only=False) as connection:
            if lost is None or (ours & lost) - _NOT_ESTIMATES:
                connection.execute("DELETE FROM progress")
            connection.execute("DELETE FROM step_inputs")
            if lost and "data_quality" in lost:
                connection.execute("UPDATE deliveries SET quality_checksum = NULL")
            if lost is None or {"models", "ocv_curves"} & lost:
                bookkeeping.restore_models(connection, project.staging)
            connection.execute("CHECKPOINT")
        log_of(path).unlink(missing_ok=True)
    if lost is None:
        what = "No table could be read from it"
    else:
        what = f"Tables that could not be read: {', '.join(sorted(lost)) or 'none'}"
    return [
        f"Found that {path} {damage.cause}, and kept it as {kept.name}. {what}. Results are made "
        "again from the lake; your own tables, and results of expired days, need a backup."
    ]


def _salvage(damaged: Path, draft: Path, ours: set[str]) -> set[str] | None:
    """Copy what can be read. Gives the tables that could not be, or None if nothing could."""
    try:
        with opened(damaged, read_only=True) as connection:
            tables = _tables(connection, "fleet")
    except DamageError:
        if not log_of(damaged).exists():
            return None
        log_of(damaged).replace(f"{damaged}-wal")  # The fault may lie in the log alone.
        return _salvage(damaged, draft, ours)
    lost = set()
    for name, table in tables.items():
        copy = "INSERT INTO {0} BY NAME FROM old.{0}" if name in ours else statement("copy_table")
        try:
            # DuckDB gives up a connection after a bad block, so each table has its own.
            with opened(draft, read_only=False) as connection:
                attach(connection, damaged, "old", read_only=True)
                if name != "migrations":
                    connection.execute(copy.format(table, table.rpartition('"."')[0] + '"'))
        except (duckdb.Error, DamageError) as error:
            if is_full_disk(error):
                raise
            lost.add(name)
    return lost


def purge(project: Project, cell_ids: list[str], lake_id: str) -> None:
    """Delete the cells from every table that names cells, and leave none of their bytes."""
    with writing(project) as connection, transaction(connection):
        for schema, name, column in connection.execute(statement("tables_of_cells")).fetchall():
            table = f"{identifier(schema)}.{identifier(name)}"
            query = f"DELETE FROM {table} WHERE list_contains(?, {identifier(column)}::VARCHAR)"
            connection.execute(query, [cell_ids])
        for name in ("alerts", "alert_log"):
            connection.execute(f"DELETE FROM {name} WHERE list_has_any(cell_ids, ?)", [cell_ids])
        erased = {
            name for (name,) in connection.execute("SELECT source FROM deliveries").fetchall()
        }
        failed = connection.execute("SELECT DISTINCT source FROM failures").fetchall()
        sources = [name for (name,) in failed if name and hashed(lake_id, name) in erased]
        connection.execute("DELETE FROM failures WHERE list_contains(?, source)", [sources])
        pattern = rf"(^|\W)({'|'.join(map(re.escape, cell_ids))})(\W|$)"
        for table, column in (("runs", "message"), ("failures", "message"), ("models", "cells")):
            blanked = statement("blank_cell_ids").format(table=table, column=column)
            connection.execute(blanked, {"pattern": pattern})
    # Deleted rows stay in DuckDB's free blocks, so the rest is copied to a new file.
    path = project.database_path.resolve()
    rewrite(path, READER_PATIENCE_S)
    for copy in path.parent.iterdir():
        if copy.name.startswith(path.name + DAMAGED):
            copy.unlink()


def _tables(connection: Connection, database: str) -> dict[str, str]:
    """Each table's name, and that name as SQL writes it."""
    query = "SELECT schema_name, table_name FROM duckdb_tables() WHERE database_name = ?"
    return {
        name if schema == "main" else f"{schema}.{name}": f"{identifier(schema)}.{identifier(name)}"
        for schema, name in connection.execute(query, [database]).fetchall()
    }
