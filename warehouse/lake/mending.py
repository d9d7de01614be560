"""Bring a damaged lake back to a state that holds together."""

from dataclasses import replace

import polars as pl

from fleetgauge.errors import FleetgaugeError
from fleetgauge.warehouse.damage import DamageError
from fleetgauge.warehouse.lake import layout, manifests
from fleetgauge.warehouse.lake.accounts import unbalanced
from fleetgauge.warehouse.lake.catalog import Catalog
from fleetgauge.warehouse.lake.layout import CHANGES, Attempt, version_of
from fleetgauge.warehouse.lake.revision import Revision
from fleetgauge.warehouse.lake.verify import check_log
from fleetgauge.warehouse.store import Store

LOST = "lost"


def mend_log(lake: Store) -> list[str]:
    """If the Delta log is damaged, begin a new one from the newest whole catalog."""
    try:
        catalog = Catalog.load(lake)
        damage = None if catalog.commit_number is None else check_log(lake, catalog)
    except DamageError as error:
        catalog, damage = _newest_whole_catalog(lake, error), error
    if damage is None:
        return []
    catalog.begin_new_log(lake)
    return [f"Found that {damage.file} {damage.cause}, and began a new Delta log."]


def _newest_whole_catalog(lake: Store, damage: DamageError) -> Catalog:
    names = {name.removesuffix(manifests.COPY) for name in lake.names(layout.CATALOG)}
    present = {name for folder in layout.FOLDERS for name in lake.names(folder)}
    found = []
    for name in (name for name in names if name.endswith(".json") and version_of(name) is not None):
        try:
            found.append(Catalog.of_manifest(lake, name))
        except DamageError:
            continue
    if not found:
        raise FleetgaugeError(
            f"{damage.file} {damage.cause}, and no whole catalog is left to rebuild it from. "
            f"Restore {lake.root} from a backup. Or move that folder away and run `fleetgauge "
            "repair` again, which reads the sources that still exist into a new lake"
        )
    return max(found, key=lambda own: (present.issuperset(own.files["file"]), own.version))


def without_damaged(attempt: Attempt, old: Catalog, damaged: set[str]) -> Revision:
    """The revision that drops damaged files, and marks their deliveries to be read again.

    What is sound of the same cell-days is kept, be it the telemetry or the rows set aside.
    """
    is_damaged = pl.col("file").is_in(damaged)
    bad = old.files.filter(is_damaged)
    thinned = set(
        bad.filter(pl.col("source_id").is_null()).select(pl.coalesce("owner", "file")).to_series()
    )
    sources = {
        *old.verdicts.filter(pl.col("file").is_in(thinned))["source_id"],
        *bad["source_id"].drop_nulls(),
        *unbalanced(old)["source_id"],
    }
    emptied = old.cell_days.filter(is_damaged, pl.col("row_count") > 0)
    changes = emptied.group_by("cell_id").agg(pl.min("day"), version=attempt.version)
    draft = replace(
        old,
        deliveries=old.deliveries.with_columns(
            pl.col("must_reread") | pl.col("source_id").is_in(sources)
        ),
        cell_days=old.cell_days.with_columns(pl.col("row_count") * ~is_damaged),
        files=old.files.filter(~is_damaged),
    )
    return Revision(attempt, old, draft.extended(changes=changes.cast(CHANGES)), thinned, LOST)


def unreadable_in_format_1(lake: Store, catalog: Catalog) -> list[DamageError]:
    """A lake of format 1 has no checksums, so its files can only be read through."""
    errors = []
    for file in catalog.files["file"]:
        try:
            lake.read_frame(file)
        except (FleetgaugeError, pl.exceptions.PolarsError):
            errors.append(DamageError(lake.url(file), "is lost or damaged"))
    return errors
