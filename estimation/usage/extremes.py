"""A pack's highest and lowest cell voltage and temperature, and its odometer."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from fleetgauge.estimation.sensors import without_false_temperatures
from fleetgauge.estimation.telemetry import Floats, Telemetry, read_only
from fleetgauge.estimation.usage.days import REST_C_RATE, Day

LOADED_C_RATE = 0.1
LEAST_ROWS = 5
# The mean cell lies between the extremes, but the pack's voltage may be read at another time.
MEAN_SLACK_V = 0.1


def believed(log: Telemetry, extras: Mapping[str, Floats]) -> dict[str, Floats]:
    """One day's `extras`, with NaN where the other signals contradict them."""
    kept = dict(extras)
    for end, sign in (("min", -1), ("max", 1)):
        if (volts := extras.get(f"{end}_cell_voltage_v")) is not None:
            possible = sign * (volts - log.voltage_v) > -MEAN_SLACK_V
            kept[f"{end}_cell_voltage_v"] = np.where(possible, volts, np.nan)
        if (celsius := extras.get(f"{end}_temperature_c")) is not None:
            checked = without_false_temperatures(replace(log, temperature_c=celsius))
            kept[f"{end}_temperature_c"] = np.asarray(checked.temperature_c)
    return kept


def at_extreme(day: Day, extras: Mapping[str, Floats], end: str) -> Day:
    """The day of a cell that had the pack's "min" or "max" throughout, as far as that is logged."""
    further = np.fmin if end == "min" else np.fmax
    volts, celsius = extras.get(f"{end}_cell_voltage_v"), extras.get(f"{end}_temperature_c")
    if volts is not None:
        day = day._replace(voltage_v=read_only(np.where(np.isnan(volts), day.voltage_v, volts)))
    if celsius is not None:
        day = day._replace(temperature_c=read_only(further(celsius, day.temperature_c)))
    return day


def day_figures(day: Day, extras: Mapping[str, Floats]) -> dict[str, float]:
    """Columns of `usage_daily`. Each is a median, so that a few bad readings do not move it."""
    if not extras:
        return {}
    unknown = np.full(len(day.time_s), np.nan)
    volts, kelvin = (
        extras.get(f"max_{name}", unknown) - extras.get(f"min_{name}", unknown)
        for name in ("cell_voltage_v", "temperature_c")
    )
    c_rate, km = np.abs(day.current_a) / day.rated_capacity_ah, extras.get("odometer_km", unknown)
    return {
        "rest_spread_v": _median(volts[c_rate < 2 * REST_C_RATE]),
        "load_spread_v": _median(volts[c_rate > LOADED_C_RATE]),
        "temperature_spread_k": _median(kelvin),
        "odometer_km": _median(km[np.isfinite(km)][-LEAST_ROWS:]),
    }


def _median(values: Floats) -> float:
    known = values[values >= 0]
    return float(np.median(known)) if len(known) >= LEAST_ROWS else np.nan
