"""What one day of samples says about a cell's health, before any idea of ageing is applied.

The smoother writes a record for each cell and day. The health model reads only these records, so
it can be learnt and run again without the samples.
"""

import zlib
from collections.abc import Sequence

import numpy as np

from fleetgauge.estimation.cell_model import SOC_GRID, CellModel
from fleetgauge.estimation.telemetry import Floats

# The curve features come in four groups of POINTS: for discharge and for charge, the voltage at
# fixed depths below full, and then for both, the charge that passes between fixed voltages.
POINTS = 16
DEPTHS = 0.05 * np.arange(1, POINTS + 1)
FEATURES = 4 * POINTS
BY_DEPTH = np.arange(FEATURES) < 2 * POINTS
# A day's curve is its features, then the resistive drop that was taken off its discharges and its
# charges at these depths. The drops tell whether two days had the same load and temperature.
CURVE, DROP_DEPTHS = FEATURES + 2, (0.3, 0.5)
MID_SOC = (SOC_GRID >= 0.3) & (SOC_GRID <= 0.9)  # Where the correcting resistance is taken.
SLOW_POINTS = 100  # Of a slow, whole charge or discharge, evenly spaced from full to empty.

_AROUND_DEPTHS = DEPTHS[:, None] + np.linspace(-0.02, 0.02, 5)
_LEAST_LEVEL_STEP_V = 0.012  # On a plateau, closer levels would measure only the resistance.

_FIELDS = {
    "cycles": "equivalent full cycles: the larger of charge and discharge, over the rated capacity",
    "c_rate": "the mean current at which that charge passed",
    "cut_cycles": "the further cycles, had the runs that a gap cut short gone on",
    "temperature_c": "the mean over the logged hours",
    "fault": "what `sensors.check_day` found",
    "voltage_leap": "what `sensors.voltage_leap` found",
    "clipped_a": "the current at which the sensor clipped",
    "quality": "0 if no data has fixed the fitted capacity, 1 if earlier days did, 2 if this did",
    "fit": "the logarithm of the fitted low-rate capacity in Ah, on the model's SOC axis",
    "usable": "the logarithm of the fitted cell's usable capacity over its low-rate capacity",
    "pinned": "from 0 to 1: how well rests and changing loads tell resistance from capacity",
    "unseen": "from 0 to 1: how far the cell stayed from empty",
    "discharge_test": "the logarithm of the usable capacity in Ah that whole discharges showed",
    "discharge_test_std": "its error",
    "charge_test": "the same for whole charges",
    "charge_test_std": "its error",
    "test_s": "seconds after midnight at which the day's last test ended",
    "bms_ah": "the charge of the runs in which the BMS gave its SOC, summed with weights",
    "bms_swing": "the change of that SOC, summed with the same weights",
    "resistance_ohm": "see the table soh",
    "resistance_std_ohm": "its error",
    "offset_a": "the current sensor's offset",
    "offset_std_a": "its error",
    "mean_voltage_v": "of a discharge at the reference rate",
    "mean_voltage_std_v": "its error",
    "charge_voltage_v": "the mean voltage of a charge at the reference rate",
    "power_w": "see the table soh",
    "slow_c_rate": "the mean current of the slow curve, positive for a charge",
    "model": "`model_tag` of the model that the features were taken with",
}
EVIDENCE = np.dtype(
    [(name, "<f4") for name in _FIELDS] + [("span", "<f4", 4), ("curve", "<f4", CURVE)]
)
"""One cell's day. NaN marks what the day did not show. `span` is the day's most telling one, as
`chemistry.capacity_from_span` takes it."""

# The record of format 2. Days whose raw rows have expired keep it for good.
_FORMAT_2_FIELDS = """cycles quality fit fit_std fit_floor usable usable_before pinned unseen
    discharge_test discharge_test_std charge_test charge_test_std test_s clipped_a resistance_ohm
    resistance_std_ohm offset_a offset_std_a mean_voltage_v mean_voltage_std_v charge_voltage_v
    power_w slow_c_rate model"""
_FORMAT_2 = np.dtype([(n, "<f4") for n in _FORMAT_2_FIELDS.split()] + [("curve", "<f4", CURVE)])


def blank_evidence(days: int) -> np.ndarray:
    """Records that show nothing."""
    return np.full(days * EVIDENCE.itemsize // 4, np.nan, "<f4").view(EVIDENCE)


def read_evidence(stored: Sequence[bytes]) -> np.ndarray:
    """Stored records of any format, which their length tells."""
    records, sizes = blank_evidence(len(stored)), np.array([len(own) for own in stored])
    for layout in (EVIDENCE, _FORMAT_2):
        rows = np.flatnonzero(sizes == layout.itemsize)
        found = np.frombuffer(b"".join(stored[row] for row in rows.tolist()), layout)
        for name in set(layout.names or ()) & set(EVIDENCE.names or ()):
            records[name][rows] = found[name]
    return records


def model_tag(model: CellModel) -> float:
    """A number that tells models apart. Features taken with two models cannot be compared."""
    return float(zlib.crc32(np.round(model.table, 4).astype("<f4").tobytes()) % 2**24)


def voltage_levels(model: CellModel) -> Floats:
    """The falling voltages between which charge is counted: every 5 % of the young curve."""
    steps_v = _LEAST_LEVEL_STEP_V * np.arange(POINTS + 1)
    return np.minimum.accumulate(model.ocv(np.linspace(0.95, 0.15, POINTS + 1)) + steps_v) - steps_v


def curve_features(
    depth: Floats, volts: Floats, levels_v: Floats, *, charging: bool, from_full: bool
) -> Floats:
    """The features of one charge or discharge, whose voltage is corrected for resistance.

    `depth` rises, in units of the young capacity. Its origin is arbitrary unless `from_full`.
    """
    groups = np.full((2, 2, POINTS), np.nan)
    if from_full:
        at_depths = np.interp(_AROUND_DEPTHS, depth, volts, np.nan, np.nan)
        groups[0, int(charging)] = at_depths.mean(axis=1)
    # Sorting the voltages makes the curve monotone, whatever its noise.
    at_levels = np.interp(levels_v, np.sort(volts), depth[::-1], np.nan, np.nan)
    groups[1, int(charging)] = np.diff(at_levels)
    return groups.ravel()
