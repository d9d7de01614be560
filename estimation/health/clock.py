"""The fade that is expected of a cell from its age and use alone.

    expected = FADE_AT_END ((days / calendar life)^0.6 + (cycles / cycle life)^0.85)

Days and cycles count double for every 15 K above 25 °C, and cycles count less at a small current.
"""

import numpy as np

from fleetgauge.estimation.cell_model import ROOM_C
from fleetgauge.estimation.health.days import Days
from fleetgauge.estimation.parameters import Parameters
from fleetgauge.estimation.telemetry import CellSpec, Floats

FADE_AT_END = -np.log(0.8)
CALENDAR_POWER, CYCLE_POWER = 0.6, 0.85
DOUBLING_K = 15.0
STRESS_AT_REST = 0.1  # A very slow cycle counts this much of one at 1C.


def advance_clock(spec: CellSpec, by: Parameters, cells: np.ndarray, today: Days) -> Floats:
    """Add the time since each cell's last day, and that day's use. Gives its full cycles."""
    found, elapsed = today.evidence, np.nan_to_num(today.day - cells["day"], nan=1.0)
    warmth = 2 ** ((found["temperature_c"] - ROOM_C) / DOUBLING_K)
    cells["warmth"] = np.where(np.isnan(warmth), cells["warmth"], warmth)
    stress = STRESS_AT_REST + (1 - STRESS_AT_REST) * np.nan_to_num(found["c_rate"], nan=0.5)
    # Use may have gone on in a gap, and on days with no log. Cold spares no cell that is cycled.
    cycles = np.nan_to_num(found["cycles"]) + np.nan_to_num(found["cut_cycles"])
    cycles *= elapsed
    added = elapsed * cells["warmth"], cycles * stress * np.maximum(cells["warmth"], 1.0)

    # Before its log began, the cell is taken to have been used as it has been since.
    logged_days = today.day - cells["first_day"] + 1
    before = np.nan_to_num(cells["age_days"]) / logged_days
    totals = cells["calendar"] + added[0], cells["cycles"] + added[1]
    now = [(1 + before) * total for total in totals]
    cells["expected"] += expected_fade(spec, by, *now) - expected_fade(
        spec, by, *np.subtract(now, added)
    )
    cells["expected_before"] = expected_fade(spec, by, before * totals[0], before * totals[1])
    cells["calendar"], cells["cycles"], cells["day"] = *totals, today.day
    return cycles


def expected_fade(spec: CellSpec, by: Parameters, days: Floats, cycles: Floats) -> Floats:
    calendar = days / (365.25 * (spec.calendar_life_years or by.calendar_life_years))
    cycled = cycles / (spec.cycle_life or by.cycle_life)
    return FADE_AT_END * (np.abs(calendar) ** CALENDAR_POWER + np.abs(cycled) ** CYCLE_POWER)
