"""Fit the compact electrode curves of `estimation/electrodes/materials.py` to measured half cells.

python -m benchmarks.accuracy.electrode_curves
"""

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import isotonic_regression

from testbed.datasets import data_folder

MEASUREMENTS = {
    "graphite": "graphite_kuecher_*",
    "silicon": "silicon_kunz_*",
    "lco": "lco_rieger2016",
    "nca": "nca_m35a_*",
    "nmc811": "nmc811_chen2020",
    "nmc622": "nmc_lgm36_*",
    "nmc111": "nmc111_*",
    "lfp": "lfp_haidi_*",
}
FILL = np.linspace(0, 1, 201)
MOST_KNOTS, CLOSE_V = 14, 0.002


def measured_v(pattern: str) -> np.ndarray:
    """The potential at `FILL`, midway between lithiation and delithiation where both are known."""
    curves = []
    for path in sorted((data_folder().parent / "ageing" / "half-cells").glob(f"{pattern}.csv")):
        fill, volts = np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
        curves.append(np.interp(FILL, (fill - fill[0]) / np.ptp(fill), volts))
    return isotonic_regression(np.mean(curves, axis=0), increasing=False).x


def knots(volts: np.ndarray) -> tuple[list[int], float]:
    """The points of a monotone spline, each added where the error is largest, and the RMS error."""
    chosen = [0, len(FILL) - 1]
    # On a steep end an error in volts is a negligible error in charge.
    weight = 1 / np.hypot(1, np.gradient(volts, FILL) / 2)
    while True:
        error_v = weight * np.abs(PchipInterpolator(FILL[chosen], volts[chosen])(FILL) - volts)
        if len(chosen) == MOST_KNOTS or error_v.max() < CLOSE_V:
            return chosen, float(np.sqrt(np.mean(error_v**2)))
        chosen = sorted([*chosen, int(error_v.argmax())])


if __name__ == "__main__":
    for name, pattern in MEASUREMENTS.items():
        volts = measured_v(pattern)
        chosen, error_v = knots(volts)
        print(f'    "{name}": (  # {1e3 * error_v:.1f} mV')
        for values in (FILL, volts):
            print(f"        {tuple(np.round(1000 * values[chosen]).astype(int).tolist())},")
        print("    ),")
