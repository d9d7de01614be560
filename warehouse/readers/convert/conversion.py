"""Turning a table's batches into rows with our columns, units and sign."""

from collections.abc import Iterator
from operator import attrgetter

import polars as pl

from fleetgauge.schemas.telemetry import ELECTRICAL
from fleetgauge.warehouse.readers import limits
from fleetgauge.warehouse.readers.convert.alignment import aligned
from fleetgauge.warehouse.readers.convert.draft import NO_READING, Draft, count_by_cell
from fleetgauge.warehouse.readers.convert.measured import DIRECTION, measured, one_cell_per_row
from fleetgauge.warehouse.readers.convert.overflow import mend_overflows
from fleetgauge.warehouse.readers.convert.repeated_times import part_repeated_times
from fleetgauge.warehouse.readers.convert.stepped_clock import mark_stepped_clock
from fleetgauge.warehouse.readers.open.table import MALFORMED
from fleetgauge.warehouse.readers.records import QualityCount
from fleetgauge.warehouse.readers.understand.cells import IdWatch
from fleetgauge.warehouse.readers.understand.plan import MEASURED, Plan
from fleetgauge.warehouse.readers.understand.scope import scopes
from fleetgauge.warehouse.readers.values import step_names
from fleetgauge.warehouse.readers.values.units import in_our_unit, in_unit

__all__ = ["NO_READING", "Draft", "count_by_cell", "drafts"]


def drafts(plan: Plan) -> Iterator[Draft]:
    """The table's rows, a bounded number at a time."""
    for draft in aligned(_row_for_row(plan), plan) if plan.is_sparse else _row_for_row(plan):
        _sign(draft, plan)
        if limit := plan.mapping.current_overflows_at:
            mend_overflows(draft, in_our_unit(pl.Series([limit]), plan.units["current"])[0])
        _correct(draft, plan)
        if plan.sample.table.layout.is_power:
            draft.rows = draft.rows.with_columns(pl.col("current_a") / pl.col("voltage_v"))
        part_repeated_times(draft, plan)
        if plan.sample.table.layout.is_metered:
            draft.raw["power_w"] = draft.raw.pop("current_a")
            draft.raw.pop("voltage_v", None)
            unknown = dict.fromkeys(ELECTRICAL, pl.lit(None, pl.Float64))
            draft.rows = draft.rows.with_columns(power_w="current_a", **unknown)
        yield draft


def _row_for_row(plan: Plan) -> Iterator[Draft]:
    clock = plan.new_clock()
    signals = [plan.columns[name] for name in ("current", "voltage") if name in plan.columns]
    watch = IdWatch(plan.id_columns, signals)
    part_rows = limits.CHUNK_ROWS // max(len(plan.cell_voltages), 1)
    for batch in plan.sample.consume():
        batch, dropped = _records_only(batch, plan)
        watch.look(batch)
        for offset in range(0, max(batch.height, 1), part_rows) if plan.cell_voltages else (0,):
            part = batch.slice(offset, part_rows) if plan.cell_voltages else batch
            draft = measured(part, plan, clock)
            if plan.cell_voltages:
                draft = one_cell_per_row(draft, part, plan)
            draft.counts += dropped if offset == 0 else []
            if plan.clock.wall and "time" not in plan.mapping.skip_checks:
                mark_stepped_clock(draft, jitter_s=plan.clock.wall_resolution_s + 2)
            yield draft


def _records_only(batch: pl.DataFrame, plan: Plan) -> tuple[pl.DataFrame, list[QualityCount]]:
    """Leave out blank lines, repeats of the header, a nested table's totals and other signals."""
    current, table = plan.columns["current"], plan.sample.table
    is_text = batch[current.key].dtype == pl.String
    is_clean = not is_text or not batch[current.key].cast(pl.Float64, strict=False).has_nulls()
    if is_clean and not (plan.indent or plan.is_sparse):
        return batch, []

    def is_blank(key: str) -> pl.Expr:
        text = pl.col(key).str.strip_chars() == "" if batch[key].dtype == pl.String else False
        return pl.col(key).is_null() | text

    rules = {
        "empty_row": pl.all_horizontal(is_blank(key) for key in batch.columns if key != MALFORMED)
    }
    if is_text:
        units = filter(None, table.unit_row[current.index : current.index + 1])
        headers = [current.header, current.header.split(" @ ")[0], *units]
        rules["repeated_header"] = pl.col(current.key).str.strip_chars().is_in(headers)
    if plan.indent:
        rules["summary_row"] = pl.any_horizontal(~is_blank(key) for key in plan.indent)
    if plan.is_sparse:
        signals = [plan.columns[name] for name in (*MEASURED, "state") if name in plan.columns]
        blanks = [is_blank(column.key) for column in (*signals, *plan.cell_voltages)]
        rules["other_signal"] = pl.all_horizontal(blanks)
    if MALFORMED in batch:
        for name in rules.keys() & {"empty_row", "other_signal"}:
            rules[name] &= ~pl.col(MALFORMED)
    first = pl.coalesce(pl.when(rows).then(number) for number, rows in enumerate(rules.values()))
    found = batch.select(first.alias("rule")).to_series()
    tally = found.drop_nulls().value_counts().sort("rule").rows()
    dropped = [QualityCount(plan.cell, list(rules)[rule], "dropped", n) for rule, n in tally]
    return batch.filter(found.is_null()) if dropped else batch, dropped


def _sign(draft: Draft, plan: Plan) -> None:
    size = draft.rows["current_a"]
    if plan.positive_current == "discharge":
        draft.rows = draft.rows.with_columns(current_a=0.0 - size)
    elif plan.positive_current == "state":
        direction = draft.rows[DIRECTION]
        noise = step_names.NOISE_SHARE * (size.quantile(0.99) or 0.0)
        is_unknown = (direction.fill_null(0) == 0) & (size > noise).fill_null(False)
        draft.faults["unknown_state"] = is_unknown
        signed = (0.0 - size).zip_with(direction.eq_missing(-1), size)
        draft.rows = draft.rows.drop(DIRECTION).with_columns(current_a=signed)


def _correct(draft: Draft, plan: Plan) -> None:
    """Apply the mappings for some cells or a span of time, and any shift of the clock."""
    if not (plan.corrections or plan.mapping.time_shift_s):
        return
    columns = draft.rows.to_dict()
    where = columns["cell_id"], columns["timestamp"]
    for quantity, unit in plan.units.items():
        name, kind = MEASURED[quantity][0], plan.kind_of(quantity)
        for own, rows in scopes(plan.corrections, attrgetter(f"units.{kind}"), *where):
            logged = in_unit(columns[name], unit)
            columns[name] = in_our_unit(logged, own).zip_with(rows, columns[name])
    usual = "discharge" if plan.positive_current == "discharge" else "charge"
    for sign, rows in scopes(plan.corrections, lambda own: own.positive_current, *where):
        if sign != usual:
            columns["current_a"] = (0.0 - columns["current_a"]).zip_with(rows, columns["current_a"])
    mappings = (*plan.corrections, plan.mapping)
    for shift_s, rows in scopes(mappings, lambda own: own.time_shift_s, *where):
        shifted = (where[1].cast(pl.Int64) + round(shift_s * 1e6)).cast(where[1].dtype)
        columns["timestamp"] = shifted.zip_with(rows, columns["timestamp"])
    draft.rows = pl.DataFrame(columns)
