"""The rows that say how a cell was used."""

import numpy as np

from fleetgauge.estimation.sensors import without_false_temperatures
from fleetgauge.estimation.telemetry import Floats, Integers, read_only
from fleetgauge.estimation.usage import breaches, cycles, extremes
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
from fleetgauge.flows.result_rows import EstimatedDays, ResultRows
from fleetgauge.schemas.cell_type import CellType

_OF_THE_LOWEST = ("deep_discharge", "cold_charging")


def add_usage_rows(rows: ResultRows, days: EstimatedDays) -> None:
    """Add to `usage_daily`, `exposure_daily`, `cycle_parts` and `limit_events`."""
    log, track, limits = days.log, days.estimate.soc, limits_of(days.cell_type)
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
        extras = extremes.believed(own, {name: v[span] for name, v in days.extras.items()})
        row |= track_figures(temperature_c[at], soc) | extremes.day_figures(day, extras)
        if track.soc_std is not None:
            row["soc_std"] = spread(track.soc_std[tracked].astype(float))[1]
        if own.bms_soc is not None:
            row["bms_error"] = spread(own.bms_soc[at] - soc)[1]
        if is_parked(day):
            row["parked_soc"], row["parked_soc_std"] = parked_soc(day, days.model.cell)
        rows.add_row("usage_daily", row)

        add_exposure(rows, labels, exposure(day, hours, at, soc))
        if len(spans := cycles.half_cycles(day, charge_ah)):
            parts = _cycle_parts(day, hours, charge_ah, spans)
            ends = np.interp(spans, at, soc) if len(at) else np.full(spans.shape, np.nan)
            parts |= {"start_soc": ends[:, 0], "end_soc": ends[:, 1]}
            times = {"start_time": time_us[spans[:, 0]], "end_time": time_us[spans[:, 1]]}
            rows.add_arrays("cycle_parts", labels, {**parts, **times})
        for end in ("min", "max") if extras else ("",):
            for event in breaches.breaches(extremes.at_extreme(day, extras, end), limits):
                if not end or (end == "min") == (
                    breaches.KINDS[int(event[breaches.KIND])] in _OF_THE_LOWEST
                ):
                    rows.add_row("limit_events", labels | _event(event, time_us))


def add_exposure(rows: ResultRows, labels: dict, bands: tuple[Floats, Floats, Floats]) -> None:
    names = ("soc_from", "temperature_from_c", "hours")
    rows.add_arrays("exposure_daily", labels, dict(zip(names, bands, strict=True)))


def limits_of(cell_type: CellType) -> OperatingLimits:
    limits = cell_type.limits
    return OperatingLimits(
        cell_type.min_voltage_v - limits.deep_discharge_margin_v,
        cell_type.max_voltage_v + limits.over_voltage_margin_v,
        limits.min_temperature_c,
        limits.max_temperature_c,
        limits.min_charge_temperature_c,
        limits.max_charge_temperature_c,
        limits.max_charge_c_rate * cell_type.rated_capacity_ah,
        cell_type.max_discharge_a,
    )


def _spread(name: str, values: Floats) -> dict[str, float]:
    return dict(zip((f"min_{name}", f"mean_{name}", f"max_{name}"), spread(values), strict=True))


def track_figures(temperature_c: Floats, soc: Floats) -> dict[str, float]:
    """The columns of `usage_daily` that follow from the rows with a SOC."""
    if not len(soc):
        return {}
    depths, counts = cycles.rainflow(soc)
    ends = {"first_soc": float(soc[0]), "last_soc": float(soc[-1])}
    return (
        _spread("temperature_c", temperature_c)
        | _spread("soc", soc)
        | ends
        | {"full_cycles": float(depths @ counts)}
    )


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
