"""One day's totals: charge, energy, and time by SOC and temperature."""

from typing import NamedTuple

import numpy as np

from fleetgauge.estimation.jit import kernel
from fleetgauge.estimation.segments import current_between, is_gap
from fleetgauge.estimation.telemetry import SECONDS_PER_HOUR, Floats, Integers

REST_C_RATE = 0.02  # A cell with less current is at rest. Sensors' offsets stay below this.
# Less current is not counted as charging in the cold or the heat.
CHARGING_C_RATE = 0.05
SOC_BANDS = 10
_BAND_EDGES = np.arange(SOC_BANDS) / SOC_BANDS
COLDEST_BAND_C, BAND_K, TEMPERATURE_BANDS = -40.0, 10.0, 13
# A parked day must be sampled over this many hours, with no step long enough to hide a trip.
PARKED_SPAN_S, PARKED_STEP_S = 20 * SECONDS_PER_HOUR, 1.1 * SECONDS_PER_HOUR


class Day(NamedTuple):
    """One UTC day of a cell's log, as kernels take it. An unknown temperature is NaN."""

    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats
    rated_capacity_ah: float


class OperatingLimits(NamedTuple):
    """What a cell should stay within. Both currents are positive."""

    min_voltage_v: float
    max_voltage_v: float
    min_temperature_c: float
    max_temperature_c: float
    min_charge_temperature_c: float
    max_charge_temperature_c: float
    max_charge_a: float
    max_discharge_a: float


class Totals(NamedTuple):
    """Columns of `usage_daily`. Charge and energy are one cell's, and leave out gaps."""

    logged_h: float
    charged_ah: float
    discharged_ah: float
    charged_kwh: float
    discharged_kwh: float
    cold_h: float
    hot_h: float
    cold_charging_h: float
    hot_charging_h: float


@kernel
def counted_steps(day: Day) -> tuple[Floats, Floats]:
    """The hours and the charge in Ah from the row before to each row. Both are 0 across a gap."""
    time_s, current_a = day.time_s, day.current_a
    hours, charge_ah = np.zeros(len(time_s)), np.zeros(len(time_s))
    per_ah = 1 / day.rated_capacity_ah
    last_s = earlier_s = 0.0
    for row in range(1, len(time_s)):
        step_s, before, after = time_s[row] - time_s[row - 1], current_a[row - 1], current_a[row]
        if not is_gap(step_s, min(last_s, earlier_s), before * per_ah, after * per_ah):
            hours[row] = step_s / SECONDS_PER_HOUR
            charge_ah[row] = current_between(before, after, step_s) * hours[row]
        last_s, earlier_s = step_s, last_s
    return hours, charge_ah


@kernel
def totals(day: Day, hours: Floats, charge_ah: Floats, limits: OperatingLimits) -> Totals:
    """Sum the day's steps. The hours at extreme temperatures are NaN if none was logged."""
    current_a, voltage_v, temperatures_c = day.current_a, day.voltage_v, day.temperature_c
    logged = charged = discharged = wh_in = wh_out = 0.0
    cold = hot = cold_charging = hot_charging = 0.0
    temperatures = 0
    for row in range(len(hours)):
        into, out = max(charge_ah[row], 0.0), max(-charge_ah[row], 0.0)
        logged += hours[row]
        charged += into
        discharged += out
        wh_in += into * voltage_v[row]
        wh_out += out * voltage_v[row]
        temperature_c = temperatures_c[row]
        charging_h = hours[row] * (current_a[row] > CHARGING_C_RATE * day.rated_capacity_ah)
        temperatures += not np.isnan(temperature_c)
        cold += hours[row] * (temperature_c < limits.min_temperature_c)
        hot += hours[row] * (temperature_c > limits.max_temperature_c)
        cold_charging += charging_h * (temperature_c < limits.min_charge_temperature_c)
        hot_charging += charging_h * (temperature_c > limits.max_charge_temperature_c)
    if not temperatures:
        cold = hot = cold_charging = hot_charging = np.nan
    kwh_in, kwh_out = wh_in / 1e3, wh_out / 1e3
    return Totals(
        logged, charged, discharged, kwh_in, kwh_out, cold, hot, cold_charging, hot_charging
    )


@kernel
def exposure(day: Day, hours: Floats, rows: Integers, soc: Floats) -> tuple[Floats, Floats, Floats]:
    """The lower edges of each band of SOC and temperature that was visited, and its hours.

    `soc` is known at `rows`. The SOC and temperature there hold until the next of those rows.
    """
    table = np.zeros((SOC_BANDS, TEMPERATURE_BANDS + 1))  # The last column: no temperature.
    for index in range(len(rows)):
        stop = rows[index + 1] if index + 1 < len(rows) else len(hours)
        warmth = (day.temperature_c[rows[index]] - COLDEST_BAND_C) / BAND_K
        column = -1 if np.isnan(warmth) else int(min(max(warmth, 0.0), TEMPERATURE_BANDS - 1))
        band = min(max(int(soc[index] * SOC_BANDS), 0), SOC_BANDS - 1)
        table[band, column] += hours[rows[index] : stop].sum()
    found, count = np.empty((3, table.size)), 0
    for band in range(SOC_BANDS):
        for column in range(TEMPERATURE_BANDS + 1):
            if table[band, column] > 0:
                known = column < TEMPERATURE_BANDS
                found[0, count] = _BAND_EDGES[band]
                found[1, count] = COLDEST_BAND_C + BAND_K * column if known else np.nan
                found[2, count] = table[band, column]
                count += 1
    return found[0, :count].copy(), found[1, :count].copy(), found[2, :count].copy()


@kernel
def is_parked(day: Day) -> bool:
    """Whether the log shows the cell at rest for the whole day."""
    time_s, current_a = day.time_s, day.current_a
    for row in range(len(time_s)):
        if abs(current_a[row]) > REST_C_RATE * day.rated_capacity_ah:
            return False
        if row and time_s[row] - time_s[row - 1] > PARKED_STEP_S:
            return False
    return time_s[-1] - time_s[0] >= PARKED_SPAN_S


@kernel
def spread(values: Floats) -> tuple[float, float, float]:
    """The least, mean and greatest of the values that are not NaN."""
    least, total, greatest, count = np.inf, 0.0, -np.inf, 0
    for value in values:
        if not np.isnan(value):
            least, greatest = min(least, value), max(greatest, value)
            total += value
            count += 1
    return (least, total / count, greatest) if count else (np.nan, np.nan, np.nan)
