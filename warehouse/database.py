"""Open `fleet.duckdb`, beside whoever else has it open, and keep its schema current."""

import glob
import os
import re
import shutil
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from importlib import resources
from pathlib import Path

import duckdb
import polars as pl
from duckdb import DuckDBPyConnection as Connection
from duckdb import DuckDBPyRelation as Relation

from fleetgauge.errors import FleetgaugeError, is_full_disk
from fleetgauge.schemas.telemetry import DTYPES, EXTRAS
from fleetgauge.warehouse import schema
from fleetgauge.warehouse.copying import Copy
from fleetgauge.warehouse.damage import DamageError
from fleetgauge.warehouse.lake.accounts import files_with_quarantine
from fleetgauge.warehouse.lake.catalog import Catalog
from fleetgauge.warehouse.lake.judge import NOT_QUARANTINED
from fleetgauge.warehouse.lake.rules import ACTIVE, with_status
from fleetgauge.warehouse.lake.upkeep import current_files
from fleetgauge.warehouse.project import Project
from fleetgauge.warehouse.store import Store, remove_drafts, replacing

# Long enough for a script's short write, and for a night's publishing when one only reads.
WRITER_PATIENCE_S, READER_PATIENCE_S = 3.0, 15.0
# Beyond this DuckDB spills to disk, which keeps a run's memory flat however much it publishes.
PUBLISHING_MEMORY = "640MB"
# The oldest DuckDB that can open the warehouse. BI tools lag behind DuckDB's own releases.
STORAGE_VERSION = "v1.4.0"
LARGE_COPY_BYTES, COPIED_AHEAD_BYTES = 2e9, 1e8
# File systems keep a file's time at least this finely.
_COARSEST_TIME_S = 2.0
_LOCKED = re.compile(r"set lock|already attached|another process|already open", re.IGNORECASE)
_NOT_DAMAGE = re.compile(
    r"permission|read-only file|does not exist|newer version|memory|open files", re.I
)


class BusyError(FleetgaugeError):
    """Another connection holds the warehouse."""


def statement(name: str) -> str:
    """The text of a file in `warehouse/sql`."""
    return resources.files(__package__).joinpath("sql", f"{name}.sql").read_text("utf-8")


@contextmanager
def in_memory() -> Iterator[Connection]:
    """An empty database that speaks UTC and stays off the network."""
    with tempfile.TemporaryDirectory(prefix="fleetgauge-") as spill:
        config: dict = {"autoinstall_known_extensions": False, "temp_directory": spill}
        with duckdb.connect(config=config) as connection:
            connection.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
            yield connection


@contextmanager
def opened(path: Path, *, read_only: bool, patience_s: float = 0.0) -> Iterator[Connection]:
    """A connection to the file as it is now.

    It is attached, because `duckdb.connect` would hand back any instance that this process
    already has, even one of a file that has since been replaced.
    """
    deadline = time.monotonic() + patience_s
    with in_memory() as connection:
        while True:
            try:
                attach(connection, path, "fleet", read_only=read_only)
                connection.execute("USE fleet")
                break
            except duckdb.Error as error:
                if _is_spent_log(error):
                    log_of(path.resolve()).unlink()
                    continue
                if not _LOCKED.search(str(error)):
                    if _NOT_DAMAGE.search(str(error)) or is_full_disk(error):
                        raise FleetgaugeError(f"cannot open {path}: {error}") from None
                    raise _damage(path, error) from None
                if time.monotonic() >= deadline:
                    holder = re.search(r"held in (.*?\(PID \d+\))", str(error))
                    raise BusyError(
                        f"{path} is locked: {holder[1] if holder else 'another connection'} "
                        "has it open for writing"
                    ) from None
            time.sleep(0.1)
        try:
            yield connection
        except duckdb.Error as error:
            if is_corrupt(error):
                raise _damage(path, error) from None
            raise


def attach(connection: Connection, path: Path, name: str, *, read_only: bool) -> None:
    quoted = str(path).replace("'", "''")
    options = "(READ_ONLY)" if read_only else ""
    if not read_only and not path.exists():
        options = f"(STORAGE_VERSION '{STORAGE_VERSION}')"
    connection.execute(f"ATTACH '{quoted}' AS {name} {options}")


def rewrite(path: Path, patience_s: float = 0.0) -> None:
    """Put a fresh copy in the warehouse's place: of `STORAGE_VERSION`, with no free blocks."""
    with opened(path, read_only=True, patience_s=patience_s) as connection, replacing(path) as new:
        connection.execute("SET memory_limit = ?", [PUBLISHING_MEMORY])
        attach(connection, new, "fresh", read_only=False)
        connection.execute("COPY FROM DATABASE fleet TO fresh; CHECKPOINT fresh; DETACH fresh")
        shutil.copymode(path, new)


def log_of(path: Path) -> Path:
    """DuckDB's write-ahead log, which holds commits that the file itself lacks so far."""
    return path.with_name(f"{path.name}.wal")


def is_corrupt(error: duckdb.Error) -> bool:
    """Whether DuckDB met a block of its file that is missing or fails its checksum."""
    return bool(re.search("Corrupt database|Could not read (enough|all) bytes", str(error), re.I))


def lake_damage(lake: Store, error: duckdb.Error) -> DamageError | None:
    """The damage to a file of the lake that an error of DuckDB's tells of, if it does."""
    found = re.search(
        r"(telemetry/month=[\d-]+|_set_aside|_quarantine)/[\w-]+\.parquet", str(error)
    )
    is_unreadable = isinstance(error, duckdb.IOException | duckdb.InvalidInputException)
    return (
        DamageError(lake.url(found[0]), "is lost or damaged") if found and is_unreadable else None
    )


def _damage(path: Path, error: duckdb.Error) -> DamageError:
    return DamageError(str(path), f"is damaged ({' '.join(str(error).split())[:200]})")


def _is_spent_log(error: duckdb.Error) -> bool:
    """Whether the log is older than the file, as a kill just after `writing` replaced it leaves."""
    found = re.search(
        r"File checkpoint iteration: (\d+), WAL checkpoint iteration: (\d+)", str(error)
    )
    return found is not None and int(found[1]) > int(found[2])


@contextmanager
def reading(project: Project, *, with_lake: bool = True) -> Iterator[Connection]:
    """A read-only connection, with the lake as the views `telemetry` and `quarantine`."""
    if not project.database_path.exists():
        raise FleetgaugeError(
            f"there is no warehouse in {project.directory} yet; run `fleetgauge ingest PATH` "
            "and `fleetgauge refresh` first"
        )
    with opened(project.database_path, read_only=True, patience_s=READER_PATIENCE_S) as connection:
        if with_lake:
            try:
                _add_lake_views(connection, project.lake)
            except duckdb.Error as error:
                raise lake_damage(project.lake, error) or error from None
        yield connection


@contextmanager
def copying_ahead(project: Project) -> Iterator[Copy | None]:
    """Begin the copy that `writing` will need, if a reader has a large warehouse open."""
    path = project.database_path.resolve()
    with ExitStack() as stack:
        ahead = None
        with suppress(FleetgaugeError, OSError):  # Whatever is wrong, `writing` will meet it too.
            if path.stat().st_size >= COPIED_AHEAD_BYTES and not _is_free(path):
                remove_drafts(path)
                with opened(path, read_only=True):
                    now = path.stat()
                    would_show_a_change = time.time() - now.st_mtime > _COARSEST_TIME_S
                    leaves_room = shutil.disk_usage(path).free > 2 * now.st_size
                    if would_show_a_change and leaves_room:
                        ahead = stack.enter_context(closing(Copy(path)))
        yield ahead


@contextmanager
def writing(
    project: Project,
    patience_s: float = WRITER_PATIENCE_S,
    notes: list[str] | None = None,
    ahead: Copy | None = None,
) -> Iterator[Connection]:
    """A writable connection to the warehouse, which is created or upgraded as needed.

    A reader shuts out DuckDB's writer. While one is there, a copy is written and then takes the
    file's place; the reader keeps what it had until it connects again. `notes` gains a sentence if
    that copy was large. One that was begun `ahead` is used if the file has not changed since.
    """
    path = project.database_path.resolve()
    is_free = not path.exists() or _is_free(path)
    with (_in_place if is_free else _copied)(path, patience_s, ahead) as connection:
        if not is_free and notes is not None and (size := path.stat().st_size) > LARGE_COPY_BYTES:
            notes.append(
                f"A reader had the warehouse open, so its {size / 1e9:.1f} GB were copied. Close "
                "readers before a run, or keep the file small with keep_track_days."
            )
        [(is_too_new,)] = connection.execute(statement("has_newer_storage")).fetchall()
        yield connection
    if is_too_new and not log_of(path).exists():
        with suppress(duckdb.Error, BusyError, OSError):  # It serves as it is; the next run tries.
            rewrite(path)


@contextmanager
def _in_place(path: Path, patience_s: float, ahead: Copy | None) -> Iterator[Connection]:
    if ahead:
        ahead.abandon()
    remove_drafts(path)
    if path.exists():
        with _migrated(path, patience_s) as connection:
            yield connection
    else:
        log_of(path).unlink(missing_ok=True)
        with replacing(path) as draft, _migrated(draft) as connection:
            yield connection


@contextmanager
def _copied(path: Path, patience_s: float, copy: Copy | None) -> Iterator[Connection]:
    log = log_of(path)
    # Our own read lock keeps writers out meanwhile.
    with opened(path, read_only=True, patience_s=patience_s), ExitStack() as stack:
        if not (copy and copy.is_current()):
            if copy:
                copy.abandon()
            remove_drafts(path)
            copy = stack.enter_context(closing(Copy(path)))
        has_log = log.exists()
        with replacing(path, tidy=False) as draft:
            copy.move_to(draft)
            if has_log:
                shutil.copyfile(log, log_of(draft))
            with _migrated(draft) as connection:
                yield connection
        if has_log:  # Only now does the warehouse hold what the log did.
            log.unlink(missing_ok=True)


def _is_free(path: Path) -> bool:
    try:
        with opened(path, read_only=False):
            return True
    except BusyError:
        return False


@contextmanager
def _migrated(path: Path, patience_s: float = 0.0) -> Iterator[Connection]:
    with opened(path, read_only=False, patience_s=patience_s) as connection:
        connection.execute("SET memory_limit = ?", [PUBLISHING_MEMORY])
        connection.execute("SET threads = ?", [min(os.cpu_count() or 1, 4)])
        connection.execute("SET checkpoint_threshold = '256MB'")  # The one below will do.
        migrate(connection)
        yield connection
        connection.execute("CHECKPOINT")  # Closing does this too, but hides a failure.


@contextmanager
def transaction(connection: Connection) -> Iterator[None]:
    """All of the statements within, or none."""
    connection.begin()
    try:
        yield
    except BaseException:
        with suppress(duckdb.Error):  # A fatal error has ended the transaction already.
            connection.rollback()
        raise
    connection.commit()


def migrate(connection: Connection) -> None:
    """Bring the schema up to date, in one step."""
    with transaction(connection):
        schema.migrate(connection)


def insert(connection: Connection, table: str, rows: pl.DataFrame | Relation) -> None:
    """Add rows to a table, matching columns by name."""
    connection.register("inserted", rows)
    connection.execute(f'INSERT INTO "{table}" BY NAME SELECT * FROM inserted')
    connection.unregister("inserted")


def scan(
    connection: Connection, store: Store, names: Sequence[str], *, by_name: bool = False
) -> Relation:
    """Parquet files of a store as one relation. `by_name` allows their columns to differ."""
    if not store.is_local and not connection.filesystem_is_registered(store.protocol):
        connection.register_filesystem(store.filesystem)
    urls = [glob.escape(store.url(name)) for name in names]
    return connection.read_parquet(urls, hive_partitioning=False, union_by_name=by_name)


def _no_rows(connection: Connection, columns: dict) -> Relation:
    return connection.from_arrow(pl.DataFrame(schema=columns).to_arrow())


def _add_lake_views(connection: Connection, lake: Store) -> None:
    catalog, owners = Catalog.load(lake, whole=False).consistently(
        lambda own: (own, files_with_quarantine(own))
    )
    telemetry = _no_rows(connection, dict(DTYPES) | dict.fromkeys(EXTRAS, pl.Float64))
    if files := current_files(lake, catalog):
        rows = scan(connection, lake, files, by_name=True)
        columns = (
            f"{n if n in rows.columns else 'NULL::DOUBLE'} AS {n}" for n in telemetry.columns
        )
        telemetry = rows.select(", ".join(columns))
    connection.register("telemetry", telemetry)

    quarantine = _no_rows(connection, dict.fromkeys(("source", "reason", *DTYPES), pl.String))
    as_text = ", ".join(f'"{name}"::VARCHAR AS "{name}"' for name in quarantine.columns)
    active = with_status(catalog).filter(status=ACTIVE).select("source_id", "source")
    if files := catalog.files.join(active, on="source_id")["file"].to_list():
        quarantine = quarantine.union(scan(connection, lake, files).select(as_text))
    if files := catalog.files.filter(pl.col("owner").is_in(owners))["file"].to_list():
        sources = connection.from_arrow(active.to_arrow())
        reasons = map(duckdb.ConstantExpression, NOT_QUARANTINED)
        faulty = scan(connection, lake, files, by_name=True).filter(
            duckdb.ColumnExpression("reason").isnotin(*reasons)
        )
        quarantine = quarantine.union(faulty.join(sources, "source_id").select(as_text))
    connection.register("quarantine", quarantine)
