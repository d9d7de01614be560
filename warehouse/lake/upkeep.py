"""Go on after another tool's OPTIMIZE or VACUUM, which moves rows and changes none.

The catalog finds a cell-day by its place in a file. So the lake takes its own files back into the
Delta table, and first writes again those that a VACUUM has deleted.
"""

from dataclasses import replace

import polars as pl

from fleetgauge.schemas.telemetry import DTYPES, EXTRAS
from fleetgauge.warehouse.damage import DamageError
from fleetgauge.warehouse.lake import delta_log
from fleetgauge.warehouse.lake.catalog import Catalog
from fleetgauge.warehouse.lake.files import encoded, store_file
from fleetgauge.warehouse.lake.layout import CELL_DAY, FILES, Attempt
from fleetgauge.warehouse.lake.reading import read_whole
from fleetgauge.warehouse.lake.rows import Rows
from fleetgauge.warehouse.store import MissingFileError, Store

_DAY = pl.col("timestamp").dt.date().cast(pl.Int32).alias("day")


def take_back(lake: Store, catalog: Catalog) -> Catalog:
    """Commit the version whose Delta table lists the lake's own files again."""
    catalog, listed = catalog.whole(), set(current_files(lake, catalog))
    theirs = sorted(listed.difference(catalog.telemetry_files()))
    rewritten, is_whole = [], True
    for file in _deleted(lake, catalog, listed):
        if (rows := _rows_of(lake, catalog, file, theirs)) is None:
            is_whole = False  # It is then reported as lost, and their files stay for a rescue.
        else:
            rewritten.append(store_file(lake, file, encoded(rows)))
    files = catalog.files.update(pl.DataFrame(rewritten, FILES), on="file")
    attempt = Attempt(lake, catalog.version + 1)
    catalog = replace(catalog, files=files).commit(attempt, catalog, rearranged=listed)
    if is_whole:
        lake.remove(sorted(set(theirs).intersection(foreign_files(lake))))
    return catalog


def current_files(lake: Store, catalog: Catalog) -> list[str]:
    """The files that hold the telemetry now."""
    if catalog.is_rearranged and catalog.commit_number is not None:
        return sorted(delta_log.listed_files(lake, catalog.commit_number))
    return catalog.telemetry_files()


def moved_files(lake: Store, catalog: Catalog) -> set[str]:
    """Our files that upkeep has deleted, and whose rows the table still has."""
    listed = set(current_files(lake, catalog))
    theirs = sorted(listed.difference(catalog.telemetry_files()))
    deleted = _deleted(lake, catalog, listed)
    return {file for file in deleted if _rows_of(lake, catalog, file, theirs) is not None}


def foreign_files(lake: Store) -> list[str]:
    """The data files that Delta writers have put beside the lake's folders."""
    return [name for name in lake.top_names() if name.startswith("part-") and ".parquet" in name]


def remove_foreign_traces(lake: Store, catalog: Catalog) -> None:
    """Delete the copies of rows that other tools made, and a log in which they named cells."""
    lake.remove(foreign_files(lake))
    if delta_log.names_cells(lake):
        catalog.begin_new_log(lake)


def _deleted(lake: Store, catalog: Catalog, listed: set[str]) -> list[str]:
    unlisted = pl.col("file").is_in(set(catalog.telemetry_files()) - listed)
    deleted = []
    for file in catalog.files.filter(unlisted).iter_rows(named=True):
        try:
            read_whole(lake, file)
        except DamageError:
            deleted.append(file["file"])
    return deleted


def _rows_of(lake: Store, catalog: Catalog, file: str, theirs: list[str]) -> Rows | None:
    """One of our files' rows, in its order; None unless their files have just those."""
    days = catalog.cell_days.filter(pl.col("row_count") > 0, file=file).sort("first_row")
    if days.is_empty():
        return Rows.from_frame(pl.DataFrame(schema=DTYPES), 0)
    parts = []
    try:
        for name in theirs:
            rows = pl.scan_parquet(lake.url(name) if lake.is_local else lake.read(name))
            stamp = pl.col("timestamp").cast(pl.Datetime("us", "UTC"))
            rows = rows.with_columns(stamp).with_columns(_DAY)
            parts.append(rows.join(days.lazy(), on=CELL_DAY, how="semi").collect())
        frame = pl.concat(parts, how="diagonal_relaxed").sort("cell_id", "timestamp")
    except (MissingFileError, OSError, ValueError, pl.exceptions.PolarsError):
        return None
    frame = frame.drop(name for name in EXTRAS if name in frame and frame[name].is_null().all())
    found = Rows.from_frame(frame, frame["source_id"].to_numpy())
    return found if found.cell_days.rows() == days.select(found.cell_days.columns).rows() else None
