"""Read the SOC of a parked cell from its voltage alone, from which self-discharge follows."""

import numpy as np

from fleetgauge.estimation import cell_model as cm
from fleetgauge.estimation.cell_model import CellModel
from fleetgauge.estimation.telemetry import DAYS_PER_MONTH, Flags, Floats
from fleetgauge.estimation.usage.days import Day

# How far a day's mean voltage moves with no loss of charge: sensor drift, the last of the
# relaxation, and the entropic effect of a few kelvin.
REST_ERROR_V = 0.002
VAGUEST_PER_MONTH = 0.05  # A vaguer self-discharge is given only if it is twice its error.
SLOPE_SPAN = 0.02  # The OCV's slope is taken over this much SOC on each side.


def parked_soc(day: Day, model: CellModel) -> tuple[float, float]:
    """The SOC at the day's mean voltage, and the error that differs from day to day."""
    # One temperature's curve serves all days, or its error would be taken for self-discharge.
    ocv_v = np.maximum.accumulate(model.ocv(cm.SOC_GRID))
    soc = float(np.interp(day.voltage_v.mean(), ocv_v, cm.SOC_GRID))
    below_v, above_v = np.interp([soc - SLOPE_SPAN, soc + SLOPE_SPAN], cm.SOC_GRID, ocv_v)
    if not cm.SOC_GRID[0] < soc < cm.SOC_GRID[-1] or above_v <= below_v:
        return np.nan, np.nan
    return soc, float(REST_ERROR_V * 2 * SLOPE_SPAN / (above_v - below_v))


def self_discharge(
    days: Floats, rests: Floats, loss: Floats, drain: Floats, soc_std: Floats
) -> tuple[Floats, Floats, Flags]:
    """The SOC lost in a month, its error, and whether it is worth giving.

    `loss`, the logged `drain` and `soc_std` are means over the parked `days`. Only the two ends of
    each of the `rests` add an error. A logged drain may be real, or a sensor's offset.
    """
    in_doubt = np.fmax(np.fmin(drain, loss), 0)
    std = DAYS_PER_MONTH * np.sqrt(2 * rests * (soc_std / days) ** 2 + in_doubt**2)
    rate = DAYS_PER_MONTH * loss
    return rate, std, std < np.fmax(VAGUEST_PER_MONTH, rate / 2)
