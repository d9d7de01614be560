"""What the health model remembers of a cell from one day to the next."""

import numpy as np

from fleetgauge.estimation.health.features import MEANS

_FIELDS = {
    "day": "the last day seen; NaN before the first",
    "first_day": "the first day of this life, which a replacement begins anew",
    "age_days": "the days in service before that; NaN if unknown",
    "model": "the tag of the last day's model",
    "informed": "1 once any data has said something of the capacity",
    # See `clock`.
    "calendar": "days since the first, weighted by temperature",
    "cycles": "full cycles since then, weighted by current and temperature",
    "warmth": "the last known factor for temperature",
    "expected": "the expected fade since the first day",
    "expected_before": "the expected fade before it",
    # See `changes`.
    "fit": "the last fitted capacity that was believed",
    "resistance": "the logarithm of the resistance then",
    "jump": "a leap of capacity that awaits a second day",
    "jump_day": "when it was seen",
    "gain": "the logarithm of the gain that the current sensor seems to have leapt to",
    "voltage_gain": "likewise of the voltage",
    "clipped_a": "the current at which the sensor last clipped",
    "clipped_day": "when it did",
    "fault": "the last of `sensors.FAULTS` that was found",
    "fault_day": "when it was",
    # See `observing`.
    "used_days": "the days with a load",
    "ratio": "the usable over the low-rate capacity",
    "deep_day": "the last day on which it came near empty",
    "bms_ah": "as in the evidence, summed with fading weights",
    "bms_swing": "likewise",
    "bms_expected": "the expected fade at which those sums stand",
    # See `reading`.
    "start": "how much less the cell held on its first days than the type's reference cells",
    "start_std": "its error",
    "start_gain": "the logarithm of the gain that its current sensor seemed to have then",
    # See `anchoring`.
    "test_day": "the day of the last test, or NaN",
    "test_expected": "the expected fade then",
    "test_cycles": "the cycles then",
    "disputed": "how far that test lay from the estimate, if too far to be chance",
    "referenced": "1 if that was a reference test",
    "vouched": "1 once any reference test has spoken for the cell",
    "charge_excess": "how much more the cell's whole charges read than its discharges",
    "compared": "the charge on which that was last seen",
    "scatter": "the variance of its capacity from one day's test to the next",
}
# `recent` is of `reading.without_seasons`, and `errors` and `covariance` are of `anchoring`.
STATE = np.dtype(
    [(name, "f8") for name in _FIELDS]
    + [("recent", "f8", 2), ("errors", "f8", 3), ("covariance", "f8", (3, 3)), ("means", MEANS)]
)
_UNKNOWN_AT_FIRST = (
    "day first_day age_days model fit resistance clipped_day fault_day deep_day test_day compared"
)


def new_cells(count: int) -> np.ndarray:
    """The states of cells that have not been seen."""
    cells = np.zeros(count, STATE)
    for name in _UNKNOWN_AT_FIRST.split():
        cells[name] = np.nan
    cells["warmth"] = 1.0
    return cells
