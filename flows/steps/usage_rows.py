"""The rows that say how a cell was used."""

import numpy as np

from fleetgauge.estimation.sensors import without_false_temperatures
from fleetgauge.estimation.telemetry import Floats, Integers, read_only
from fleetgauge.estimation.usage import breaches, cycles
from fleetgauge.estimation.usage.days import (
    Day,
    OperatingLimits,
    counted_steps,
    exposure,
    is_parked,
    spread,
    totals,
)
from fleetgauge.estimation.usage.parked import parked_soc
from fleetgauge.flows.steps.result_rows import EstimatedDays, ResultRows
from fleetgauge.schemas.cell_type import CellType


def add_usage_rows(rows: ResultRows, days: EstimatedDays) -> None:
    """Add to `usage_daily`, `exposure_daily`, `cycle_parts` and `limit_events`."""
    log, track, limits = days.log, days.estimate.soc, _limits(days.cell_type)
    for date, span in log.days():
        own, time_us = without_false_temperatures(log[span]), days.time_us[span]
        temperature_c = (
            np.full(len(own), np.nan) if own.temperature_c is None else own.temperature_c
        )
        channels = (own.time_s, own.current_a, own.voltage_v, temperature_c)
        day = Day._make([*map(read_only, channels), days.cell_type.rated_capacity_ah])
        hours, charge_ah = counted_steps(day)
        tracked = slice(*track.rows.searchsorted([span.start, span.stop]))
        at, soc = track.rows[tracked] - span.start, track.soc[tracked].astype(float)
        labels = days.labels | {"date": date}

        row = labels | totals(day, hours, charge_ah, limits)._asdict()
        row |= _spread("temperature_c", temperature_c[at]) | _soc_figures(soc)
        if track.soc_std is not None:
            row["soc_std"] = spread(track.soc_std[tracked].astype(float))[1]
        if own.bms_soc is not None:
            row["bms_error"] = spread(own.bms_soc[at] - soc)[1]
        if is_parked(day):
            row["parked_soc"], row["parked_soc_std"] = parked_soc(day, days.model.cell)
        rows.add_row("usage_daily", row)

        bands = exposure(day, hours, at, soc)
        names = ("soc_from", "temperature_from_c", "hours")
        rows.add_arrays("exposure_daily", labels, dict(zip(names, bands, strict=True)))
        if len(spans := cycles.half_cycles(day, charge_ah)):
            parts = _cycle_parts(day, hours, charge_ah, spans)
            ends = np.interp(spans, at, soc) if len(at) else np.full(spans.shape, np.nan)
            parts |= {"start_soc": ends[:, 0], "end_soc": ends[:, 1]}
            times = {"start_time": time_us[spans[:, 0]], "end_time": time_us[spans[:, 1]]}
            rows.add_arrays("cycle_parts", labels, {**parts, **times})
        for event in breaches.breaches(day, limits):
            rows.add_row("limit_events", labels | _event(event, time_us))


def _limits(cell_type: CellType) -> OperatingLimits:
    limits = cell_type.limits
    return OperatingLimits(
        cell_type.min_voltage_v - limits.deep_discharge_margin_v,
        cell_type.max_voltage_v + limits.over_voltage_margin_v,
        limits.min_temperature_c,
        limits.max_temperature_c,
        limits.min_charge_temperature_c,
        limits.max_charge_temperature_c,
        limits.max_charge_c_rate * cell_type.rated_capacity_ah,
        limits.max_discharge_c_rate * cell_type.rated_capacity_ah,
    )


def _spread(name: str, values: Floats) -> dict[str, float]:
    return dict(zip((f"min_{name}", f"mean_{name}", f"max_{name}"), spread(values), strict=True))


def _soc_figures(soc: Floats) -> dict[str, float]:
    if not len(soc):
        return {}
    depths, counts = cycles.rainflow(soc)
    ends = {"first_soc": float(soc[0]), "last_soc": float(soc[-1])}
    return _spread("soc", soc) | ends | {"full_cycles": float(depths @ counts)}


def _cycle_parts(day: Day, hours: Floats, charge_ah: Floats, spans: Integers) -> dict[str, Floats]:
    return dict(zip(cycles.FIGURES, cycles.figures(day, hours, charge_ah, spans), strict=True))


def _event(event: Floats, time_us: Integers) -> dict[str, str | float]:
    return {
        "kind": breaches.KINDS[int(event[breaches.KIND])],
        "start_time": int(time_us[int(event[breaches.FIRST_ROW])]),
        "end_time": int(time_us[int(event[breaches.LAST_ROW])]),
        "samples": int(event[breaches.SAMPLES]),
        "value": float(event[breaches.VALUE]),
        "threshold": float(event[breaches.THRESHOLD]),
    }
