"""Telemetry that is quick to make in bulk: cells that drive six hours a day and charge at night."""

from datetime import UTC, datetime
from functools import lru_cache

import numpy as np
import polars as pl
from scipy.signal import lfilter

RATED_AH = 5.0
FIRST_DAY = datetime(2024, 3, 1, tzinfo=UTC)
SETTINGS = f"""
[cell_types.nmc]
chemistry = "nmc"
rated_capacity_ah = {RATED_AH}
min_voltage_v = 3.0
max_voltage_v = 4.2
"""
OCV_SOC = np.array([0, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 1])
OCV_V = np.array([3.0, 3.35, 3.46, 3.56, 3.65, 3.73, 3.87, 4.01, 4.09, 4.19])
R0_OHM, R1_OHM, TAU_S = 0.02, 0.012, 40.0
DRIVES_H = ((6, 8), (11, 13), (16, 18))
CHARGE_FROM_H, CHARGE_C_RATE, TAPER_S = 19, 0.4, 700.0
DISTINCT_LOADS = 16


def capacity_ah(cell: int, day: int) -> float:
    """The truth: cells start 0 to 9 % below the rating, and lose 0.02 % a day."""
    return RATED_AH * (1 - 0.01 * (cell % 10) - 0.0002 * day)


def cell_day(cell: int, day: int, step_s: int = 1) -> pl.DataFrame:
    """One cell's UTC day, with sensor noise and resolution. It starts and ends full."""
    load = (7 * cell + day) % DISTINCT_LOADS
    current_a, drawn_ah, polarization_v = _load(load, step_s)
    voltage_v = np.interp(1 - drawn_ah / capacity_ah(cell, day), OCV_SOC, OCV_V) + polarization_v
    time_s = np.arange(len(current_a)) * step_s
    noise = np.random.default_rng([cell, day]).standard_normal((3, len(time_s)), np.float32)
    start_us = int(FIRST_DAY.timestamp() + day * 86400) * 10**6
    return pl.select(
        cell_id=pl.lit(f"cell-{cell:05}"),
        timestamp=pl.Series(start_us + time_s * 10**6).cast(pl.Datetime("us", "UTC")),
        current_a=(current_a + 0.003 * noise[0]).round(3),
        voltage_v=(voltage_v + 0.0005 * noise[1]).round(4),
        temperature_c=(25 + 20 * np.abs(polarization_v) + 0.1 * noise[2]).round(1),
    )


@lru_cache(maxsize=DISTINCT_LOADS)
def _load(seed: int, step_s: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A day's current, the charge drawn so far, and the voltage that the load adds."""
    rng = np.random.default_rng(seed)
    time_s = np.arange(0, 86400, step_s)
    current_a = np.zeros(len(time_s))
    for start_h, stop_h in DRIVES_H:
        rows = np.flatnonzero((time_s >= 3600 * start_h) & (time_s < 3600 * stop_h))
        # The pedal moves about every 15 s, and now and then the car brakes.
        level = np.cumsum(rng.random(len(rows)) < step_s / 15)
        pedal = rng.gamma(1.0, 2.0, len(rows) + 1)[level]
        current_a[rows] = 1 - pedal / pedal.mean() * 2
    depth = rng.uniform(0.55, 0.78)
    current_a *= depth * RATED_AH * 3600 / -(current_a.sum() * step_s)
    elapsed_s = time_s - 3600 * CHARGE_FROM_H
    constant_s = depth / CHARGE_C_RATE * 3600 - TAPER_S
    charge = np.exp(-np.maximum(elapsed_s - constant_s, 0) / TAPER_S) * (elapsed_s >= 0)
    charge[charge < 0.03] = 0
    current_a -= charge * current_a.sum() / charge.sum()
    kept = np.exp(-step_s / TAU_S)
    polarization_v = R0_OHM * current_a + lfilter([R1_OHM * (1 - kept)], [1, -kept], current_a)
    return current_a, -np.cumsum(current_a) * step_s / 3600, polarization_v
