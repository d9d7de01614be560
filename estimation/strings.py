"""Each cell of a series string, as its difference from the string's mean cell.

    v_i - v = OCV(soc + charge_i + slope_i (soc - 0.5)) - OCV(soc) + ohms_i current + offset_i

This is the delta half of a bar-delta filter (Plett, 2009). The current sensor's errors and most of
the model's are the same for all cells, and cancel. A Kalman filter takes one step a day.
"""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from fleetgauge.estimation.cell_model import SOC_GRID, SOC_STEP, CellModel
from fleetgauge.estimation.jit import record_type
from fleetgauge.estimation.telemetry import Floats
from fleetgauge.estimation.usage.days import REST_C_RATE

CHARGE, SLOPE, OHMS, OFFSET = range(4)  # OHMS is in volts at 1C.
DELTA = record_type("day", mean=OFFSET, covariance=(OFFSET, OFFSET))
"""What is known of one cell's difference."""
# How far cells differ at first sight, and how far that moves in a day.
FIRST_STD = np.array([0.05, 0.03, 0.02])
DAILY_STD = np.array([0.007, 0.001, 0.0005])
# A channel's offset is not carried from day to day, or it would soak up the model's errors.
OFFSET_STD_V = 0.002
RIPPLE_SOC = 0.025  # Finer wiggles of a learnt curve are mostly its errors.
ROWS_A_DAY, INDEPENDENT_ROWS = 240, 20  # Neighbouring rows repeat each other's errors.
LEAST_NOISE_V, ROUNDS = 0.001, 4
CURVE_DOUBT = 0.12  # The share by which the slope of the OCV may be off.
LEAST_CAPACITY_STD = 0.005


class Apart(NamedTuple):
    """Columns of `cell_differences`: each cell less the median one. The SOC is at half charge."""

    soc: Floats
    soc_std: Floats
    capacity: Floats
    capacity_std: Floats
    resistance_ohm: Floats
    resistance_std_ohm: Floats
    rest_voltage_v: Floats


def new_deltas(count: int) -> np.ndarray:
    deltas = np.zeros(count, DELTA)
    deltas["day"], deltas["covariance"] = np.nan, np.diag(FIRST_STD**2)
    return deltas


def mean_voltage(volts: Floats) -> Floats:
    """Of a row for each cell. A cell that lacks a reading keeps its usual distance meanwhile."""
    mean_v = volts.mean(axis=0)
    if (holed := np.isnan(mean_v)).any():
        some = np.ma.masked_invalid(volts[:, :: volts.shape[1] // ROWS_A_DAY + 1])
        usual_v = (some - some.mean(axis=0)).mean(axis=1).filled(0.0)
        mean_v[holed] = np.nanmean(volts[:, holed] - usual_v[:, None], axis=0)
    return mean_v


def take_day(
    deltas: np.ndarray, model: CellModel, day: int, soc: Floats, c_rate: Floats, apart_v: Floats
) -> Apart:
    """Advance `deltas` by a day's rows. `apart_v` has a row for each cell, and may hold NaN."""
    elapsed = np.nan_to_num(day - deltas["day"])[:, None, None]
    prior = np.tile(np.eye(4) / OFFSET_STD_V**2, (len(deltas), 1, 1))
    covariance = deltas["covariance"] + elapsed * np.diag(DAILY_STD**2)
    prior[:, :OFFSET, :OFFSET] = np.linalg.inv(covariance)
    before = np.c_[deltas["mean"], np.zeros(len(deltas))]
    known, apart_v = np.isfinite(apart_v), np.nan_to_num(apart_v)
    curve_v, mean = gaussian_filter1d(model.ocv(SOC_GRID), RIPPLE_SOC / SOC_STEP), before.copy()
    slope_v, mean_ocv_v = np.gradient(curve_v, SOC_GRID), np.interp(soc, SOC_GRID, curve_v)
    terms, information = np.ones((*apart_v.shape, 4)), prior
    terms[..., OHMS] = c_rate
    for _ in range(ROUNDS if len(soc) else 0):
        own = soc + mean[:, [CHARGE]] + mean[:, [SLOPE]] * (soc - 0.5)
        terms[..., CHARGE] = np.interp((own + soc) / 2, SOC_GRID, slope_v)
        terms[..., SLOPE] = terms[..., CHARGE] * (soc - 0.5)
        by_charge_v = np.interp(own, SOC_GRID, curve_v) - mean_ocv_v
        misses = apart_v - by_charge_v - mean[:, [OHMS]] * c_rate - mean[:, [OFFSET]]
        # A logger reads its cells in turn, so some rows scatter far more than others.
        variance = np.mean(misses**2 * known, axis=0) + LEAST_NOISE_V**2
        variance = variance + (CURVE_DOUBT * by_charge_v) ** 2 + misses**2 / 4
        weighted = (terms * (known / variance)[..., None]).mT * min(INDEPENDENT_ROWS / len(soc), 1)
        information = prior + weighted @ terms
        pull = weighted @ misses[..., None] + prior @ (before - mean)[..., None]
        mean += np.linalg.solve(information, pull)[..., 0]
    deltas["day"], deltas["mean"] = day, mean[:, :OFFSET]
    deltas["covariance"] = np.linalg.inv(information)[:, :OFFSET, :OFFSET]

    mean, std = mean - np.median(mean, axis=0), np.sqrt(deltas["covariance"].diagonal(0, 1, 2))
    # A wrong slope of the OCV makes a fixed offset of charge seem to change with the SOC.
    doubt = CURVE_DOUBT * mean[:, CHARGE]
    resting = known & (np.abs(c_rate) < 2 * REST_C_RATE)
    with np.errstate(invalid="ignore"):
        rest_v = (apart_v * resting).sum(axis=1) / resting.sum(axis=1)
    return Apart(
        mean[:, CHARGE],
        np.hypot(std[:, CHARGE], doubt),
        np.expm1(-mean[:, SLOPE]),
        np.sqrt(std[:, SLOPE] ** 2 + (2 * doubt) ** 2 + LEAST_CAPACITY_STD**2),
        mean[:, OHMS] / model.rated_capacity_ah,
        std[:, OHMS] / model.rated_capacity_ah,
        rest_v - (np.nanmedian(rest_v) if resting.any() else 0.0),
    )


def own_soc(soc: Floats, soc_apart: Floats, capacity_apart: Floats) -> Floats:
    """A cell's SOC when the mean cell has `soc`."""
    return 0.5 + (soc - 0.5) / (1 + capacity_apart) + soc_apart
