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
    c_rate = day.current_a / spec.rated_capacity_ah
    channels = read_only(day.time_s), read_only(c_rate), read_only(day.voltage_v)
    limits_v = float(spec.min_voltage_v), float(spec.max_voltage_v)
    outside, too_high, steps, against_rise, against_fall = _tally(*channels, *limits_v)
    # A steep curve can outrun steps of one direction, but not those of both.
    is_reversed = min(against_rise, against_fall) >= LEAST_STEPS
    stalled = STALLED_ON_PLATEAU if spec.chemistry == "lfp" else STALLED_CHARGE
    unsound: dict[str, bool | Flags] = {
        "voltage": outside / len(day) > 0.5,
        "unit": too_high / len(day) > 0.05,
        "sign": is_reversed and (against_rise + against_fall) / steps > 0.9,
        "frozen": _current_hangs(*channels, stalled),
        "voltage_frozen": _voltage_hangs(*channels),
    }
    sound, checked = np.ones(len(day), bool), without_false_temperatures(day)
    found = [name for name, rows in unsound.items() if np.any(rows)]
    for name in found:
        sound &= np.logical_not(unsound[name])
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
    channels = read_only(day.time_s), read_only(day.current_a), read_only(day.voltage_v)
    return _leaps(*channels, LEAST_C_RATE * spec.rated_capacity_ah, float(rested_v))


@kernel
def _leaps(
    time_s: Floats, current_a: Floats, volts: Floats, rest_a: float, rested_v: float
) -> tuple[float, float]:
    """A leap counts if two quiet steps at rest come before it and two after it."""
    total = pending = 0.0
    last_v, was_resting = rested_v, True
    quiet = 2 if np.isfinite(rested_v) else 0
    for row in range(len(volts)):
        follows = row == 0 or time_s[row] - time_s[row - 1] <= ALWAYS_COUNTED_S
        is_resting = follows and abs(current_a[row]) < rest_a
        step_v = abs(volts[row] - last_v) if is_resting and was_resting else np.nan
        if step_v < QUIET_V:
            quiet += 1
            total += pending if quiet == 2 else 0.0
        else:
            pending = np.log(volts[row] / last_v) if quiet >= 2 and step_v > LEAP_V else 0.0
            quiet = 0
        last_v, was_resting = volts[row], is_resting
    return total, last_v if quiet >= 2 else np.nan


@kernel
def _tally(
    time_s: Floats, c_rate: Floats, volts: Floats, min_v: float, max_v: float
) -> tuple[int, int, int, int, int]:
    """The rows beyond the limits of voltage and of current, the steps of current, and the rises
    and the falls among those that the voltage goes against."""
    outside = too_high = steps = against_rise = against_fall = 0
    for row in range(len(volts)):
        outside += max(min_v - volts[row], volts[row] - max_v) > BEYOND_LIMITS_V
        too_high += abs(c_rate[row]) > IMPOSSIBLE_C_RATE
    for row in range(1, len(volts)):
        step, step_v = c_rate[row] - c_rate[row - 1], volts[row] - volts[row - 1]
        counts = (abs(step) > STEP_C_RATE) & (time_s[row] - time_s[row - 1] <= ALWAYS_COUNTED_S)
        steps += counts
        against_rise += counts & (step > 0) & (step_v < 0)
        against_fall += counts & (step < 0) & (step_v > 0)
    return outside, too_high, steps, against_rise, against_fall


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
        if charge > SWING_CHARGE and min(rise, fall) > SWING_C_RATE:
            hangs[first:row] = True
        first, charge, rise, fall = row, 0.0, 0.0, 0.0
        least = most = abs(c_rate[min(row, len(time_s) - 1)])
    return hangs


@inner
def _after_gap(time_s: Floats, row: int) -> bool:
    return is_gap(
        time_s[row] - time_s[row - 1], time_s[row - 1] - time_s[max(row - 2, 0)], 0.0, 0.0
    )
