"""Deciding how a table is read: its cell, units, sign and clock."""

import re
from dataclasses import dataclass, replace

import polars as pl

from fleetgauge.schemas.mapping import Mapping
from fleetgauge.warehouse.readers.formats.headers import KINDS, quoted, squash, unit_named
from fleetgauge.warehouse.readers.formats.layout import Column
from fleetgauge.warehouse.readers.open.table import Table
from fleetgauge.warehouse.readers.open.text import NOT_WESTERN
from fleetgauge.warehouse.readers.records import NoTelemetry, Refusal
from fleetgauge.warehouse.readers.understand.cells import cell_of, id_columns
from fleetgauge.warehouse.readers.understand.clock import Clock, ClockPlan
from fleetgauge.warehouse.readers.understand.clock_detection import plan_clock
from fleetgauge.warehouse.readers.understand.sample import Sample
from fleetgauge.warehouse.readers.values import step_names
from fleetgauge.warehouse.readers.values.numbers import decimal_mark, parse_numbers
from fleetgauge.warehouse.readers.values.units import Unit, parse_with_units

# The lake's column for each measured quantity, and the unit that it is in.
MEASURED = {
    "current": ("current_a", "A"),
    "voltage": ("voltage_v", "V"),
    "temperature": ("temperature_c", "C"),
    "bms_soc": ("bms_soc", "fraction"),
    "min_cell_voltage": ("min_cell_voltage_v", "V"),
    "max_cell_voltage": ("max_cell_voltage_v", "V"),
    "min_temperature": ("min_temperature_c", "C"),
    "max_temperature": ("max_temperature_c", "C"),
    "odometer": ("odometer_km", "km"),
}
_WORDS = ("cell_id", "cell_prefix", "state")
_FREQUENCY_HEADERS = ("actfreq", "freqhz", "frequencyhz", "frequencyhertz")
# No cycler's channel reaches this many volts, and every cell this many millivolts.
_SURELY_MILLIVOLTS = 300


@dataclass(frozen=True)
class Plan:
    """Everything that turns a table's batches into telemetry.

    `cell` names the cell unless a column does. `positive_current` is "charge", "discharge",
    or "state" for an unsigned current. `indent` lists the columns that a nested table's
    records leave blank. `is_sparse` says that signals must be aligned in time. `id_columns` are
    unused columns that may name a second battery, and `corrections` the mappings for some rows.
    """

    sample: Sample
    columns: dict[str, Column]
    cell_voltages: tuple[Column, ...]
    units: dict[str, Unit]
    decimal: str
    clock: ClockPlan
    cell: str | None
    positive_current: str
    indent: tuple[str, ...]
    is_sparse: bool
    id_columns: list[Column]
    corrections: tuple[Mapping, ...]

    @property
    def mapping(self) -> Mapping:
        """What the user stated."""
        return self.sample.mapping

    @property
    def unused(self) -> list[Column]:
        """The named columns that are not read."""
        used = {column.index for column in (*self.columns.values(), *self.cell_voltages)}
        headers = enumerate(self.sample.table.headers)
        return [Column(at, header) for at, header in headers if header and at not in used]

    def kind_of(self, quantity: str) -> str:
        """The key in `units` for a quantity's column. That of the current may be power."""
        return _kind(self.sample.table, quantity)

    def new_clock(self) -> Clock:
        """A clock that starts at the table's first row."""
        return Clock(self.clock, self.mapping, self.decimal, self.corrections)


def plan_table(
    table: Table, mapping: Mapping, corrections: tuple[Mapping, ...], name: str, cell_id: str | None
) -> Plan:
    """The plan for the table of the file called `name`."""
    layout = table.layout
    columns = {
        key: _with_unit(table, _kind(table, key), column) for key, column in layout.columns.items()
    }
    wide = tuple(_with_unit(table, "voltage", column) for column in layout.cell_voltages)
    if "cell_prefix" in columns and "cell_id" not in columns:
        raise Refusal("it has no column for the cell to go with cell_prefix", "Set columns.cell_id")
    is_watched = "cell_id" not in columns and "cells" not in mapping.skip_checks
    ids = id_columns(table) if is_watched else []
    depth = next(index for index, header in enumerate(table.headers) if header)
    indent = range(depth if layout.format.nested else 0)
    frequency = [at for at, text in enumerate(table.headers) if squash(text) in _FREQUENCY_HEADERS]
    indices = {column.index for column in (*columns.values(), *wide, *ids)} | {*indent, *frequency}
    sample = Sample(table, mapping, sorted(indices))

    numeric = [column for key, column in columns.items() if key not in _WORDS]
    numbers = (sample.first[column.key] for column in (*numeric, *wide))
    decimal = mapping.decimal or decimal_mark(numbers, table.delimiter)
    for index in frequency if not layout.format.strict else ():
        hertz = parse_numbers(sample.first[str(index)], decimal).fill_nan(None)
        if (hertz > 0).sum() > 0.5 * len(hertz):
            raise NoTelemetry("it holds an impedance spectrum, not telemetry", "Leave it out")
    if table.is_encoding_guessed and "cell_id" in columns:
        _doubt_code_page(sample, sample.first[columns["cell_id"].key])
    if "discharge" in columns:
        _check_two_ways(sample, columns["current"], columns["discharge"], decimal)
    measured = {key: columns[key] for key in MEASURED if key in columns}
    measured |= {"voltage": wide[0]} if wide else {}
    return Plan(
        sample=sample,
        columns=columns,
        cell_voltages=wide,
        units={key: _unit(sample, key, column, decimal) for key, column in measured.items()},
        decimal=decimal,
        clock=plan_clock(sample, columns, decimal),
        positive_current=_positive_current(sample, columns, decimal),
        cell=None if "cell_id" in columns else cell_of(table, mapping, name, cell_id),
        indent=tuple(map(str, indent)),
        is_sparse=_is_sparse(sample, columns),
        id_columns=ids,
        corrections=corrections,
    )


def _kind(table: Table, quantity: str) -> str:
    if quantity in ("current", "discharge"):
        return "power" if table.layout.is_power else "current"
    return KINDS.get(quantity, quantity)


def _with_unit(table: Table, quantity: str, column: Column) -> Column:
    """The column with the unit from the row of units, if there is one."""
    below = table.unit_row[column.index] if column.index < len(table.unit_row) else ""
    unit = unit_named(below, quantity)
    is_vital = quantity in ("current", "power", "voltage")
    if is_vital and squash(below) and (unit is None or column.unit not in (None, unit)):
        return replace(column, unit=f"?{below}")
    return replace(column, unit=unit or column.unit)


def _doubt_code_page(sample: Sample, cells: pl.Series) -> None:
    """Of all values, only a cell's id can come out differently in another code page."""
    for cell in sorted(cell for cell in cells.unique().drop_nulls() if not cell.isascii())[:1]:
        cause = f"is not UTF-8, and in the Western code page a cell's id reads {cell!r}"
        if re.search(NOT_WESTERN, cell):
            raise Refusal(f"it {cause}", "Name its code page, as in {keys}", 'encoding = "cp1251"')
        sample.doubt(f"It {cause}", 'encoding = "cp1252"')


def _check_two_ways(sample: Sample, charge: Column, discharge: Column, decimal: str) -> None:
    """Refuse columns for charge and discharge that cannot be subtracted row by row."""
    both = f"{charge.header!r} and {discharge.header!r}"
    if sample.table.is_sparse or charge.unit != discharge.unit:
        cause = f"{both} are not in the same rows and the same unit"
        raise Refusal(cause, "Export them as two columns in one unit, or as one signed signal")
    one, other = (
        parse_numbers(sample.first[own.key], decimal).abs() for own in (charge, discharge)
    )
    is_shared = (one > 0.1 * other) & (other > 0.1 * one)
    is_loaded = one + other > 0.2 * ((one + other).quantile(0.99) or 0.0)
    if not sample.mapping.columns.discharge and (is_shared & is_loaded).sum() > is_loaded.sum() / 2:
        kind = _kind(sample.table, "current")
        raise Refusal(
            f"{both} mostly flow at once, so they may be limits and not readings",
            "If the battery gets their difference, set {keys}",
            f"columns.{kind} = {quoted(charge.header)}",
            f"columns.discharge = {quoted(discharge.header)}",
        )


def _unit_of_soc(sample: Sample, column: Column, decimal: str) -> Unit:
    """Per cent if the values cannot be fractions. A code for "no reading" is one value only."""
    values = parse_with_units(sample.first[column.key], decimal, "bms_soc")[0]
    fractions, per_cents, larger = (
        values.filter(values.is_between(low, high, "right"))
        for low, high in ((0, 1.5), (1.5, 110), (110, float("inf")))
    )
    if larger.n_unique() > 3 and len(larger) > len(per_cents) / 10:
        sentence = (
            f"Its column {column.header!r} is neither a fraction nor per cent, so is not used"
        )
        sample.doubt(sentence, "units.bms_soc = 0.001")
        return float("nan")
    if len(per_cents) > len(fractions) or per_cents.n_unique() > 3:
        sentence = f"Its column {column.header!r} goes above 1, so it is read as per cent"
        sample.doubt(sentence, 'units.bms_soc = "%"')
        return "%"
    if len(fractions) and (fractions == 1).all() and column.header != "bms_soc":
        sample.doubt(f"In its column {column.header!r}, 1 is read as full", 'units.bms_soc = "%"')
    return "fraction"


def _unit(sample: Sample, quantity: str, column: Column, decimal: str) -> Unit:
    layout, kind = sample.table.layout, _kind(sample.table, quantity)
    if stated := getattr(sample.mapping.units, kind):
        return stated
    file_format, usual = layout.format, "W" if kind == "power" else MEASURED[quantity][1]
    of_cells = file_format.units.get("cell_voltages") if column in layout.cell_voltages else None
    unit = column.unit or of_cells or file_format.units.get(kind)
    key = f'units.{kind} = "{usual}"'
    if unit is None and kind == "cell_voltage":  # The codes for "no reading" lie beyond both.
        values = parse_numbers(sample.first[column.key], decimal)
        return "mV" if values.is_between(1000, 5000).sum() > values.is_between(1, 5).sum() else "V"
    if unit is None and kind == "bms_soc":
        return _unit_of_soc(sample, column, decimal)
    if unit is None:
        if not parse_with_units(sample.first[column.key].head(1000), decimal, kind)[1]:
            sample.doubt(f"Its column {column.header!r} states no unit; {usual} is assumed", key)
        return usual
    if isinstance(unit, str) and unit.startswith("?"):
        cause = f"the unit {unit[1:]!r} does not fit its column {column.header!r}"
        raise Refusal(cause, "Give the right one, as in {keys}", key)
    if unit == "V" and file_format.may_hold_millivolts:
        typical = parse_numbers(sample.first[column.key], decimal).median()
        in_milliamps = sample.table.layout.columns["current"].unit == "mA"
        if in_milliamps and isinstance(typical, float) and typical > _SURELY_MILLIVOLTS:
            sentence = f"Its column {column.header!r} holds about {typical:.0f}, so mV is assumed"
            sample.doubt(sentence, 'units.voltage = "mV"')
            return "mV"
    return unit


def _positive_current(sample: Sample, columns: dict[str, Column], decimal: str) -> str:
    if "discharge" in columns:
        return sample.mapping.positive_current or "charge"
    if "state" in columns and _is_unsigned(sample, columns, decimal):
        return "state"
    convention = sample.mapping.positive_current or sample.table.layout.format.positive_current
    if convention != "unknown":
        return convention
    sample.doubt("Positive current is assumed to charge", 'positive_current = "charge"')
    return "charge"


def _is_unsigned(sample: Sample, columns: dict[str, Column], decimal: str) -> bool:
    """Whether the current stays positive in a state in which a signed one would be negative."""
    mapping = sample.mapping
    negative_state = 1 if mapping.positive_current == "discharge" else -1
    codes = [code for code in mapping.missing.all + mapping.missing.current if type(code) is float]
    is_apart = True
    for batch in sample.batches():
        current = parse_numbers(batch[columns["current"].key], decimal).fill_nan(None)
        direction = step_names.directions(batch[columns["state"].key], mapping.states)
        rows = pl.DataFrame({"current": current, "direction": direction})
        is_apart &= rows.drop_nulls().is_empty()
        rows = rows.filter(~pl.col("current").is_in(codes), pl.col("direction").ne_missing(0))
        size = pl.col("current").abs()
        loaded = rows.filter(size > step_names.NOISE_SHARE * size.quantile(0.99))
        # A stray negative reading, such as a code for "missing", does not make a log signed.
        if (loaded["current"] < 0).sum() * 100 > (loaded["direction"] == negative_state).sum():
            return False
        if (loaded["direction"] == negative_state).any():
            return True
    # A state that is logged in rows of its own signs the current if the mapping names it.
    return is_apart and bool(mapping.columns.state)


def _is_sparse(sample: Sample, columns: dict[str, Column]) -> bool:
    """Whether current and voltage are mostly in rows of their own, not just missing at times."""
    if sample.table.is_sparse or sample.mapping.hold_s is not None:
        return True
    if "discharge" in columns:  # Each of the two may be blank while the other flows.
        return False
    both = [sample.first[own.key] for own in (columns["current"], sample.table.layout.level)]
    both = [
        own.str.strip_chars().replace("", None)
        if own.dtype == pl.String and own.str.contains(r"^\s*$").any()
        else own
        for own in both
    ]
    if not any(own.has_nulls() for own in both) or sample.table.layout.format.nested:
        return False
    has_current, has_voltage = (own.is_not_null() for own in both)
    is_lone = (has_current != has_voltage).filter(has_current | has_voltage)
    turns = (is_lone != is_lone.shift()).sum()
    return is_lone.sum() > (0.2 if turns >= 10 else 0.9) * len(is_lone)
