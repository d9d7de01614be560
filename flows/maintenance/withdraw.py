"""`forget` and `undo`: withdraw rows from the telemetry, in a way that can be taken back."""

import os
from collections import Counter
from dataclasses import replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

import polars as pl

from fleetgauge.errors import FleetgaugeError
from fleetgauge.flows.lake_changes import Opened, change_lake, revised, rows_changed
from fleetgauge.flows.requests import Forget, microseconds
from fleetgauge.flows.run import Run
from fleetgauge.flows.stages.ingest.new_sources import name_of
from fleetgauge.flows.summary import counted
from fleetgauge.warehouse import staging
from fleetgauge.warehouse.lake.catalog import Catalog
from fleetgauge.warehouse.lake.files import Written
from fleetgauge.warehouse.lake.judge import WITHDRAWN
from fleetgauge.warehouse.lake.layout import WITHDRAWALS
from fleetgauge.warehouse.lake.merge import Merged, merge
from fleetgauge.warehouse.lake.revision import Revision
from fleetgauge.warehouse.lake.rules import FORGOTTEN, UNDONE, with_status

SHOWN_NAMES = 5
_NEXT = "The next refresh brings the results into line."


def forget(run: Run, request: Forget) -> None:
    """Withdraw the rows that match all that the request names, or only say which they are."""
    _, notes = change_lake(run, partial(_forget, run, request))
    run.summary.notes += notes


def undo(run: Run) -> None:
    """Take back the last ingest or forget that still stands."""
    _, notes = change_lake(run, partial(_undo, run), whole=False)
    run.summary.notes += notes


def require_cells(catalog: Catalog, cell_ids: list[str]) -> None:
    """Raise unless the lake has heard of each cell."""
    tables = (catalog.spans, catalog.counts, catalog.expired)
    if unknown := set(cell_ids).difference(*(own["cell_id"].unique() for own in tables)):
        raise FleetgaugeError(
            f"the lake has no cell {min(unknown)!r}; the table `cells` lists them"
        )


def listed(names: pl.Series) -> str:
    """A few of the names, and how many more there are."""
    shown, more = names.unique().sort()[:SHOWN_NAMES], names.n_unique() - SHOWN_NAMES
    return ", ".join(shown) + (f" and {more:,} more" if more > 0 else "")


def _forget(run: Run, request: Forget, opened: Opened) -> tuple[Catalog | None, list[str]]:
    old, chosen = opened.catalog, _matching(run, request, opened.catalog)
    withdrawal = {
        "kind": FORGOTTEN,
        "version": opened.attempt.version,
        "source_ids": chosen["source_id"].to_list(),
        "cell_ids": list(request.cells) or None,
        "since_us": microseconds(request.since),
        "until_us": microseconds(request.until),
    }
    draft = old.extended(withdrawals=pl.DataFrame([withdrawal], WITHDRAWALS))
    revision = Revision(opened.attempt, old, draft)
    files = revision.stale_files()
    outcomes = run.runner.map("merge", merge, revision.merges(files, rehearsal=not request.yes))
    before, after = (
        int(own.filter(rule=WITHDRAWN).join(chosen, "source_id", "semi")["row_count"].sum())
        for own in (
            old.verdicts.filter(pl.col("file").is_in(files)),
            Written.joined([own.written for own in outcomes]).verdicts,
        )
    )
    count = after - before
    notes = _of_expired_days(request, old, chosen)
    if not count and with_status(draft)["status"].equals(with_status(old)["status"]):
        opened.attempt.discard()
        return None, ["No stored row matches that has not been withdrawn already.", *notes]
    what = f"{counted(count, 'row')} of {listed(chosen['source'])}"
    if not request.yes:
        return None, [f"Would withdraw {what}.", _effect(outcomes, "would have"), *notes]
    return revision.finished(files, outcomes), [
        f"Withdrew {what}; `fleetgauge undo` brings them back.",
        _effect(outcomes, "has"),
        *notes,
        f"{_NEXT} If a cell type's model was learnt from these rows, run backfill-ocv first.",
    ]


def _matching(run: Run, request: Forget, catalog: Catalog) -> pl.DataFrame:
    """The deliveries that may have rows to forget."""
    chosen = catalog.deliveries
    if request.source is not None:
        path = request.source
        whole = path if "://" in path else os.path.normpath(Path(request.base, path))
        names = {path, name_of(run.project, whole)}
        globs = [own for name in names for own in (name, f"{name.rstrip('/')}/*")]
        sources = set(chosen["source"].unique())
        found = sources & names or {s for s in sources if any(fnmatchcase(s, g) for g in globs)}
        if not found:
            raise FleetgaugeError(f"no source matches {path!r}; the table `deliveries` lists them")
        chosen = chosen.filter(pl.col("source").is_in(found))
    if request.run is not None:
        if request.run not in catalog.deliveries["run_id"]:
            raise FleetgaugeError(
                f"no run {request.run!r} delivered rows; the table `deliveries` has the run_ids"
            )
        chosen = chosen.filter(run_id=request.run)
    require_cells(catalog, list(request.cells))
    spans = catalog.spans
    if request.cells:
        spans = spans.filter(pl.col("cell_id").is_in(request.cells))
    if request.since:
        spans = spans.filter(pl.col("last_us") >= microseconds(request.since))
    if request.until:
        spans = spans.filter(pl.col("first_us") < microseconds(request.until))
    return chosen if spans is catalog.spans else chosen.join(spans, on="source_id", how="semi")


def _of_expired_days(request: Forget, catalog: Catalog, chosen: pl.DataFrame) -> list[str]:
    expired = catalog.expired.filter(pl.col("last_us") >= (microseconds(request.since) or 0))
    if request.cells:
        expired = expired.filter(pl.col("cell_id").is_in(request.cells))
    has_expired = len(catalog.counts.filter(rule="expired").join(chosen, on="source_id")) > 0
    if expired.is_empty() or ((request.source or request.run) and not has_expired):
        return []
    return ["Results stay for the days whose raw rows have expired."]


def _undo(run: Run, opened: Opened) -> tuple[Catalog | None, list[str]]:
    old = opened.catalog
    unpublished = {batch.run_id for batch in staging.waiting(run.project.staging)}
    if old.flow == "undo" and old.run_id in unpublished:
        return None, ["Finished the undo that was interrupted.", _NEXT]
    # Deliveries of format 1 have version 0. The rows that they overruled were not kept.
    ingests = with_status(old).filter(pl.col("status") != UNDONE, pl.col("version") > 0)
    forgets = old.withdrawals.filter(kind=FORGOTTEN)
    version = pl.concat([ingests["version"], forgets["version"]]).max()
    if version is None:
        raise FleetgaugeError(
            "there is no ingest or forget to undo; see `fleetgauge forget --help`"
        )
    if len(last := ingests.filter(version=version)):
        withdrawal = {
            "kind": UNDONE,
            "version": opened.attempt.version,
            "source_ids": last["source_id"].to_list(),
        }
        draft = old.extended(withdrawals=pl.DataFrame([withdrawal], WITHDRAWALS))
        what = f"the ingest of {listed(last['source'])} by run {last['run_id'][0]}"
    else:
        draft = replace(old, withdrawals=old.withdrawals.remove(kind=FORGOTTEN, version=version))
        what = "the last forget"
    catalog, outcomes = revised(run, Revision(opened.attempt, old, draft))
    return catalog, [f"Took back {what}.", _effect(outcomes, "has"), _NEXT]


def _effect(outcomes: list[Merged], has: str) -> str:
    """What a withdrawal does to the telemetry, in which other rows may take the freed places."""
    totals: Counter[str] = rows_changed(outcomes)
    if not totals["cell-days"]:
        return f"The telemetry {has} the same rows, as other deliveries hold them too."
    changed = pl.concat(outcome.changed for outcome in outcomes)
    days = changed["day"].cast(pl.Date)
    sizes = [f"{counted(totals[key], 'row')} {key}" for key in ("fewer", "more") if totals[key]]
    return (
        f"The telemetry {has} {' and '.join(sizes) or 'other values'}, from {days.min()!s} to "
        f"{days.max()!s}, in {counted(changed['cell_id'].n_unique(), 'cell')}: "
        f"{listed(changed['cell_id'])}."
    )
