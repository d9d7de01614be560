"""Reading a source from end to end."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from fnmatch import fnmatchcase
from pathlib import Path

import polars as pl

from fleetgauge.schemas.settings import Settings
from fleetgauge.schemas.telemetry import DTYPES
from fleetgauge.warehouse.readers.check.checker import Checker
from fleetgauge.warehouse.readers.check.losses import Losses
from fleetgauge.warehouse.readers.check.valid_rows import exclude, validate
from fleetgauge.warehouse.readers.convert.conversion import drafts
from fleetgauge.warehouse.readers.find.source import Source
from fleetgauge.warehouse.readers.formats.headers import listed
from fleetgauge.warehouse.readers.open.archives import Member, members
from fleetgauge.warehouse.readers.open.tables import Context, open_tables
from fleetgauge.warehouse.readers.records import (
    Chunk,
    NoTelemetry,
    NotTelemetryError,
    Refusal,
    damaged,
)
from fleetgauge.warehouse.readers.understand.plan import Plan, plan_table

UNUSED = "Unused columns: "
_SHOWN_COLUMNS = 20


def read_source(
    source: Source,
    settings: Settings,
    cell_id: str | None = None,
    *,
    cursor: str | None = None,
    directory: Path = Path(),
) -> Iterator[Chunk]:
    """A source's rows in chunks that fit in memory. `cell_id` names the cell if the file does not.

    A feed is read from `cursor` on, and gives no chunk if nothing is new. Paths in the settings
    count from `directory`. Raises SourceError, possibly after some chunks, which must then be
    discarded.
    """
    skipped: list[NotTelemetryError] = []
    has_telemetry = False
    with _blaming(source.path):
        for member in members(source):
            try:
                with _blaming(member.label):
                    yield from read_member(member, Context(settings, directory, cursor), cell_id)
                has_telemetry = True
            except NotTelemetryError as error:
                skipped.append(error)
    if not has_telemetry:
        empty = NotTelemetryError(source.path, "the archive holds no telemetry", "Leave it out")
        raise skipped[0] if len(skipped) == 1 else empty
    if skipped:
        notes = [f"Skipped {error.source}: {error.cause}." for error in skipped]
        yield Chunk(pl.DataFrame(schema=DTYPES), notes=notes)


def plans(member: Member, context: Context, cell_id: str | None) -> Iterator[Plan]:
    """How each table of one plain file or feed is to be read."""
    mapping = context.settings.mapping_of(*member.names)
    corrections = context.settings.corrections_of(*member.names)
    for table in open_tables(member, context):
        yield plan_table(table, mapping, corrections, member.names[-1], cell_id)


def read_member(
    member: Member, context: Context, cell_id: str | None, checkers: list[Checker] | None = None
) -> Iterator[Chunk]:
    """The chunks of one plain file or feed. Notes and the cursor come in a last, empty one.

    `checkers` gains the checker of each table as it is begun.
    """
    losses, notes, plan = Losses(), list[str](), None
    end: datetime | None = None
    try:
        for plan in plans(member, context, cell_id):
            earlier_end = end if plan.clock.wall is None and plan.cell else None
            checker = Checker(plan, context.settings)
            if checkers is not None:
                checkers.append(checker)
            for chunk in _read_plan(checker):
                losses.add(chunk)
                if chunk.rows.height and plan.clock.wall is None:
                    if earlier_end and chunk.rows["timestamp"][0] < earlier_end:
                        raise Refusal("its time starts again under a new header", "Split it there")
                    earlier_end, end = None, chunk.rows["timestamp"][-1]
                yield chunk
            notes += [*plan.sample.table.notes, *plan.sample.doubt_notes()]
            notes += [*plan.sample.notes, *_unused_note(plan)]
    except NoTelemetry as refusal:
        if not losses.kept:
            raise
        raise Refusal(f"under a later header {refusal.cause}", "Split it there") from None
    if plan is None:
        return
    if "losses" not in plan.mapping.skip_checks:
        losses.check()
    notes, cursor = [*dict.fromkeys(notes), *losses.notes()], plan.sample.table.cursor
    if notes or cursor:
        yield Chunk(pl.DataFrame(schema=DTYPES), notes=notes, cursor=cursor)


def _unused_note(plan: Plan) -> list[str]:
    globs = plan.mapping.ignore_columns
    headers = [own.header for own in plan.unused]
    if not (names := listed([h for h in headers if not any(fnmatchcase(h, g) for g in globs)])):
        return []
    more = " and more, which `fleetgauge inspect` lists" * (len(names) > _SHOWN_COLUMNS)
    return [
        f"{UNUSED}{', '.join(names[:_SHOWN_COLUMNS])}{more}. A mapping can name one under columns, "
        'or end this note with ignore_columns = ["*"].'
    ]


def _read_plan(checker: Checker) -> Iterator[Chunk]:
    """One table's chunks, converted, validated and checked."""
    plan = checker.plan
    for draft in drafts(plan):
        exclude(draft, plan.mapping.exclude_cells)
        checker.check_levels(draft)
        settings = checker.settings if checker.wants("voltage") else None
        chunk = validate(draft, settings, is_log=plan.sample.table.cursor is None)
        checker.check_behaviour(chunk.rows, draft.cell is not None)
        yield replace(chunk, undated=plan.clock.is_undated, cell=draft.cell)
    checker.finish()


@contextmanager
def refusing_damage() -> Iterator[None]:
    """Turn what polars raises on values that make no sense into a refusal."""
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, UnicodeError) as error:
        raise damaged("file", error) from error
    except PermissionError as error:
        raise Refusal("permission to read it is denied", "Check its permissions") from error


@contextmanager
def _blaming(name: str) -> Iterator[None]:
    try:
        with refusing_damage():
            yield
    except Refusal as refusal:
        raise refusal.of(name) from refusal
