"""Check a day's signals against physics, and against each other.

A signal is not believed where it stands still though another says that it must move, or where it
moves faster than it can.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fleetgauge.estimation.jit import inner, kernel
from fleetgauge.estimation.segments import ALWAYS_COUNTED_S, is_gap
from fleetgauge.estimation.telemetry import (
    SECONDS_PER_HOUR,
    CellSpec,
    Flags,
    Floats,
    Telemetry,
    read_only,
)

ADVICE = {
    "": "",
    "frozen": "the current reads the same while the voltage does not follow it; check the logger",
    "voltage": "the voltage lies outside the cell type's limits; check `series` and its unit",
    "sign": "the voltage falls as the current rises; check the sign of the current",
    "unit": "the current is over 60C; check its unit and rated_capacity_ah",
    "voltage_frozen": "the voltage reads the same under any current; check the logger",
    "voltage_misfit": "the voltage has ceased to fit the current; check `series` and its sensor",
    "temperature": "the temperature leaps faster than a cell's can; check the probe",
}
FAULTS = tuple(ADVICE)
"""A fault is stored as its place here."""
SETTING_FAULTS = [FAULTS.index(name) for name in ("voltage", "sign", "unit")]

# Under one unchanging reading of current, the voltage must advance by this much while this much
# charge passes. LFP's plateau allows far more charge.
ADVANCE_V, STALLED_CHARGE, STALLED_ON_PLATEAU, LEAST_C_RATE = 0.005, 0.12, 0.6, 0.03
# The voltage must answer a current that swings this far, over this much charge, both ways.
SWING_C_RATE, SWING_CHARGE = 0.3, 0.05
BEYOND_LIMITS_V, IMPOSSIBLE_C_RATE = 0.2, 60.0
STEP_C_RATE, LEAST_STEPS = 0.05, 2
LEAP_V, QUIET_V = 0.1, 0.01  # No resting cell's voltage leaps so, between quiet readings.
LEAP_K, FASTEST_K_PER_S = 15.0, 0.1


class Checked(NamedTuple):
    """The log less its false temperatures, its rows that can be true, and a place in `FAULTS`."""

    log: Telemetry
    sound: Flags
    fault: int


def check_day(day: Telemetry, spec: CellSpec) -> Checked:
    """A wrong setting spoils the whole day. A logger that hangs spoils only those hours."""
    c_rate, volts = day.current_a / spec.rated_capacity_ah, day.voltage_v
    outside = np.abs(volts - volts.clip(spec.min_voltage_v, spec.max_voltage_v)) > BEYOND_LIMITS_V
    steps = np.flatnonzero(np.abs(np.diff(c_rate)) > STEP_C_RATE)
    steps = steps[day.time_s[steps + 1] - day.time_s[steps] <= ALWAYS_COUNTED_S]
    rising = c_rate[steps + 1] > c_rate[steps]
    against = (volts[steps + 1] - volts[steps]) * np.where(rising, 1, -1) < 0
    # A steep curve can outrun steps of one direction, but not those of both.
    reversed_steps = min(np.sum(against & rising), np.sum(against & ~rising))
    channels = read_only(day.time_s), read_only(c_rate), read_only(volts)
    stalled = STALLED_ON_PLATEAU if spec.chemistry == "lfp" else STALLED_CHARGE
    unsound = {
        "voltage": outside.mean() > 0.5,
        "unit": np.mean(np.abs(c_rate) > IMPOSSIBLE_C_RATE) > 0.05,
        "sign": reversed_steps >= LEAST_STEPS and against.mean() > 0.9,
        "frozen": _current_hangs(*channels, stalled),
        "voltage_frozen": _voltage_hangs(*channels),
    }
    sound, checked = np.ones(len(day), bool), without_false_temperatures(day)
    for rows in unsound.values():
        sound &= np.logical_not(rows)
    found = [name for name, rows in unsound.items() if np.any(rows)]
    found += ["temperature" if checked is not day else ""]
    return Checked(checked, sound, FAULTS.index(found[0]))


def without_false_temperatures(day: Telemetry) -> Telemetry:
    """With NaN where the temperature has leapt away from the day's. A rise that stays may be a
    real runaway, and is kept."""
    if (
        day.temperature_c is None
        or not np.fmax.reduce(day.temperature_c) - np.fmin.reduce(day.temperature_c) > LEAP_K
    ):
        return day
    known = np.flatnonzero(np.isfinite(day.temperature_c))
    celsius, steps_s = day.temperature_c[known], np.diff(day.time_s[known])
    leaps = np.abs(np.diff(celsius)) > np.maximum(LEAP_K, FASTEST_K_PER_S * steps_s)
    part = np.r_[0, np.cumsum(leaps)]
    sizes = np.bincount(part)
    apart = np.bincount(part, celsius) / sizes - np.median(celsius)
    false = (np.abs(apart) > LEAP_K) & (len(sizes) > 1)
    false[-1] &= apart[-1] < 0
    if not false.any():
        return day
    temperature_c = day.temperature_c.copy()
    temperature_c[known[false[part]]] = np.nan
    return replace(day, temperature_c=temperature_c)


def voltage_leap(day: Telemetry, spec: CellSpec, rested_v: float) -> tuple[float, float]:
    """The logarithm of the factor by which the voltage leapt at rest, and the next `rested_v`.

    That is the voltage at which the log rested just before this day, or NaN.
    """
    volts = np.r_[[rested_v] * 3, day.voltage_v]
    resting = np.r_[[True] * 3, np.abs(day.current_a) < LEAST_C_RATE * spec.rated_capacity_ah]
    resting[4:] &= np.diff(day.time_s) <= ALWAYS_COUNTED_S
    steps_v = np.where(resting[1:] & resting[:-1], np.abs(np.diff(volts)), np.nan)
    quiet = (steps_v[1:] < QUIET_V) & (steps_v[:-1] < QUIET_V)
    rows = np.flatnonzero((steps_v[2:-2] > LEAP_V) & quiet[:-3] & quiet[3:]) + 2
    return float(np.log(volts[rows + 1] / volts[rows]).sum()), volts[-1] if quiet[-1] else np.nan


@kernel
def _current_hangs(time_s: Floats, c_rate: Floats, volts: Floats, most_charge: float) -> Flags:
    """True from where the voltage stopped following a current that reads the same to its end."""
    hangs, advanced = np.zeros(len(time_s), np.bool_), 0
    for row in range(1, len(time_s) + 1):
        last = row - 1
        if row < len(time_s) and c_rate[row] == c_rate[last] and not _after_gap(time_s, row):
            if (volts[row] - volts[advanced]) * np.sign(c_rate[row]) > ADVANCE_V:
                advanced = row
            continue
        charge = abs(c_rate[last]) * (time_s[last] - time_s[advanced]) / SECONDS_PER_HOUR
        if charge > most_charge and abs(c_rate[last]) > LEAST_C_RATE:
            hangs[advanced:row] = True
        advanced = row
    return hangs


@kernel
def _voltage_hangs(time_s: Floats, c_rate: Floats, volts: Floats) -> Flags:
    """True where one reading of voltage lasts through a current that rises and falls.

    A charger that holds the voltage only lowers its current.
    """
    hangs, first, charge, rise, fall = np.zeros(len(time_s), np.bool_), 0, 0.0, 0.0, 0.0
    least = most = abs(c_rate[0])
    for row in range(1, len(time_s) + 1):
        if row < len(time_s) and volts[row] == volts[first] and not _after_gap(time_s, row):
            size = abs(c_rate[row])
            charge += size * (time_s[row] - time_s[row - 1]) / SECONDS_PER_HOUR
            least, most = min(least, size), max(most, size)
            rise, fall = max(rise, size - least), max(fall, most - size)
            continue
        hangs[first:row] = min(rise, fall) > SWING_C_RATE and charge > SWING_CHARGE
        first, charge, rise, fall = row, 0.0, 0.0, 0.0
        least = most = abs(c_rate[min(row, len(time_s) - 1)])
    return hangs


@inner
def _after_gap(time_s: Floats, row: int) -> bool:
    return is_gap(
        time_s[row] - time_s[row - 1], time_s[row - 1] - time_s[max(row - 2, 0)], 0.0, 0.0
    )
