"""Drop old raw rows once their results are published, and the large results once they are old."""

import time
from functools import partial

import polars as pl

from fleetgauge.flows.lake_changes import Opened, change_lake
from fleetgauge.flows.run import Run
from fleetgauge.flows.summary import counted
from fleetgauge.warehouse.bookkeeping import progress_of
from fleetgauge.warehouse.database import Connection, statement, transaction
from fleetgauge.warehouse.lake.catalog import Catalog
from fleetgauge.warehouse.lake.erasure import expiry
from fleetgauge.warehouse.lake.merge import merge
from fleetgauge.warehouse.lake.rows import MICROSECONDS_PER_DAY
from fleetgauge.warehouse.publishing import mirror_lake

# The fleet's newest day is the one that this share of its cells has not passed, so that a clock
# which runs ahead cannot make the others' rows look old.
_FLEET_SHARE = 0.9
# Of a cell's old checkpoints, one in this many days stays. An old correction goes on from there.
CHECKPOINT_EVERY_DAYS = 32
TRACKS = {"soc": "timestamp", "parameter_tracks": "timestamp", "ecm_windows": "start_time"}


def thin_results(run: Run, connection: Connection) -> list[str]:
    """A conclusion, for `keep_checkpoint_days` and `keep_track_days`.

    Age counts back from each cell's own last estimated day, so a silent cell keeps its last days.
    """
    project, settings, dropped = run.project, run.project.settings, 0
    with transaction(connection):
        # Where raw rows expire, only the checkpoint of the last expired day can stand in for them.
        catalog = Catalog.load(project.lake, whole=False) if settings.keep_raw_days else Catalog()
        expired = catalog.expired
        connection.register("expired", expired.select("cell_id", pl.col("last_day").cast(pl.Date)))
        bound = {
            "run_id": run.id,
            "days": settings.keep_checkpoint_days,
            "every": CHECKPOINT_EVERY_DAYS,
            "raw_expires": settings.keep_raw_days is not None,
        }
        connection.execute(statement("thin_checkpoints"), bound)
        if settings.keep_track_days is None:
            return []
        for table, column in TRACKS.items():
            own_method = "own.method = progress.method" if table != "ecm_windows" else "true"
            query = statement("thin_tracks").format(table=table, column=column, method=own_method)
            [(count,)] = connection.execute(query, {"days": settings.keep_track_days}).fetchall()
            dropped += count
    age = counted(settings.keep_track_days, "day")
    return [f"Dropped {counted(dropped, 'row')} of tracks older than {age}."] if dropped else []


def expire(run: Run, connection: Connection) -> list[str]:
    """A conclusion. Only days that the method of `[alerts]` has estimated as they are can go."""
    project = run.project
    keep_days, method = project.settings.keep_raw_days, project.settings.alerts.method
    if keep_days is None or run.summary.method != method:
        return []
    # A cell that waits for its turn, has failed or was not chosen still needs its raw rows.
    columns = dict.fromkeys(("cell_id", "fingerprint"), pl.String)
    wanted = pl.DataFrame(list(run.fingerprints.items()), columns, orient="row")
    up_to_date = progress_of(connection, method).join(wanted, on=wanted.columns, how="semi")
    change = partial(_expire, keep_days, up_to_date)
    _, row_count = change_lake(run, change, whole=False)
    if not row_count:
        return []
    with transaction(connection):
        mirror_lake(connection, project)
    return [f"Dropped {counted(row_count, 'raw row')} older than {counted(keep_days, 'day')}."]


def _expire(keep_days: int, progress: pl.DataFrame, opened: Opened) -> tuple[Catalog | None, int]:
    old = opened.catalog
    newest = old.cell_months().group_by("cell_id").agg(pl.max("last_us"))["last_us"]
    newest //= MICROSECONDS_PER_DAY
    if newest.is_empty() or opened.damage:
        return None, 0
    fleet_day = min(newest.sort()[int(_FLEET_SHARE * (len(newest) - 1))], int(time.time() // 86400))
    # A cell's last day may still grow, and is then estimated again from its start.
    estimated = pl.col("last_date").cast(pl.Int32) - 1
    versions = old.summary("changes").group_by("cell_id").agg(pl.max("version"))
    last_days = (
        progress.join(versions, on="cell_id")
        .filter(pl.col("lake_version").is_between("version", old.version))
        .drop_nulls("last_date")
        .select("cell_id", last_day=estimated.clip(upper_bound=fleet_day - keep_days))
    )
    return drop_days(last_days, opened)


def drop_days(last_days: pl.DataFrame, opened: Opened) -> tuple[Catalog | None, int]:
    """The lake without each cell's days up to its `last_day`, and how many rows that drops."""
    old = opened.catalog
    if (revision := expiry(opened.attempt, old, last_days)) is None:
        return None, 0
    files = revision.stale_files()  # The workers have stopped, and few files are cut in two.
    catalog = revision.finished(files, [merge(job) for job in revision.merges(files)])
    before, after = (int(own.cell_months()["row_count"].sum()) for own in (old, catalog))
    return catalog, before - after
