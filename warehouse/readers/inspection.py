"""A description of how a file would be read, without storing anything."""

import glob
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import PurePath

import polars as pl

from fleetgauge.schemas.settings import Settings
from fleetgauge.warehouse.readers.check.checker import Checker
from fleetgauge.warehouse.readers.find.source import Source
from fleetgauge.warehouse.readers.formats.guessing import guess_cell_voltages
from fleetgauge.warehouse.readers.formats.headers import listed, quoted
from fleetgauge.warehouse.readers.open.archives import Member, members
from fleetgauge.warehouse.readers.open.tables import Context
from fleetgauge.warehouse.readers.reading import UNUSED, read_member, refusing_damage
from fleetgauge.warehouse.readers.records import Chunk, Proposal, Refusal, SourceError
from fleetgauge.warehouse.readers.settings_text import free_name, is_scoped
from fleetgauge.warehouse.readers.understand.clock import ClockPlan
from fleetgauge.warehouse.readers.understand.plan import Plan

UNNAMED = "?"
_SHOWN_ROWS = 5
_SIGNS = {
    "charge": "positive current charges",
    "discharge": "positive current discharges, so it is negated",
    "state": "the current is unsigned, and the state column gives its sign",
}


@dataclass
class Inspection:
    """What was found in one plain file or feed.

    `keys` would settle its refusal, and `proposed` are those of them that follow from the data.
    `mapping` is TOML to paste, if anything is in doubt. `cell_voltages` is a glob for columns that
    seem to be each cell's voltage, and are not read. `is_a_make` says that the layout is a known
    make's, and `has_unnamed_pack` that it is a wide table whose pack has no id.
    """

    name: str
    names: tuple[str, ...] = ()
    facts: dict[str, str] = field(default_factory=dict)
    first_rows: pl.DataFrame | None = None
    doubts: list[str] = field(default_factory=list)
    error: SourceError | None = None
    keys: list[str] = field(default_factory=list)
    proposed: list[str] = field(default_factory=list)
    mapping: str | None = None
    cell_voltages: str | None = None
    is_a_make: bool = False
    has_unnamed_pack: bool = False


def inspect_source(
    source: Source, context: Context, cell_id: str | None = UNNAMED, *, whole: bool = False
) -> Iterator[Inspection]:
    """How each plain file of a source would be read, judged on its first chunks or on all."""
    try:
        with refusing_damage():
            for member in members(source):
                yield _inspect(member, context, cell_id, whole)
    except Refusal as refusal:
        yield Inspection(source.path, error=refusal.of(source.path))
    except SourceError as error:
        yield Inspection(source.path, error=error)


def _inspect(member: Member, context: Context, cell_id: str | None, whole: bool) -> Inspection:
    inspection, settings = Inspection(member.label, member.names), context.settings
    checkers: list[Checker] = []
    first, is_whole, counts, notes = None, True, [], []
    try:
        with refusing_damage():
            for chunk in read_member(member, context, cell_id, checkers):
                notes += chunk.notes
                counts += chunk.counts if is_whole else []
                if chunk.rows.height and first is not None:
                    is_whole = False
                    if not whole:
                        break
                elif chunk.rows.height:
                    first = chunk.rows
    except Refusal as refusal:
        inspection.error, inspection.keys = refusal.of(member.label), list(refusal.keys)
        if isinstance(refusal, Proposal):
            inspection.proposed = [key for key in refusal.keys if '"...' not in key]
    keys = list(inspection.keys)
    if checkers:
        inspection.facts = _describe_plan(checkers[0].plan)
        if not (plan := checkers[0].plan).cell_voltages:
            inspection.cell_voltages = guess_cell_voltages(plan.sample.table.headers)
        inspection.is_a_make = not plan.sample.table.layout.format.strict
        inspection.has_unnamed_pack = not (plan.cell or "cell_id" in plan.columns)
        unused = dict.fromkeys(own.header for checker in checkers for own in checker.plan.unused)
        inspection.facts["unused"] = ", ".join(listed(list(unused)))
        if inspection.cell_voltages:
            key = f"cell_voltages = {quoted(inspection.cell_voltages)}"
            inspection.facts["each cell"] = f"its voltage is not read; {key} would read it"
        doubts = [doubt for checker in checkers for doubt in checker.plan.sample.doubts]
        for doubt in doubts if not is_scoped(keys) else ():
            if doubt.key.split(" =")[0] not in {key.split(" =")[0] for key in keys}:
                inspection.doubts.append(f"{doubt.sentence}.")
                keys.append(doubt.key)
        said = {note for checker in checkers for note in checker.plan.sample.doubt_notes()}
        inspection.doubts += [n for n in notes if n not in said and not n.startswith(UNUSED)]
    if first is not None and not inspection.error:
        is_confirmed = checkers[0].confirmed
        verdict = "the voltage confirms it" if is_confirmed else "these rows cannot confirm it"
        inspection.facts["sign"] += f"; {verdict}"
        inspection.facts |= _describe_rows(Chunk(first, counts=counts), is_whole, settings)
        inspection.first_rows = first.head(_SHOWN_ROWS)
    if keys:
        inspection.mapping = _mapping_to_paste(member, settings, keys)
    return inspection


def _describe_plan(plan: Plan) -> dict[str, str]:
    table = plan.sample.table
    facts = {"format": f"{table.layout.format.title} ({table.kind})"}
    if plan.decimal == ",":
        facts["format"] += ", with decimal commas"
    facts["cell"] = (
        repr(plan.columns["cell_id"].header) if "cell_id" in plan.columns else plan.cell or ""
    )
    if plan.cell == UNNAMED:
        facts["cell"] = "not named, so ingest needs --cell ID"
    facts["time"] = _describe_clock(plan.clock)
    for quantity, unit in plan.units.items():
        columns = [plan.columns[quantity]] if quantity in plan.columns else plan.cell_voltages
        headers = ", ".join(repr(column.header) for column in columns[:4])
        headers += f" and {len(columns) - 4} more" if len(columns) > 4 else ""
        facts[plan.kind_of(quantity) if quantity == "current" else quantity] = (
            f"{headers}, unit {unit}"
        )
    if column := plan.columns.get("discharge"):
        facts["discharge"] = f"{column.header!r}, which is subtracted"
    if plan.is_sparse:
        facts["signals"] = "in rows of their own, so they are aligned in time"
    return facts | {"sign": _SIGNS[plan.positive_current]}


def _describe_clock(clock: ClockPlan) -> str:
    parts = []
    if clock.wall:
        headers = " and ".join(repr(column.header) for column in (clock.date, clock.wall) if column)
        spelling = f", unit {clock.wall_unit}" if clock.wall_unit else ""
        spelling += f", order {clock.date_order}" if clock.date_order else ""
        parts.append(f"{headers}{spelling}, in {clock.zone or 'UTC'} unless it states an offset")
    if clock.elapsed:
        unit = f"{clock.elapsed_factor:g} s a count" if clock.elapsed_factor else "as h:m:s"
        parts.append(f"elapsed time from {clock.elapsed.header!r}, {unit}")
    if clock.start:
        parts.append(f"starting {clock.start}")
    return "; ".join(parts)


def _describe_rows(chunk: Chunk, is_whole: bool, settings: Settings) -> dict[str, str]:
    rows, cells = chunk.rows, chunk.rows["cell_id"].unique()
    facts = {"rows": f"{rows.height:,}" + ("" if is_whole else " in the first part of the file")}
    if len(cells) > 1:
        facts["rows"] += f", of {len(cells):,} cells"
    if not rows.is_empty():
        first, last = rows["timestamp"].sort()[[0, -1]].dt.strftime("%Y-%m-%d %H:%M:%S")
        facts["span"] = f"{first} to {last} UTC"
    step = pl.col("timestamp").diff().over("cell_id").dt.total_microseconds() / 1e6
    steps_s = rows.sort("timestamp").select(step).to_series().drop_nulls().to_numpy()
    if len(steps_s):
        median_s = sorted(steps_s)[len(steps_s) // 2]
        facts["sampling"] = f"typically every {median_s:.4g} s; longest gap {steps_s.max():,.6g} s"
    tally: Counter[str] = Counter()
    for count in chunk.counts:
        tally[f"{count.action} as {count.rule}"] += count.row_count
    if tally:
        facts["quality"] = "; ".join(f"{number:,} {what}" for what, number in tally.items())
    if any(settings.type_of(cell) is None for cell in cells):
        facts["cell type"] = "none in fleet.toml matches, so units are not checked against one"
    return facts


def _mapping_to_paste(member: Member, settings: Settings, keys: list[str]) -> str:
    used = settings.mapping_of(*member.names)
    for name, mapping in settings.mappings.items():
        if mapping is used and not is_scoped(keys):
            return "\n".join([f"# in [mappings.{name}]", *keys])
    file = PurePath(member.names[-1 if member.label == member.names[-1] else 0])
    name = free_name(file.name, settings)
    return "\n".join([f"[mappings.{name}]", f"files = [{quoted(glob.escape(file.name))}]", *keys])
