"""Read sources into the lake."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import polars as pl

from fleetgauge.flows.batches import batched
from fleetgauge.flows.lake_changes import Opened, change_lake, revised
from fleetgauge.flows.requests import Ingest
from fleetgauge.flows.run import Run
from fleetgauge.flows.stages.ingest.new_sources import Choice, NewSource, choose, path_of
from fleetgauge.flows.stages.ingest.read_files import Outcome, read_files
from fleetgauge.flows.summary import Failure, RunSummary, counted
from fleetgauge.warehouse.lake import accounts, layout
from fleetgauge.warehouse.lake.catalog import Catalog
from fleetgauge.warehouse.lake.enrolment import Arrival, Enrolment
from fleetgauge.warehouse.lake.erasure import Erased
from fleetgauge.warehouse.lake.judge import OUT_OF_RANGE, REPEATS
from fleetgauge.warehouse.lake.layout import KEPT, Attempt
from fleetgauge.warehouse.lake.merge import Merged
from fleetgauge.warehouse.lake.migration import with_releasable_rows
from fleetgauge.warehouse.lake.misdated import misdated
from fleetgauge.warehouse.lake.revision import Revision
from fleetgauge.warehouse.lake.rules import ACTIVE, limits_of, with_status
from fleetgauge.warehouse.lake.strays import overlying

# Work is reckoned in bytes of source. Opening a file costs about as much as reading this many.
FILE_COST = 300_000
LEAST_BATCH, MOST_BATCH = 15e6, 500e6
# Less than this is read sooner than worker processes start.
PROCESSES_FROM = 150e6
SHOWN_FILES, SHOWN_NOTES, SHOWN_SOURCE_NOTES = 3, 5, 20


@dataclass
class _Ingested:
    """What an ingest found. `notes` has a sentence and the source that it is about."""

    opened: Opened
    choice: Choice = field(default_factory=Choice)
    outcome: Outcome = field(default_factory=Outcome)
    merged: list[Merged] = field(default_factory=list)
    notes: list[tuple[str, str]] = field(default_factory=list)


def ingest(run: Run, request: Ingest | None, *, by_hand: bool = True) -> Catalog:
    """Add what is new in the request's sources to the lake, all in one commit.

    Even with no request, the lake is migrated, checked cheaply and brought under today's limits.
    Only an ingest `by_hand` reads a source again that was forgotten or undone.
    """
    with run.stage("ingest"):
        catalog, done = change_lake(run, partial(_ingest, run, request, by_hand), whole=False)
    _count(run.summary, catalog, done)
    run.summary.notes += _changes_to_stored_rows(catalog, done) + _notes_on_sources(done)
    return catalog


def _ingest(
    run: Run, request: Ingest | None, by_hand: bool, opened: Opened
) -> tuple[Catalog | None, _Ingested]:
    old, done = opened.catalog, _Ingested(opened)
    if (limits := limits_of(run.project.settings)) != old.voltage_limits:
        done.opened = replace(opened, catalog=old.whole())
        old = with_releasable_rows(run.project.lake, done.opened.catalog, limits)
    if request is not None:
        done.choice = choose(run.project, old, request, by_hand=by_hand)
    if done.choice.new:
        done.outcome = _read(run, opened, done.choice.new)
    outcome = done.outcome
    if not outcome.read and not outcome.touched and limits == old.voltage_limits:
        if done.choice.new:
            opened.attempt.discard()
        return None, done

    def exists(name: str) -> bool:
        return "://" in name or Path(path_of(run.project, name)).exists()

    stamp = {"run_id": run.id, "version": opened.attempt.version}
    arrivals = [
        Arrival(
            row | stamp,
            new.insisted,
            replaces=request is not None and request.replace,
            incremental=new.source.is_feed,
            restarted=new.source.is_feed and not new.known,
        )
        for new, row, _ in outcome.read
    ]
    enrolment = Enrolment(old, _spans(outcome), exists)
    draft, new_spans = enrolment.entered(arrivals)
    times = pl.DataFrame(outcome.touched, {"source_id": pl.Int32, "modified": pl.String})
    deliveries = draft.deliveries
    if len(times):
        deliveries = deliveries.update(times, on="source_id").sort("source_id")
    counts = [
        (row["source_id"], *key, count)
        for _, row, reading in outcome.read
        for key, count in reading.counts.items()
    ]
    quarantine = [file for *_, reading in outcome.read for file in reading.quarantine_files]
    draft = (
        replace(draft, deliveries=deliveries, voltage_limits=limits)
        .extended(**outcome.written.tables())
        .extended(
            counts=pl.DataFrame(counts, layout.COUNTS, orient="row"),
            files=pl.DataFrame(quarantine, layout.FILES),
        )
    )
    if request is not None and not request.replace:
        draft = _without_strays(opened.attempt, draft, done)
    damaged = old.files.filter(pl.col("file").is_in(list(opened.damage)))
    owners = set(damaged.select(pl.coalesce("owner", "file")).to_series())
    revision = Revision(opened.attempt, old, draft, damaged=owners, new_spans=new_spans)
    catalog, done.merged = revised(run, revision)
    done.notes += enrolment.notes
    return catalog, done


def _without_strays(attempt: Attempt, draft: Catalog, done: _Ingested) -> Catalog:
    """Withdraw the few rows of new files that a wrong clock has laid over other files' rows."""
    read = done.outcome.read
    suspects = [(row["source_id"], own) for _, row, reading in read for own in reading.suspects]
    if not (strays := overlying(attempt.lake, draft, suspects)):
        return draft
    ids = {own["by_id"] for own in strays}
    note = (
        "a few rows lie over stored rows and hours before the rows around them, as from a clock "
        "that was not yet set. They are set aside, and data_quality counts them as withdrawn. If "
        "they are corrections, deliver them in a file of their own."
    )
    done.notes += [(note, row["source"]) for _, row, _ in read if row["source_id"] in ids]
    rows = [own | {"version": attempt.version} for own in strays]
    return draft.extended(withdrawals=pl.DataFrame(rows, layout.WITHDRAWALS))


def _read(run: Run, opened: Opened, sources: list[NewSource]) -> Outcome:
    costs = [float(new.source.size + FILE_COST) for new in sources]
    batches = batched(sources, costs, run.runner.workers, LEAST_BATCH, MOST_BATCH)
    task = partial(read_files, run.project, opened.attempt, Erased.of(opened.catalog))
    parts = run.runner.map("read", task, batches, heavy=sum(costs) > PROCESSES_FROM)
    outcome = Outcome.joined(parts)
    deliveries = pl.DataFrame([row for _, row, _ in outcome.read], layout.DELIVERIES)
    undated = [row["source_id"] for _, row, reading in outcome.read if reading.undated]
    if not (causes := misdated(opened.catalog, deliveries, _spans(outcome), undated)):
        return outcome
    # Their rows share files with the others', which are therefore read again.
    outcome = _read(run, opened, [new for new in sources if new.row["source_id"] not in causes])
    for name, cause in ((new.row["source"], causes.get(new.row["source_id"])) for new in sources):
        if cause:
            outcome.failures.append(Failure(f"{name}: {cause}", source=name))
    return outcome


def _spans(outcome: Outcome) -> pl.DataFrame:
    spans = [
        (row["source_id"], cell_id, *span)
        for _, row, reading in outcome.read
        for cell_id, span in reading.spans.items()
    ]
    return pl.DataFrame(spans, layout.SPANS, orient="row")


def _count(summary: RunSummary, catalog: Catalog, done: _Ingested) -> None:
    outcome, new_ids = done.outcome, [row["source_id"] for _, row, _ in done.outcome.read]
    counts = accounts.all_counts(catalog, pl.Series(new_ids, dtype=pl.Int32))
    repeats = counts.filter(pl.col("rule").is_in(REPEATS), action="dropped")
    summary.files_read += len(outcome.read)
    summary.files_skipped += len(outcome.skipped)
    summary.files_unchanged += done.choice.unchanged + len(outcome.unchanged)
    summary.rows_duplicate += int(repeats["row_count"].sum())
    summary.rows_quarantined += int(counts.filter(action="quarantined")["row_count"].sum())
    summary.rows_ingested += int(counts.filter(action=KEPT)["row_count"].sum())
    summary.failures += done.choice.failures + outcome.failures
    summary.failures += [Failure(str(error)) for error in done.opened.damage.values()]


def _changes_to_stored_rows(catalog: Catalog, done: _Ingested) -> list[str]:
    """What the ingest did to rows that the lake already had, and where it may have been wrong."""
    old, notes = done.opened.catalog, list[str]()
    if catalog is old:
        return notes
    contradictions = sum((own.written.contradictions for own in done.merged), Counter())
    for (source, other, wins), count in contradictions.most_common(SHOWN_NOTES):
        notes.append(
            f"{source} contradicts {counted(count, 'row')} of {other}. Those of "
            f"{source if wins else other} are used and the others are set aside; "
            "`fleetgauge undo` takes this ingest back."
        )
    if rest := contradictions.most_common()[SHOWN_NOTES:]:
        more = counted(sum(count for _, count in rest), "more row")
        notes.append(f"{more} contradict others; see `superseded` in the table data_quality.")
    if lacking := sum((own.lacking for own in done.merged), Counter()):
        notes.append(
            f"{_some(list(lacking))}: the new version lacks {counted(lacking.total(), 'row')} "
            "inside the time that it covers. They stay. To withdraw all that its earlier versions "
            "gave, ingest it with --replace."
        )
    if len(catalog.withdrawals) > len(old.withdrawals):
        was, now = (
            set(with_status(own).filter(status=ACTIVE)["source_id"]) for own in (old, catalog)
        )
        if names := old.deliveries.filter(pl.col("source_id").is_in(was - now))["source"].to_list():
            notes.append(
                f"{_some(list(set(names)))}: replaced {counted(len(names), 'earlier reading')}, "
                "whose rows are set aside."
            )
    if catalog.voltage_limits != old.voltage_limits:
        known = pl.col("source_id").is_in(old.deliveries["source_id"].to_list())
        before, after = (
            int(own.verdicts.filter(known, rule=OUT_OF_RANGE)["row_count"].sum())
            for own in (old, catalog)
        )
        if before != after:
            notes.append(
                f"The voltage limits have changed, so {counted(abs(after - before), 'stored row')} "
                f"{'went to' if after > before else 'came out of'} the quarantine."
            )
    return notes


def _notes_on_sources(done: _Ingested) -> list[str]:
    noted = defaultdict(list)
    of_readers = [
        (n, row["source"]) for _, row, own in done.outcome.read for n in sorted(own.notes)
    ]
    for note, name in done.notes + of_readers:
        noted[note].append(name)
    notes = [f"{_some(names)}: {note}" for note, names in noted.items()]
    if (more := len(notes) - SHOWN_SOURCE_NOTES) > 0:
        notes[SHOWN_SOURCE_NOTES:] = [
            f"And {counted(more, 'more note')}; `fleetgauge inspect FILE` shows each file's."
        ]
    if done.outcome.skipped:
        notes.insert(0, f"Skipped, as not telemetry: {_some(done.outcome.skipped)}.")
    if done.choice.withdrawn:
        notes.append(
            f"Left out, as forgotten or undone: {_some(done.choice.withdrawn)}. "
            "To bring a file back, name it to `fleetgauge ingest`."
        )
    return notes


def _some(names: list[str]) -> str:
    shown = ", ".join(Path(name).name for name in sorted(names)[:SHOWN_FILES])
    return shown + (f" and {len(names) - SHOWN_FILES:,} more" if len(names) > SHOWN_FILES else "")
