"""`check` finds damage to the lake and the warehouse, and `repair` mends what it can."""

from dataclasses import replace
from functools import partial

import polars as pl

from fleetgauge.flows.lake_changes import Opened, change_lake, revised
from fleetgauge.flows.requests import Ingest
from fleetgauge.flows.run import Run
from fleetgauge.flows.runner import Runner
from fleetgauge.flows.stages.ingest.new_sources import path_of
from fleetgauge.flows.stages.ingest.stage import ingest
from fleetgauge.flows.summary import CheckReport, Failure, counted
from fleetgauge.warehouse import rebuilding, staging
from fleetgauge.warehouse.damage import DamageError
from fleetgauge.warehouse.lake import layout, mending, upkeep, verify
from fleetgauge.warehouse.lake.catalog import Catalog
from fleetgauge.warehouse.lake.layout import CELL_DAY
from fleetgauge.warehouse.lake.rules import ACTIVE, with_status
from fleetgauge.warehouse.project import Project
from fleetgauge.warehouse.readers import find_sources
from fleetgauge.warehouse.store import Store

NO_DAMAGE = "Nothing is damaged."


def check(project: Project, runner: Runner) -> CheckReport:
    """Read all of the lake and the warehouse, and change nothing."""
    lake, report = project.lake, CheckReport()
    errors = [rebuilding.warehouse_damage(project)]
    errors += [error for _, error in staging.damaged(project.staging)]
    try:
        catalog = Catalog.load(lake)
    except DamageError as error:
        errors.append(error)
    else:
        if catalog.commit_number is not None:
            damage, moved = _damaged_files(lake, catalog, runner), upkeep.moved_files(lake, catalog)
            errors += [error for file, error in damage.items() if file not in moved]
            errors += _copies_of_erased(lake, catalog)
            errors += [*verify.check_accounts(lake, catalog), verify.check_log(lake, catalog)]
        elif catalog.lake_id:
            errors += mending.unreadable_in_format_1(lake, catalog)
        elif errors == [None] and rebuilding.delivered_sources(project):
            errors.append(DamageError(lake.root, "is lost or not mounted"))
        report.files, report.rows_read = (
            len(catalog.files),
            int(catalog.deliveries["row_count"].sum()),
        )
        report.rows_kept = int(catalog.cell_days["row_count"].sum())
    report.problems = [str(error) for error in errors if error]
    return report


def repair(run: Run) -> None:
    """Mend the lake and the warehouse."""
    project, summary = run.project, run.summary
    notes = summary.notes
    if damage := rebuilding.warehouse_damage(project):
        notes += rebuilding.rebuild_warehouse(project, damage)
    if staged := staging.damaged(project.staging):
        unreadable = [batch for batch, _ in staged]
        sound = [own for own in staging.waiting(project.staging) if own not in unreadable]
        staging.clear(project.staging, keep=sound)
        notes += [f"Found that {error.file} {error.cause}." for _, error in staged]
    notes += mending.mend_log(project.lake)
    is_lost = not Catalog.load(project.lake, whole=False).lake_id
    delivered = rebuilding.delivered_sources(project) if is_lost else []
    catalog, (before, damaged) = change_lake(run, partial(_drop_damaged, run))
    notes += [f"Found that {error.file} {error.cause}." for error in damaged]

    waiting = with_status(catalog).filter("must_reread", status=ACTIVE)
    wanted = {*waiting.select("source", "given_cell").rows(), *delivered}
    for cell in {cell for _, cell in wanted}:
        paths = [path_of(project, name) for name, own in wanted if own == cell]
        found = tuple(own.path for own in find_sources(paths) if own.size or own.is_feed)
        # Only a lost lake has forgotten each source's --cell.
        request = (
            Ingest(found, str(project.directory), cell if is_lost else None) if found else None
        )
        catalog = ingest(run, request, by_hand=False)
    lost = {name for name, _ in delivered}.difference(catalog.deliveries["source"])
    summary.failures += [Failure(f"{name} could not be read again", name) for name in sorted(lost)]
    summary.failures += _losses(before, catalog.whole())
    if not summary.failures and (copies := _copies_of_erased(project.lake, catalog)):
        upkeep.remove_foreign_traces(project.lake, catalog)
        notes += [f"Found that {error.file} {error.cause}, and deleted it." for error in copies]
    if not (notes or summary.files_read or summary.failures):
        notes.append(NO_DAMAGE)


def _copies_of_erased(lake: Store, catalog: Catalog) -> list[DamageError]:
    if catalog.erased.is_empty() or catalog.is_rearranged:
        return []
    cause = "was left by another tool, and may hold rows of an erased cell"
    return [DamageError(lake.url(name), cause) for name in upkeep.foreign_files(lake)]


def _damaged_files(lake: Store, catalog: Catalog, runner: Runner) -> dict[str, DamageError]:
    sizes = {name: size for own in layout.FOLDERS for name, size in lake.sizes(own).items()}
    damage = verify.wrong_sizes(lake, catalog, sizes)
    jobs = [job for job in verify.file_checks(catalog) if job[0]["file"] not in damage]
    errors = runner.map("check", partial(verify.check_file, lake), jobs)
    return damage | {job[0]["file"]: own for job, own in zip(jobs, errors, strict=True) if own}


def _drop_damaged(
    run: Run, opened: Opened
) -> tuple[Catalog | None, tuple[Catalog, list[DamageError]]]:
    old, lake = opened.catalog, run.project.lake
    damage = _damaged_files(lake, old, run.runner)
    errors = [*damage.values(), *verify.check_accounts(lake, old)]
    if not errors:
        return None, (old, [])
    catalog, _ = revised(run, mending.without_damaged(opened.attempt, old, set(damage)))
    # With no manifest to go by, the commit writes every table of the catalog anew.
    return replace(catalog, manifest={}), (old, errors)


def _losses(before: Catalog, after: Catalog) -> list[Failure]:
    """A failure for each source with rows that the lake had and could not get back."""
    lost = (
        after.counts.filter(rule=mending.LOST)
        .group_by("source_id")
        .agg(lost=pl.sum("row_count"))
        .join(with_status(after).filter("must_reread", status=ACTIVE), on="source_id")
    )
    short = (
        before.cell_days.join(after.cell_days, on=CELL_DAY, how="left")
        .filter(pl.col("row_count") > pl.col("row_count_right").fill_null(0))
        .join(before.verdicts.select("file", "source_id").unique(), on="file")
    )
    # Rows of an old version of a file are no loss if a later version has given them again.
    return [
        Failure(
            f"{source}: {counted(row_count, 'row')} could not be rebuilt, because the source is "
            "gone or has changed. If you find that version of it, ingest it.",
            source,
        )
        for source, row_count in lost.join(short, on="source_id", how="semi")
        .group_by("source")
        .agg(pl.sum("lost"))
        .sort("source")
        .rows()
    ]
