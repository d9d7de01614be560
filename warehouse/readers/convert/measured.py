"""One batch of a table's values in our columns and units, row for row."""

import re

import polars as pl

from fleetgauge.schemas.telemetry import DTYPES
from fleetgauge.warehouse.readers.convert.draft import Draft, count_by_cell
from fleetgauge.warehouse.readers.formats.headers import KINDS
from fleetgauge.warehouse.readers.formats.layout import Column
from fleetgauge.warehouse.readers.open.table import MALFORMED
from fleetgauge.warehouse.readers.understand.clock import Clock
from fleetgauge.warehouse.readers.understand.plan import MEASURED, Plan
from fleetgauge.warehouse.readers.values import step_names
from fleetgauge.warehouse.readers.values.numbers import as_text
from fleetgauge.warehouse.readers.values.units import in_our_unit, parse_with_units

# A column that drafts have until an unsigned current is given its sign: 1, -1, 0 or null.
DIRECTION = "direction"
# No cell is this far below zero, so the minus is a flag, as LeafSpy's for a cell being balanced.
_FLAGGED_BELOW_V = -1.5


def measured(batch: pl.DataFrame, plan: Plan, clock: Clock) -> Draft:
    """The batch's rows. Their current still has the file's sign, and may be a power."""
    cells = _cells(batch, plan)
    timestamp, ambiguous = clock.stamp(batch, cells)
    time_key = plan.clock.wall or plan.clock.elapsed
    assert time_key is not None
    raw = {"timestamp": batch[time_key.key]}
    values = {"cell_id": cells, "timestamp": timestamp}
    for quantity, (name, _) in MEASURED.items():
        if column := plan.columns.get(quantity):
            values[name], raw[name] = _measure(batch, plan, quantity, column)
        elif name in DTYPES:
            values[name] = pl.Series([None], dtype=pl.Float64).new_from_index(0, batch.height)
    if column := plan.columns.get("discharge"):
        charge = values["current_a"], raw["current_a"]
        values["current_a"], raw["current_a"] = _net(
            charge, _measure(batch, plan, "current", column)
        )
    if plan.sample.table.layout.is_metered:  # This lets its signals be aligned as any others are.
        values["voltage_v"] = values["current_a"] * 0 + 1
    if plan.positive_current == "state":
        states = batch[plan.columns["state"].key]
        direction = step_names.directions(states, plan.mapping.states).fill_null(0)
        values[DIRECTION] = direction.cast(pl.Float64).set(states.is_null(), None)
    faults = {"malformed_row": batch[MALFORMED]} if MALFORMED in batch else {}
    if ambiguous is not None:
        faults["ambiguous_local_time"] = ambiguous
    if plan.clock.wall is None and (is_reset := _resets(batch, plan, cells)) is not None:
        faults["timestamp_reset"] = is_reset
    return Draft(pl.DataFrame(values), raw, faults, cell=plan.cell)


def one_cell_per_row(shared: Draft, batch: pl.DataFrame, plan: Plan) -> Draft:
    """A wide table's rows, once for each cell's column."""
    frames, raw_voltages = [], []
    for column in plan.cell_voltages:
        voltage, raw = _measure(batch, plan, "voltage", column)
        name = re.sub(r"\s*([(\[].*[)\]]|/\s*m?V)$", "", column.header)
        cell = pl.concat_str(pl.col("cell_id"), pl.lit(name), separator="-")
        is_named = plan.cell is not None or "cell_id" in plan.columns
        frames.append(
            shared.rows.with_columns(cell_id=cell if is_named else pl.lit(name), voltage_v=voltage)
        )
        raw_voltages.append(as_text(raw))
    rows, copies = pl.concat(frames), len(frames)
    is_flagged = (rows["voltage_v"] < _FLAGGED_BELOW_V).fill_null(False)
    raw_values = {name: pl.concat([values] * copies) for name, values in shared.raw.items()}
    return Draft(
        rows.with_columns(rows["voltage_v"].abs().zip_with(is_flagged, rows["voltage_v"])),
        raw_values | {"voltage_v": pl.concat(raw_voltages)},
        {rule: pl.concat([own] * copies) for rule, own in shared.faults.items()},
        count_by_cell(rows["cell_id"].filter(is_flagged), "voltage_sign", "repaired"),
    )


def _net(*ways: tuple[pl.Series, pl.Series]) -> tuple[pl.Series, pl.Series]:
    """Charge less discharge, and the file's own values. A blank beside a reading is zero."""
    texts = [as_text(raw).str.strip_chars().replace("", None) for _, raw in ways]
    charge, discharge = (
        values.abs().set(own.is_null() & other.is_not_null(), 0.0)
        for (values, _), own, other in zip(ways, texts, reversed(texts), strict=True)
    )
    return charge - discharge, (texts[0] + " - " + texts[1]).fill_null(texts[0]).fill_null(texts[1])


def _resets(batch: pl.DataFrame, plan: Plan, cells: pl.Series) -> pl.Series | None:
    """The rows whose elapsed time reads zero while the rows around them count on."""
    seconds = plan.clock.read_elapsed_s(batch, plan.decimal)
    if not (seconds[1:] == 0).any():
        return None
    running = pl.when(pl.col("s") > 0).then("s").forward_fill()
    is_reset = (pl.col("s") == 0) & running.is_not_null() & (running.diff() >= 0).all()
    rows = pl.DataFrame({"cell": cells, "s": seconds})
    return rows.select(is_reset.over("cell").fill_null(False)).to_series()


def _cells(batch: pl.DataFrame, plan: Plan) -> pl.Series:
    if "cell_id" in plan.columns:
        cells = _ids(batch[plan.columns["cell_id"].key], plan)
    else:
        cells = pl.Series([plan.cell], dtype=pl.String).new_from_index(0, batch.height)
    if "cell_prefix" in plan.columns:
        cells = _ids(batch[plan.columns["cell_prefix"].key], plan) + "-" + cells
    return cells


def _ids(values: pl.Series, plan: Plan) -> pl.Series:
    if values.dtype.is_float() and (values % 1 == 0).all():
        values = values.cast(pl.Int64, strict=False)
    if plan.sample.table.kind.startswith(("Parquet", "Delta", "Iceberg")):
        return as_text(values)
    return as_text(values).str.strip_chars().str.normalize("NFC")


def _measure(
    batch: pl.DataFrame, plan: Plan, quantity: str, column: Column
) -> tuple[pl.Series, pl.Series]:
    """A column in our unit, and as the file has it; both null where it says "no reading"."""
    raw, kind, unit = batch[column.key], plan.kind_of(quantity), plan.units[quantity]
    stated = getattr(plan.mapping.units, kind)
    if column.unit and not stated and plan.cell_voltages:
        unit = column.unit
    numbers, suffixed = parse_with_units(raw, plan.decimal, kind)
    if codes := plan.mapping.missing.all + getattr(
        plan.mapping.missing, KINDS.get(quantity, quantity)
    ):
        known = pl.Series([code for code in codes if isinstance(code, float)], dtype=pl.Float64)
        known = known.cast(raw.dtype).cast(pl.Float64) if raw.dtype.is_float() else known
        is_code = numbers.is_in(known.to_list())
        if raw.dtype == pl.String:
            is_code |= raw.str.strip_chars().is_in([c for c in codes if isinstance(c, str)])
        is_code = is_code.fill_null(False)
        numbers, raw = numbers.set(is_code, None), as_text(raw).set(is_code, "n/a")
    if quantity == "current" and (modulus := plan.mapping.current_wraps_at):
        numbers = (numbers - modulus).round(9).zip_with(numbers >= modulus / 2, numbers)
    values = in_our_unit(numbers, unit)
    for own, rows in suffixed.items():
        gain = stated if isinstance(stated, float) else 1.0
        values = (in_our_unit(numbers, own) * gain).zip_with(rows, values)
    return values, raw
