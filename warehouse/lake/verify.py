"""Hold the lake's files against its catalog."""

from collections import Counter
from typing import Any

import polars as pl

from fleetgauge.warehouse.damage import DamageError
from fleetgauge.warehouse.lake import delta_log
from fleetgauge.warehouse.lake.accounts import unbalanced
from fleetgauge.warehouse.lake.catalog import Catalog
from fleetgauge.warehouse.lake.holders import parsed
from fleetgauge.warehouse.lake.layout import KEPT
from fleetgauge.warehouse.lake.reading import aside_rows, read_whole
from fleetgauge.warehouse.store import Store

FileCheck = tuple[dict[str, Any], Counter[int] | None]
"""A file's row of the catalog, and how many rows of each delivery it should hold."""


def wrong_sizes(lake: Store, catalog: Catalog, sizes: dict[str, int]) -> dict[str, DamageError]:
    """The cheap check, which needs only a listing: the files that are lost or of another size."""
    damage = {}
    for file, size in catalog.stored_files().select("file", "size").iter_rows():
        if file not in sizes:
            damage[file] = DamageError(lake.url(file), "is lost")
        elif sizes[file] != size:
            cause = f"is damaged: it has {sizes[file]:,} bytes, and should have {size:,}"
            damage[file] = DamageError(lake.url(file), cause if size else "is damaged")
    return damage


def file_checks(catalog: Catalog) -> list[FileCheck]:
    """What `check_file` needs for each file of the lake."""
    expected: dict[tuple[str, bool], Counter[int]] = {}
    totals = catalog.verdicts.group_by("file", pl.col("rule") == KEPT, "source_id")
    for file, is_kept, source_id, row_count in totals.agg(pl.sum("row_count")).iter_rows():
        expected.setdefault((file, is_kept), Counter())[source_id] = row_count
    return [
        (own, expected.get((own["owner"] or own["file"], own["owner"] is None)))
        for own in catalog.stored_files().iter_rows(named=True)
    ]


def check_file(lake: Store, job: FileCheck) -> DamageError | None:
    """A task: read a whole file, and verify its checksum and each delivery's count of rows."""
    file, expected = job
    try:
        content = read_whole(lake, file)
    except DamageError as error:
        return error
    if expected is None:
        return None
    found: Counter[int] = Counter()
    if file["owner"] is None:
        ids = pl.read_parquet(content, columns=["source_id"]).to_series()
        found.update(dict(ids.value_counts().rows()))
    else:
        for text, row_count in aside_rows(content)["holders"].value_counts().rows():
            found.update({key: copies * row_count for key, copies in parsed(text).items()})
    if found == expected:
        return None
    cause = (
        f"holds {found.total():,} rows, which are not the {expected.total():,} that were counted"
    )
    return DamageError(lake.url(file["file"]), cause)


def check_accounts(lake: Store, catalog: Catalog) -> list[DamageError]:
    """Verify that each delivery's rows read are those kept plus those set aside."""
    return [
        DamageError(lake.url(catalog.manifest_file), f"miscounts {source} by {abs(missing):,} rows")
        for _, source, missing in unbalanced(catalog).iter_rows()
    ]


def check_log(lake: Store, catalog: Catalog) -> DamageError | None:
    """Verify that other readers of the Delta table see the same files as we do."""
    assert catalog.commit_number is not None
    try:
        listed = delta_log.listed_files(lake, catalog.commit_number)
        if catalog.is_rearranged or listed == set(catalog.telemetry_files()):
            return None
    except DamageError as error:
        return error
    return DamageError(lake.url(delta_log.FOLDER), "lists other files than the catalog")
