"""The potentials of common electrode materials against lithium.

Each curve is a monotone spline that `benchmarks/accuracy/electrode_curves.py` fitted to a
published half cell, to within 2 mV RMS. docs/health.md credits the measurements.
"""

import numpy as np
from scipy.interpolate import PchipInterpolator

from fleetgauge.estimation.telemetry import Floats

# How full of lithium an electrode is: 0 and 1 are the ends of its measured window.
FILL = np.linspace(-0.2, 1.2, 561)

# Each material's knots: the fill in thousandths, and the potential in millivolts.
_KNOTS = {
    "graphite": (
        (0, 10, 15, 30, 60, 75, 115, 175, 285, 485, 610, 860, 965, 1000),
        (1297, 599, 516, 368, 226, 216, 206, 166, 131, 122, 93, 85, 70, 16),
    ),
    "silicon": (
        (0, 10, 25, 45, 75, 115, 180, 305, 440, 640, 785, 925, 990, 1000),
        (1495, 1113, 934, 781, 646, 544, 465, 385, 329, 226, 176, 117, 46, 25),
    ),
    "lco": (
        (0, 30, 70, 180, 240, 415, 615, 770, 875, 920, 970, 985, 990, 1000),
        (4391, 4336, 4268, 4149, 4090, 3968, 3901, 3887, 3859, 3818, 3709, 3658, 3628, 3409),
    ),
    "nca": (
        (0, 15, 45, 150, 255, 345, 525, 710, 785, 870, 930, 970, 990, 1000),
        (4299, 4237, 4192, 4150, 4028, 3961, 3792, 3672, 3630, 3564, 3526, 3478, 3390, 3012),
    ),
    "nmc811": (
        (0, 15, 35, 70, 140, 180, 250, 315, 370, 515, 710, 750, 870, 1000),
        (4400, 4331, 4251, 4198, 4167, 4130, 4047, 3995, 3933, 3784, 3666, 3634, 3569, 3523),
    ),
    "nmc622": (
        (0, 15, 45, 140, 240, 355, 515, 675, 835, 935, 970, 990, 995, 1000),
        (4298, 4247, 4202, 4150, 4038, 3935, 3785, 3697, 3596, 3537, 3496, 3382, 3327, 3003),
    ),
    "nmc111": (
        (0, 55, 145, 245, 420, 600, 700, 880, 930, 950, 975, 990, 1000),
        (4299, 4199, 4071, 3965, 3837, 3753, 3718, 3649, 3599, 3558, 3436, 3199, 2526),
    ),
    "lfp": (
        (0, 10, 15, 20, 75, 290, 735, 965, 985, 990, 1000),
        (3809, 3456, 3439, 3435, 3431, 3429, 3421, 3419, 3391, 3368, 2953),
    ),
}
# The lithium that a positive material still holds at fill 0, as a stoichiometry.
RESIDUAL_LITHIUM = {
    "lco": 0.4,
    "nca": 0.25,
    "nmc811": 0.25,
    "nmc622": 0.3,
    "nmc111": 0.4,
    "lfp": 0.0,
}
# The positive materials that a chemistry's name may stand for.
POSITIVES = {
    "lco": ("lco", "nmc111"),
    "nca": ("nca", "nmc811"),
    "nmc": ("nmc811", "nmc622", "nmc111"),
    "lfp": ("lfp",),
}
# Beyond its window an electrode has next to no capacity.
_LEAST_END_SLOPE_V = 2.0


def potential_v(material: str) -> Floats:
    """A material's potential at `FILL`."""
    fill, volts = np.array(_KNOTS[material]) / 1000
    first, last = np.maximum(-(np.diff(volts) / np.diff(fill))[[0, -1]], _LEAST_END_SLOPE_V)
    inside = PchipInterpolator(fill, volts)(np.clip(FILL, 0, 1))
    return inside + first * np.maximum(-FILL, 0) - last * np.maximum(FILL - 1, 0)


_GRAPHITE_V, _SILICON_V = potential_v("graphite"), potential_v("silicon")
_BLEND_V = np.unique(np.r_[_GRAPHITE_V, _SILICON_V])
_FILL_AT_V = [np.interp(_BLEND_V, own[::-1], FILL[::-1]) for own in (_GRAPHITE_V, _SILICON_V)]


def negative_v(silicon: float) -> Floats:
    """Graphite with a share of its capacity in silicon. Both are at one potential."""
    fill = (1 - silicon) * _FILL_AT_V[0] + silicon * _FILL_AT_V[1]
    return np.interp(FILL, fill[::-1], _BLEND_V[::-1])
