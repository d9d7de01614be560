"""Each method's rate through `estimate_cell`, against filterpy on a three-state battery model."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter, MerweScaledSigmaPoints, UnscentedKalmanFilter

from benchmarks.output import show
from fleetgauge.estimation.cell_model import SOC_GRID
from fleetgauge.estimation.methods.registry import METHODS
from fleetgauge.estimation.pipeline import estimate_cell
from fleetgauge.estimation.telemetry import Floats, Telemetry
from testbed.datasets import PF_SPEC
from testbed.known_cells import mixed_cycle_model

REPEATS, FILTERPY_ROWS, DAY_ROWS = 7, 1500, 86_400
KEPT = np.array([1.0, np.exp(-1 / 10), np.exp(-1 / 250)])
DRIVEN = np.array([1 / (2.9 * 3600), *(1 - KEPT[1:])])
R0_OHM, R1_OHM, R2_OHM = 0.025, 0.01, 0.02


def rate(run: Callable[[], object], samples: int) -> float:
    """Samples per second of CPU time, in the best of several runs."""
    seconds = []
    for _ in range(REPEATS):
        start = time.process_time()
        run()
        seconds.append(time.process_time() - start)
    return samples / min(seconds)


def _voltage(state: Floats, current_a: float, ocv_v: Floats) -> Floats:
    drop_v = R0_OHM * current_a + R1_OHM * state[1] + R2_OHM * state[2]
    return np.array([np.interp(state[0], SOC_GRID, ocv_v) + drop_v])


def filterpy_ekf(log: Telemetry, ocv_v: Floats) -> None:
    slopes_v = np.gradient(ocv_v, SOC_GRID)
    ekf = ExtendedKalmanFilter(3, 1)
    ekf.x, ekf.F, ekf.B = np.array([0.9, 0, 0]), np.diag(KEPT), DRIVEN
    ekf.P, ekf.Q, ekf.R = 0.01 * np.eye(3), 1e-9 * np.eye(3), 0.2 * np.eye(1)

    def gradient(state: Floats) -> Floats:
        return np.array([[np.interp(state[0], SOC_GRID, slopes_v), R1_OHM, R2_OHM]])

    for current_a, voltage_v in zip(log.current_a, log.voltage_v, strict=True):
        ekf.predict(current_a)
        ekf.update(voltage_v, gradient, _voltage, hx_args=(current_a, ocv_v))


def filterpy_ukf(log: Telemetry, ocv_v: Floats) -> None:
    def move(state: Floats, step_s: float, current_a: float) -> Floats:
        return KEPT * state + DRIVEN * current_a

    ukf = UnscentedKalmanFilter(3, 1, 1.0, _voltage, move, MerweScaledSigmaPoints(3, 1, 2, 0))
    ukf.x = np.array([0.9, 0, 0])
    ukf.P, ukf.Q, ukf.R = 0.01 * np.eye(3), 1e-9 * np.eye(3), 0.2 * np.eye(1)
    for current_a, voltage_v in zip(log.current_a, log.voltage_v, strict=True):
        ukf.predict(current_a=current_a)
        ukf.update(voltage_v, current_a=current_a, ocv_v=ocv_v)


def measure(data: Path, folder: Path) -> None:
    """The load is one day at 1 s: the drive cycle over and over, with a gap for each recharge."""
    model, tests = mixed_cycle_model(data)
    cycle = max(tests, key=lambda test: len(test.log)).every(1)
    repeat, row = np.divmod(np.arange(DAY_ROWS), len(cycle.log))
    log = cycle.log[row]
    log = Telemetry(np.arange(DAY_ROWS) + 3600.0 * repeat, *list(vars(log).values())[1:])
    short, ocv_v = cycle.log[:FILTERPY_ROWS], model.cell.ocv(SOC_GRID)
    extended = rate(partial(filterpy_ekf, short, ocv_v), FILTERPY_ROWS)
    unscented = rate(partial(filterpy_ukf, short, ocv_v), FILTERPY_ROWS)
    rates = {"filterpy's EKF": extended, "filterpy's UKF": unscented}
    for method in METHODS:
        rates[method] = rate(partial(estimate_cell, log, PF_SPEC, model, method=method), DAY_ROWS)
    show(
        "Speed on one core",
        ("method", "million samples a second", "× filterpy's EKF"),
        ((name, f"{own / 1e6:.3g}", f"{own / extended:.3g}") for name, own in rates.items()),
    )
