"""What is assumed of a chemistry until its telemetry says more."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.interpolate import PchipInterpolator

from fleetgauge.estimation.telemetry import CellSpec, Floats

_SOC = (-0.15, -0.05, 0.0, 0.03, 0.06, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97, 1.0, 1.1)
DROP_ERROR = 0.25  # The share of a resistive drop that its correction may miss.


@dataclass(frozen=True)
class Chemistry:
    """A typical cell with a graphite anode.

    `hysteresis_v` is half the gap between the rest voltages after charge and after discharge.
    `curve_std_v` is how far a make's curve usually lies from this one, and `spread_v` how far the
    outer makes' do.
    """

    ocv_v: tuple[float, ...]
    hysteresis_v: float
    curve_std_v: float
    spread_v: float


# fmt: off
CHEMISTRIES = {
    "nca": Chemistry((1.5, 2.4, 3.00, 3.20, 3.29, 3.36, 3.47, 3.55, 3.61, 3.68, 3.78, 3.87, 3.96,
                      4.06, 4.13, 4.18, 4.40), 0.003, 0.03, 0.06),
    "nmc": Chemistry((1.5, 2.4, 3.00, 3.30, 3.42, 3.47, 3.55, 3.61, 3.65, 3.70, 3.79, 3.88, 3.97,
                      4.07, 4.15, 4.19, 4.35), 0.003, 0.03, 0.06),
    "lco": Chemistry((1.5, 2.4, 3.00, 3.45, 3.63, 3.68, 3.73, 3.77, 3.79, 3.83, 3.88, 3.94, 4.01,
                      4.09, 4.16, 4.19, 4.35), 0.003, 0.03, 0.04),
    "lfp": Chemistry((1.2, 1.8, 2.40, 2.90, 3.10, 3.20, 3.24, 3.275, 3.29, 3.295, 3.30, 3.32, 3.333,
                      3.338, 3.35, 3.50, 4.20), 0.012, 0.012, 0.03),
}
# fmt: on


def typical_ocv(spec: CellSpec, soc: Floats) -> Floats:
    """The chemistry's curve, stretched so that SOC 1 is a charge to the cell's `max_voltage_v`."""
    curve = PchipInterpolator(_SOC, CHEMISTRIES[spec.chemistry].ocv_v)
    if spec.chemistry == "lfp":  # Its top is so steep that the limit makes no difference.
        return curve(soc)
    fine = np.linspace(0.5, 1.5, 201)
    last_slope = (curve(1.0) - curve(0.9)) / 0.1
    extended = curve(np.minimum(fine, 1.0)) + last_slope * np.maximum(fine - 1.0, 0.0)
    full = float(np.interp(spec.max_voltage_v - 0.012, extended, fine))
    return curve(np.minimum(soc * full, 1.0)) + last_slope * np.maximum(soc * full - 1.0, 0.0)


def share_below_usual_top(spec: CellSpec) -> float:
    """The share of a typical cell's capacity that a charge to `max_voltage_v` reaches."""
    if spec.chemistry == "lfp":
        return 1.0
    curve_v = CHEMISTRIES[spec.chemistry].ocv_v
    return min(float(np.interp(spec.max_voltage_v - 0.01, curve_v, _SOC)), 1.0)


def capacity_from_span(spec: CellSpec, spans: Floats) -> tuple[Floats, Floats]:
    """The logarithm of the low-rate capacity, and its error, for each row of `spans`.

    A span is the charge counted between two voltages: Ah, the lower and the upper voltage less
    their resistive drop, and that drop. Its share of the whole is read off a spread of curves.
    The error is about 2 % from full to the knee, and 15 % or more in a window.
    """
    span_ah, low_v, high_v, drop_v = spans.T
    soc, curves_v = _spread_of_curves(spec)
    wrong_v = np.outer([-DROP_ERROR, DROP_ERROR], drop_v)
    ends_v = np.array([high_v - wrong_v, low_v + wrong_v])
    socs = np.array([np.interp(ends_v, volts, soc) for volts in curves_v])
    shares = (socs[:, 0] - socs[:, 1]).reshape(2 * len(curves_v), -1)
    logs = np.log(np.maximum(shares, 0.01))
    share = np.exp(mean := logs.mean(axis=0))
    floor = 0.2 * np.abs(1 - share) + 0.01 / share
    return np.log(span_ah) - mean, np.hypot(logs.std(axis=0), floor)


@lru_cache(maxsize=16)
def _spread_of_curves(spec: CellSpec) -> tuple[Floats, Floats]:
    """The typical curve, raised, lowered and tilted by the chemistry's `spread_v`."""
    soc = np.linspace(0, 1, 201)
    # Makes differ least at full, and most near empty, where silicon lowers the curve.
    size_v = CHEMISTRIES[spec.chemistry].spread_v * (1 - 0.8 * soc**4 + 2 * np.exp(-soc / 0.15))
    bends_v = [size_v * (a + b * np.cos(np.pi * soc)) for a in (-1, 0, 1) for b in (-0.5, 0.5)]
    return soc, np.maximum.accumulate(typical_ocv(spec, soc) + np.array(bends_v), axis=1)
