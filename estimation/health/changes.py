"""Leaps that ageing cannot explain: a replaced cell, or a current sensor with the wrong gain.

A leap is believed on the second day that shows it. A wrong gain multiplies the capacity and
divides the resistance by one factor, which ageing seldom does.
"""

import numpy as np

from fleetgauge.estimation.health.days import Days
from fleetgauge.estimation.jit import Record
from fleetgauge.estimation.sensors import FAULTS
from fleetgauge.estimation.telemetry import Flags, Floats

LEAP = 0.08
MOST_OVER_NEW = 0.22  # No cell holds this much more than its rating, or than its siblings.
FAULT_DAYS = 14  # A fault stands for this long, as the fit takes to forget a clipping sensor.


def find_changes(cells: np.ndarray, today: Days, young_fit: float) -> tuple[Flags, Floats]:
    """Whose evidence can be believed today, and the step of each cell that was replaced."""
    found = today.evidence
    clipped = np.isfinite(found["clipped_a"])
    cells["clipped_a"][clipped] = found["clipped_a"][clipped]
    cells["clipped_day"][clipped] = today.day[clipped]
    faulty = found["fault"] > 0
    cells["fault"][faulty], cells["fault_day"][faulty] = found["fault"][faulty], today.day[faulty]
    leapt_v = cells["voltage_gain"] + np.nan_to_num(found["voltage_leap"])
    sound = ~(today.day - cells["clipped_day"] < FAULT_DAYS) & (cells["voltage_gain"] == 0)
    cells["voltage_gain"] = leapt_v * (np.abs(leapt_v) > LEAP / 4)
    sound &= cells["voltage_gain"] == 0

    # At a constant current, only a whole cycle tells capacity from resistance.
    measured = (
        sound & (found["quality"] == 2) & ((found["pinned"] > 0.5) | np.isfinite(found["test_s"]))
    )
    fit = np.where(measured, found["fit"], np.nan)
    resistance = np.log(np.maximum(found["resistance_ohm"], 1e-9))
    # The fit takes a few days to find a capacity that is far from its model's.
    comparable = cells["used_days"] >= 3
    cells["fit"][np.abs(found["model"] - cells["model"]) > 0] = np.nan
    leap = np.where(comparable, fit - cells["fit"], 0 * fit)
    mirrored = is_mirrored(leap, grown := resistance - cells["resistance"], 1.6)
    leapt = (leap > LEAP) | mirrored
    believed = leapt & (leap * cells["jump"] > 0)
    waiting = leapt & ~believed
    cells["jump_day"] = np.where(cells["jump"] == 0, today.day, cells["jump_day"])
    cells["jump"] = np.where(measured, waiting * np.nan_to_num(leap), cells["jump"])

    # A leap that the resistance does not mirror, and that no new cell explains, is the voltage's.
    returned = believed & (np.abs(cells["gain"] + leap) < LEAP)
    too_large = fit - young_fit > MOST_OVER_NEW
    replaced = believed & (leap > 0) & ~returned & ~too_large
    of_current = believed & ~replaced & (mirrored | too_large & is_mirrored(leap, grown, 2.0))
    of_voltage = believed & too_large & ~of_current & ~returned
    cells["gain"] = np.where(returned, 0.0, cells["gain"] + np.where(of_current, leap, 0.0))
    cells["fault"][of_voltage] = FAULTS.index("voltage_misfit")
    cells["fault_day"][of_voltage] = today.day[of_voltage]
    cells["jump"][of_voltage], waiting = leap[of_voltage], waiting | of_voltage
    kept = measured & ~waiting
    # A passing dip of the fit must not make its return look like a new cell.
    fall = np.where(
        comparable & ~believed, LEAP / 8 * np.nan_to_num(today.day - cells["day"]), np.inf
    )
    cells["fit"][kept] = np.fmax(fit, cells["fit"] - fall)[kept]
    cells["resistance"][kept] = resistance[kept]
    return sound & ~waiting & (cells["gain"] == 0) | replaced, np.where(replaced, leap, np.nan)


def is_mirrored(capacity: Floats, resistance: Floats, slack: float = 1.0) -> Flags:
    """Whether these changes of the two logarithms are what a wrong gain gives."""
    return (np.abs(capacity) > 1.5 * LEAP) & (
        np.abs(capacity + resistance) < slack * np.abs(capacity) / 4
    )


def sensor_gain(cells: Record) -> Floats:
    """The logarithm of the gain that each current sensor is suspected of."""
    return cells["gain"] + cells["start_gain"] * (cells["vouched"] == 0)
