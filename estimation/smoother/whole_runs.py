"""Capacity tests that the telemetry holds: charge counted from full to the cut-off, or back."""

import math
from typing import NamedTuple

import numpy as np

from fleetgauge.estimation.evidence import SLOW_POINTS
from fleetgauge.estimation.jit import kernel
from fleetgauge.estimation.smoother.runs import (
    CHARGE,
    CORRECTED,
    CURRENT,
    TEMPERATURE,
    TIME,
    VOLTAGE,
    Run,
    RunFinder,
    median,
)
from fleetgauge.estimation.telemetry import SECONDS_PER_HOUR, Floats, read_only

AT_CUTOFF_V = 0.015
# A run may stop this much SOC short of the cut-off, or start this much above empty.
SHORT_OF_CUTOFF, ABOVE_EMPTY = 0.02, 0.045
UNRELAXED_V = 0.08  # A charge may begin this far under the voltage that the cell would rest at.
CONVERSION_DOUBT = 0.4  # Of the step from a test's own rate and temperature to the reference ones.
NEAR_CUTOFF_V = 0.6
GLITCH_V = 0.3  # A low sample after which the voltage leaps this far under load is a bad reading.
# A test ends on a steady load: over this last charge, the current stays within this share.
FINAL_CHARGE, STEADY_SHARE = 0.08, 0.1
LONGEST_TEST_H = 72.0
# Relative errors: of any count, of a full charge that was not logged, and of a charge, which
# starts wherever the last discharge stopped.
COUNT_STD, UNSEEN_FULL_STD, CHARGE_STD = 0.003, 0.007, 0.005
COUNT_STD_PER_HOUR = 0.0002  # A sensor's offset that the fit cannot find.
SLOW_C_RATE = 0.55  # A faster curve is too blurred to show the electrodes.


class WholeRun(NamedTuple):
    """`charge` is a share of the rated capacity, and `std` its relative error.

    `c_rate` and `temperature_c` are those at the empty end.
    """

    charge: float
    std: float
    c_rate: float
    temperature_c: float
    mean_voltage_v: float
    end_s: float
    run: Run


def whole_run(run: Run, finder: RunFinder, empty_soc: float, offset: float) -> WholeRun | None:
    """The run as a test, if it spans the whole range. `offset` is the sensor's, as a C-rate."""
    if np.isnan(run.full):
        return None
    end = _start_of_charge(run, finder, empty_soc) if run.charging else _cutoff(run, finder)
    if end is None:
        return None
    empty, end_s, std = end
    charge = run.full - empty
    span, seconds, c_rate, temperature_c, mean_v = _summary(run.points, empty)
    hours = (seconds if run.charging else end_s - run.full_s) / SECONDS_PER_HOUR
    if np.isnan(c_rate) or charge < 2 * FINAL_CHARGE or hours > LONGEST_TEST_H:
        return None
    drift = hours * math.hypot(COUNT_STD_PER_HOUR, 0.5 * offset) / charge
    std = math.hypot(std, COUNT_STD, drift, 0.0 if run.seen else UNSEEN_FULL_STD)
    mean_v = mean_v if span > 0.9 * charge else np.nan
    return WholeRun(charge, std, c_rate, temperature_c, mean_v, end_s, run)


def slow_curve(test: WholeRun) -> Floats | None:
    """A slow, steady test's charge, then its corrected voltage at even steps from full to empty."""
    points = test.run.points
    current = np.abs(points[:, CURRENT])
    steady = np.mean(np.abs(current / abs(test.c_rate) - 1) < STEADY_SHARE) > 0.75
    if abs(test.c_rate) > SLOW_C_RATE or not steady or np.isnan(test.mean_voltage_v):
        return None
    charge = test.run.full - test.run.start_charge if test.run.charging else test.charge
    depth = (test.run.full - points[:, CHARGE]) / charge
    order = depth.argsort()
    steps = (np.arange(SLOW_POINTS) + 0.5) / SLOW_POINTS
    return np.r_[charge, np.interp(steps, depth[order], points[order, CORRECTED])]


def _cutoff(run: Run, finder: RunFinder) -> tuple[float, float, float] | None:
    """The charge and time at which a discharge met the lowest voltage, and the error of that."""
    cutoff_v, points = finder.spec.min_voltage_v, run.points
    volts, current_a = read_only(run.samples.voltage_v), read_only(run.samples.current_a)
    row = max(_cutoff_row(volts, current_a, float(cutoff_v)), 0)
    if not len(final_a := current_a[:row][run.charge[:row] < run.charge[row] + FINAL_CHARGE]):
        return None
    # Under a changing load it is a pulse that meets the limit, and the cell is not empty.
    usual_a = median(final_a)
    unsteady = np.abs(final_a - usual_a).mean() > -STEADY_SHARE * usual_a
    if unsteady or current_a[row] < (1 + 2 * STEADY_SHARE) * usual_a:
        return None
    drop_v = np.interp(
        run.samples.time_s[row], points[:, TIME], points[:, CORRECTED] - points[:, VOLTAGE]
    )
    short = max(finder.soc_of(volts[row] + drop_v) - finder.soc_of(cutoff_v + drop_v), 0.0)
    if short > SHORT_OF_CUTOFF:
        return None
    return run.charge[row] - short, run.samples.time_s[row], short


def _start_of_charge(run: Run, finder: RunFinder, empty_soc: float) -> tuple[float, ...] | None:
    """The charge at which a charge to full began, if that was empty, with its end and error."""
    lowest, highest = (finder.soc_of(run.start_v + v) - empty_soc for v in (0.0, UNRELAXED_V))
    if run.full_s != run.points[-1, TIME] or not highest < ABOVE_EMPTY:
        return None
    # A slow discharge goes deeper than a standard test, and that part does not count.
    deeper = max(-highest, 0.0)
    doubt = np.hypot(max(lowest, 0.0) / 3, CONVERSION_DOUBT * deeper)
    return run.start_charge + deeper, run.full_s, np.hypot(CHARGE_STD, doubt)


@kernel
def _cutoff_row(volts: Floats, current_a: Floats, cutoff_v: float) -> int:
    """The row at which a discharge first came nearest the cut-off, or -1."""
    found, lowest_v = -1, np.inf
    for row in range(len(volts)):
        if volts[row] <= cutoff_v + NEAR_CUTOFF_V and current_a[row] < 0:
            after = min(row + 1, len(volts) - 1)
            glitch = (
                volts[after] - volts[row] > GLITCH_V and current_a[after] < 0.8 * current_a[row]
            )
            if not glitch and max(volts[row], cutoff_v + AT_CUTOFF_V) < lowest_v:
                found, lowest_v = row, max(volts[row], cutoff_v + AT_CUTOFF_V)
    return found


def _summary(points: Floats, empty: float) -> tuple[float, ...]:
    """Of the points above `empty`: the span of charge and of time, the current and temperature
    at the empty end, and the mean voltage over charge. All are NaN if there are none."""
    if not len(points := points[points[:, CHARGE] >= empty]):
        return (np.nan,) * 5
    charge, seconds = points[:, CHARGE], points[-1, TIME] - points[0, TIME]
    final, span = points[charge <= charge.min() + FINAL_CHARGE], np.ptp(charge)
    mean_v = np.average(points[:, VOLTAGE], None, np.abs(np.gradient(charge))) if span else np.nan
    return span, seconds, median(final[:, CURRENT]), final[:, TEMPERATURE].mean(), mean_v
