"""The rows of a battery that logs only its power and its BMS's SOC."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fleetgauge.estimation import metered
from fleetgauge.estimation.telemetry import Floats, Telemetry, read_only
from fleetgauge.estimation.usage.days import Day, counted_steps, exposure, totals
from fleetgauge.flows.result_rows import ResultRows
from fleetgauge.flows.stages.estimate.usage_rows import add_exposure, limits_of, track_figures
from fleetgauge.schemas.cell_type import CellType
from fleetgauge.warehouse.lake.rows import MICROSECONDS_PER_DAY, Array


def add_metered_rows(
    rows: ResultRows,
    days: Sequence[Mapping[str, Array]],
    cell_type: CellType,
    labels: dict[str, Any],
    state: Floats | None,
    soc_interval_s: float,
) -> dict[int, Floats]:
    """Add to `soh`, `soc`, `usage_daily` and `exposure_daily`. Gives the state after each day."""
    assert cell_type.rated_energy_wh is not None
    rated_wh, states = cell_type.rated_energy_wh / cell_type.series, {}
    meter = np.zeros(1, metered.METER) if state is None else state.view(metered.METER)
    for own in days:
        time_us, soc = own["timestamp"], own["bms_soc"].astype(float)
        power_w = own["current_a"] * own["voltage_v"]
        power_w = np.where(np.isnan(power_w), own.get("power_w", 0.0), power_w) / cell_type.series
        # At one volt, what counts charge counts energy.
        channels = (time_us / 1e6, power_w, np.ones(len(soc)), own["temperature_c"])
        day = Day._make([*map(read_only, channels), rated_wh])
        date, (hours, energy_wh) = int(time_us[0] // MICROSECONDS_PER_DAY), counted_steps(day)
        dated = labels | {"date": date}
        health = metered.take_day(meter[0], rated_wh, date, hours, energy_wh, soc)
        rows.add_row("soh", vars(health) | dated)
        states[date] = meter.view(float).copy()

        known = np.flatnonzero(np.isfinite(soc))
        at = known[Telemetry(*day[:3])[known].spaced_rows(soc_interval_s)]
        track = {"timestamp": time_us[at], "soc": soc[at], "bms_soc": soc[at]}
        rows.add_arrays("soc", labels, track | {"soc_std": np.nan * soc[at]})
        row = dated | totals(day, hours, energy_wh, limits_of(cell_type))._asdict()
        row |= {"charged_ah": None, "discharged_ah": None}
        rows.add_row("usage_daily", row | track_figures(day.temperature_c[at], soc[at]))
        add_exposure(rows, dated, exposure(day, hours, at, soc[at]))
    return states
