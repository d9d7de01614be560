"""Checks that the readings' sizes fit their units."""

import glob
from collections.abc import Callable

import numpy as np
import polars as pl

from fleetgauge.schemas.cell_type import CellType
from fleetgauge.warehouse.readers.check.advice import rescaled
from fleetgauge.warehouse.readers.check.logs import (
    CLEAR_SHARE,
    FEWEST_ROWS,
    LONGEST_STEP_S,
    Floats,
    Logs,
    moment,
)
from fleetgauge.warehouse.readers.check.stretches import Stretch
from fleetgauge.warehouse.readers.check.valid_rows import voltage_limits
from fleetgauge.warehouse.readers.convert.draft import Draft
from fleetgauge.warehouse.readers.convert.overflow import Overflows
from fleetgauge.warehouse.readers.formats.headers import FACTORS, quoted
from fleetgauge.warehouse.readers.records import Proposal, Refusal
from fleetgauge.warehouse.readers.understand.plan import Plan

# The most powerful cells sustain about 40 C.
_HIGHEST_C_RATE = 60.0
# Where a register of 16 or 32 bits wraps around, for each size of its last digit.
_MODULI = sorted(2**bits / 10**digits for bits in (16, 32) for digits in range(5))
_FEWEST_OVERFLOWS, _TELLING_ROWS = 4, 20_000


def check_voltage(cell: str, cell_type: CellType | None, typical_v: float) -> None:
    """Refuse millivolts read as volts, and a pack read as a cell or a cell as a pack."""
    low, high = voltage_limits(cell_type) if cell_type else (0.0, 2000.0)
    if low <= typical_v <= high:
        return
    cause = f"the voltage of cell {cell!r} is typically {typical_v:.4g} V"
    if cell_type is None:
        raise Proposal(cause, "If it is in mV, set {keys}", 'units.voltage = "mV"')
    lowest, highest, series = cell_type.min_voltage_v, cell_type.max_voltage_v, cell_type.series
    cause += f", but its cell type runs from {lowest * series:g} to {highest * series:g} V"
    if low <= typical_v / 1000 <= high:
        raise Proposal(cause, "If it is in mV, set {keys}", 'units.voltage = "mV"')
    if low <= typical_v * 1000 <= high:
        raise Proposal(cause, "If it is in V after all, set {keys}", 'units.voltage = "V"')
    cells = round(typical_v / (0.3 * lowest + 0.7 * highest))
    if cells >= 1:
        fix = f"If it is a pack, set series in its cell type to its cells in series (about {cells})"
        raise Refusal(cause, fix if cells > 1 else "If it is one cell, set series = 1 in its type")
    raise Refusal(cause, "Check the cell type, and the column and unit of the voltage")


def check_temperature(typical_c: float, unit_is_stated: bool) -> None:
    """Refuse kelvin or Fahrenheit read as Celsius."""
    cause = f"its temperature is typically {typical_c:.4g} °C"
    if 200 < typical_c < 400 and typical_c != 255:
        raise Proposal(cause, "If it is in kelvin, set {keys}", 'units.temperature = "K"')
    if (100 if unit_is_stated else 65) < typical_c <= 200:
        fix = 'If it is in Fahrenheit, set {keys}, and else "C"'
        raise Refusal(cause, fix, 'units.temperature = "F"')
    if typical_c < -150:
        raise Proposal(cause, "If it is in Celsius, set {keys}", 'units.temperature = "C"')


def check_bms_soc(typical: float) -> None:
    """Refuse per cent read as a fraction."""
    if 1.5 < typical <= 100:
        cause = f"its bms_soc is typically {typical:.3g}, but a fraction is expected"
        raise Proposal(cause, "If it is in per cent, set {keys}", 'units.bms_soc = "%"')


def check_current(cell: str, cell_type: CellType | None, current_a: Floats) -> None:
    """Refuse milliamperes read as amperes."""
    loaded = np.sort(np.abs(current_a[np.isfinite(current_a) & (current_a != 0)]))
    if cell_type is None or len(loaded) < FEWEST_ROWS:
        return
    high_a = loaded[int(0.8 * len(loaded))]
    if high_a > _HIGHEST_C_RATE * cell_type.rated_capacity_ah:
        raise Refusal(
            f"the current of cell {cell!r} is often {high_a:.4g} A, which is "
            f"{high_a / cell_type.rated_capacity_ah:.0f} C for {cell_type.rated_capacity_ah:g} Ah",
            "Check rated_capacity_ah, or if the current is in mA, set {keys}",
            'units.current = "mA"',
        )


def check_high_currents(
    logs: Logs, least_ah: float, type_of: Callable[[str], CellType | None]
) -> None:
    """Refuse milliamperes read as amperes in any one cell or stretch."""
    is_high = logs.size_a > _HIGHEST_C_RATE * least_ah
    for cell in np.flatnonzero(np.bincount(logs.cell[is_high]) >= 4 * FEWEST_ROWS).tolist():
        log = logs.one(cell)
        if (cell_type := type_of(log.cell)) is None:
            continue
        is_high = np.abs(log.current_a) > _HIGHEST_C_RATE * cell_type.rated_capacity_ah
        rows = np.flatnonzero(is_high[:-2] & is_high[1:-1] & is_high[2:])
        # A spike is short, and a code for "no reading" is always the same.
        if len(rows) >= 4 * FEWEST_ROWS and len(np.unique(log.current_a[rows])) > 2:
            # Rows at rest before the first load do not show that they are in amperes.
            was_loaded = rows[0] and np.ptp(log.voltage_v[: rows[0]]) > 0.01 * log.voltage_v[0]
            begins = (log.time_s[0], log.time_s[rows[0]]) if was_loaded else None
            size_a = np.median(np.abs(log.current_a[rows]))
            evidence = f"is often {size_a:.4g} A, for {cell_type.rated_capacity_ah:g} Ah"
            raise rescaled(Stretch(log.cell, begins, None, factor=1000), evidence)


def check_turn_to_fahrenheit(logs: Logs) -> None:
    """Refuse a temperature that leaps to its own value in Fahrenheit, and stays there."""
    if (celsius := logs.temperature_c) is None:
        return
    turns = (celsius[1:] > 65) & (np.abs(celsius[1:] - 1.8 * celsius[:-1] - 32) < 2) & logs.runs_on
    turns &= logs.step_s <= LONGEST_STEP_S
    for row in np.flatnonzero(turns) + 1:
        if np.sum(celsius[row : row + 2 * FEWEST_ROWS] > 60) == 2 * FEWEST_ROWS:
            cell, since = logs.names[int(logs.cell[row])], moment(logs.time_s[row])
            raise Proposal(
                f"the temperature of cell {cell!r} leaps from {celsius[row - 1]:.3g} to "
                f"{celsius[row]:.3g} at {since}, so from then on it is in Fahrenheit",
                "Set {keys}",
                f"cells = [{quoted(glob.escape(cell))}]",
                f"since = {since}",
                'units.temperature = "F"',
            )


def check_overflow(draft: Draft, plan: Plan) -> None:
    """Refuse a signed current whose largest values come out with the other sign."""
    if plan.mapping.current_overflows_at or plan.sample.table.layout.is_power:
        return
    unit = plan.units["current"]
    factor = FACTORS[unit] if isinstance(unit, str) else unit
    logged = draft.rows["current_a"].to_numpy()[:: draft.rows.height // _TELLING_ROWS + 1] / factor
    if not ((logged := logged[np.isfinite(logged)]) < 0).any() or not (logged > 0).any():
        return
    rank = int(0.998 * (len(logged) - 1))  # A spike may lie beyond it.
    highest = np.partition(np.abs(logged), rank)[rank]
    limit = next((own / 2 for own in _MODULI if highest <= own / 2 * (1 + 1e-6)), None)
    if limit is None or highest < limit / 2:
        return
    counts = logged * 2**15 / limit
    if (np.abs(counts - counts.round()) > 0.05).mean() > 0.1:  # No 16-bit register's values.
        return
    found = Overflows(draft, limit * factor)
    if (count := np.count_nonzero(found.turns)) >= max(_FEWEST_OVERFLOWS, found.leaps.sum() / 10):
        raise Proposal(
            f"its current leaps to the other sign {count:,} times while the voltage says that it "
            f"did not, so it seems to overflow and wrap around at ±{limit:.10g}",
            "Set {keys}",
            f"current_overflows_at = {limit:.15g}",
        )


def check_wrapping(draft: Draft, plan: Plan) -> None:
    """Refuse a negative current that was stored as an unsigned number, as 655.3 for -0.06."""
    unit, current = plan.units["current"], draft.rows["current_a"]
    way = -1 if plan.positive_current == "discharge" else 1
    if (current < 0 if way > 0 else current > 0).any() or plan.sample.table.layout.is_power:
        return
    factor = way * (FACTORS[unit] if isinstance(unit, str) else unit)
    logged = current.to_numpy() / factor
    highest = np.max(logged, initial=0, where=np.isfinite(logged))
    modulus = next((own for own in _MODULI if 0.7 * own < highest < own), None)
    if modulus is None or (np.abs(logged / modulus - 0.5) < 0.1).any():
        return
    is_finite = pl.col("current_a").is_finite() & pl.col("voltage_v").is_finite()
    rows = draft.rows.drop_nulls("timestamp").filter(is_finite, pl.col("voltage_v") > 0)
    logs = Logs.of(rows, bool(draft.cell))
    is_high = logs.current_a / factor > modulus / 2
    # A code for "no reading" is always the same: 65535, or some round number.
    is_code = len(np.unique(logs.current_a[is_high])) < 2 and not 0.92 < highest / modulus < 0.9999
    if is_code or is_high.sum() < FEWEST_ROWS:
        return
    # A true current of that size would move the voltage with it, at once and over time.
    is_near = logs.runs_on & (logs.step_s <= 1000)
    rise_v = np.diff(logs.voltage_v)
    leaps = np.flatnonzero((is_high[1:] != is_high[:-1]) & is_near)
    answers = (rise_v[leaps] * np.sign(np.diff(logs.current_a)[leaps])) / logs.voltage_v[leaps]
    if not len(leaps) or (answers > 0).mean() > 0.8 or (answers > CLEAR_SHARE).mean() >= 0.2:
        return
    is_faint = (np.abs(answers) < CLEAR_SHARE).mean() > 0.5 and highest > 0.995 * modulus
    if not is_faint and way * rise_v[is_near & is_high[1:] & is_high[:-1]].sum() >= 0:
        return
    cause = f"its current leaps to values such as {highest:.10g}, and the voltage does not follow, "
    cause += f"so negative currents seem to be stored unsigned and wrap around at {modulus:.10g}"
    key = f"current_wraps_at = {modulus:.15g}"
    if is_faint or highest > 0.99 * modulus:
        raise Proposal(cause, "Set {keys}", key)
    other = "charge" if way < 0 else "discharge"
    raise Refusal(cause, f'Set {{keys}}, or positive_current = "{other}" if they are true', key)
