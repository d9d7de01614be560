"""`joint-ekf` and `joint-ukf`: one filter for SOC, circuit and capacity (Meng et al. 2020, 9).

    voltage = OCV(z) + R0 I + V1 + V2

R0, R1, C1 and the capacity are held as factors on the cell type's values at the present SOC and
temperature. So one set of variances serves cells of any size, and the factors follow ageing.
"""

from typing import ClassVar, NamedTuple

import numpy as np

from fleetgauge.estimation.interface import Job
from fleetgauge.estimation.jit import kernel
from fleetgauge.estimation.methods import kalman
from fleetgauge.estimation.methods.kalman import Gaussian, inlined
from fleetgauge.estimation.methods.observer import (
    FILTER_SETTINGS,
    SOC,
    VARIANCE,
    Observer,
    Settings,
)
from fleetgauge.estimation.methods.readout import Readout, Readouts
from fleetgauge.estimation.methods.steps import Step, Steps
from fleetgauge.estimation.methods.tables import OCV, Table, read, voltage
from fleetgauge.estimation.methods.two_rc_fit import learn_ordinary
from fleetgauge.estimation.results import DayHealth, DivergedError, Status
from fleetgauge.estimation.telemetry import Floats, Telemetry

CHANNELS = ("r0_ohm", "r1_ohm", "r2_ohm", "tau1_s", "tau2_s")
R0_OHM, R1_OHM, R2_OHM, TAU1, TAU2 = range(1, 6)
SIZE = 7
V1, V2, R0, R1, C1, CAPACITY = range(1, SIZE)
# What is known of the capacity: its variance had today brought no data, the span of SOC that it
# rests on (0 until data has informed it), and the widest span that was counted today.
UNAIDED_VARIANCE, INFORMING_SPAN, SPAN = range(3)

RC_STD_V = 0.005  # What may be left of a load that the log did not see.
FACTOR_STD = 0.2  # How far a cell's circuit may lie from its type's.
LEAST_FACTOR, MOST_FACTOR = 0.1, 10.0  # Keeps the circuit physical.
LEAST_CAPACITY, MOST_CAPACITY = 0.15, 1.6  # Beyond these factors the filter has diverged.
# A day is `measured` if its data alone fixes the capacity this well, over this much SOC.
MEASURED_STD, MEASURED_SPAN = 0.05, 0.1
# A filter takes the circuit's error for white noise, which it is not. This share of the capacity
# is added to its own figure.
CAPACITY_FLOOR = 0.02
# The filters stretch one curve over the capacity, but a cell ages unevenly along it. On life tests
# that errs by about this much, times the share of the curve that the cycling leaves out.
UNSEEN_STD = 0.22


class Tuning(NamedTuple):
    """Variances per second for each state, and per unit of SOC counted for the capacity."""

    walk: tuple[float, ...]
    wear_variance: float
    voltage_variance: float
    type_capacity_ah: float


class Circuit(NamedTuple):
    """The type's circuit over one step."""

    r1_ohm: float
    periods1: float
    kept2: float
    driven2_v: float


class JointEkf(Observer):
    """The extended filter."""

    defaults: ClassVar[Settings] = {
        "voltage_noise_v": 0.2,
        "rc_noise_v": 1e-4,
        "soc_noise": 3e-5,
        "r0_noise": 1e-3,
        "r1_noise": 3e-3,
        "c1_noise": 0.0,
        "capacity_noise": 5e-6,
        "wear_noise": 0.003,
        "initial_capacity_std": 0.1,
        "rest_c": 0.03,
        **FILTER_SETTINGS,
    }

    def __init__(self, job: Job) -> None:
        super().__init__(job)
        names = ("soc_noise", "rc_noise_v", "rc_noise_v", "r0_noise", "r1_noise", "c1_noise")
        tracked = float(job.spec.track_capacity)
        self.tuning = Tuning(
            (*(self.number(n) ** 2 for n in names), tracked * self.number("capacity_noise") ** 2),
            tracked * self.number("wear_noise") ** 2,
            self.number("voltage_noise_v") ** 2,
            float(job.model.capacity_ah),
        )
        self.table = Table(job.model, job.parameters, CHANNELS)
        self.belief, self.jacobian = Gaussian.blank(SIZE), np.eye(SIZE)
        for factor in (R0, R1, C1):
            self.belief.reset(factor, 1.0, FACTOR_STD**2)
        self.belief.reset(CAPACITY, 1.0, tracked * self.number("initial_capacity_std") ** 2)
        self.gathered = np.array([self.belief.covariance[CAPACITY, CAPACITY], 0.0, 0.0])
        self.memory = [self.belief.mean, self.belief.covariance, self.gathered]

    def capacity(self) -> tuple[Gaussian, int]:
        """The belief that holds the capacity, and its place there."""
        return self.belief, CAPACITY

    def restart(self, soc: float, variance: float, step: Step) -> None:
        self.belief.reset(SOC, soc, variance)
        for pair in (V1, V2):
            self.belief.reset(pair, 0.0, RC_STD_V**2)
        if np.isfinite(step["gap_s"]):
            belief, index = self.capacity()
            aged = self.tuning.walk[CAPACITY] * step["gap_s"]
            belief.covariance[index, index] += aged
            self.gathered[UNAIDED_VARIANCE] += aged

    def advance(self, log: Telemetry, steps: Steps, track: Floats, readouts: Readouts) -> None:
        # On a parked cell, a sensor's offset would read as an ever larger capacity.
        rest_a = self.number("rest_c") * self.job.model.capacity_ah
        steps["soc_change"] *= np.abs(steps["mean_a"]) > rest_a
        self.run_kernel(steps, self.table.covering(steps), track, readouts)
        self.gathered[SPAN] = max(self.gathered[SPAN], np.ptp(np.cumsum(steps["soc_change"])))
        self.gathered[UNAIDED_VARIANCE] += (
            self.tuning.walk[CAPACITY] * steps["step_s"].sum()
            + self.tuning.wear_variance * np.abs(steps["soc_change"]).sum()
        )

    def run_kernel(self, steps: Steps, table: Floats, track: Floats, readouts: Readouts) -> None:
        _extended(steps, table, self.tuning, self.belief, self.jacobian, track, readouts)

    def close_day(self, day: int) -> DayHealth:
        belief, index = self.capacity()
        factor, variance = belief.mean[index], belief.covariance[index, index]
        if not (LEAST_CAPACITY < factor < MOST_CAPACITY and 0 <= variance < np.inf):
            raise DivergedError(
                f"the filter's capacity diverged on {np.datetime64(day, 'D')}; check the "
                "current's sign and unit, the cell type's capacity, and the method's settings"
            )
        information = 1 / variance - 1 / self.gathered[UNAIDED_VARIANCE] if variance else 0.0
        span, today = self.gathered[INFORMING_SPAN], min(self.gathered[SPAN] / factor, 1.0)
        measured = information > MEASURED_STD**-2 and self.gathered[SPAN] > MEASURED_SPAN
        if measured or (not span and information > 0 and variance < MEASURED_STD**2):
            span = today
        status: Status = "measured" if measured else "carried" if span else "prior"
        self.gathered[:] = variance, span, 0.0
        if span:
            variance += (UNSEEN_STD * (1 - span)) ** 2
        model = self.job.model
        capacity_ah = float(factor * model.capacity_ah)
        std = np.sqrt(variance + CAPACITY_FLOOR**2 + (factor * model.scale_std) ** 2)
        soh = capacity_ah / self.job.spec.rated_capacity_ah
        return DayHealth(day, status, capacity_ah, float(std * model.capacity_ah), soh)


class JointUkf(JointEkf):
    """The unscented filter."""

    def run_kernel(self, steps: Steps, table: Floats, track: Floats, readouts: Readouts) -> None:
        _unscented(steps, table, self.tuning, self.belief, track, readouts)


@inlined
def circuit_at(table: Floats, step: Step, soc: float) -> Circuit:
    """The slow pair is the type's own, so its step is the same for every state."""
    kept2 = np.exp(-step.step_s / table[step.level, 0, TAU2])
    driven2_v = (1 - kept2) * read(table, step.level, soc, R2_OHM) * step.mean_a
    periods1 = step.step_s / table[step.level, 0, TAU1]
    return Circuit(read(table, step.level, soc, R1_OHM), periods1, kept2, driven2_v)


@inlined
def extended_step(
    step: Step, table: Floats, tuning: Tuning, belief: Gaussian, jacobian: Floats, size: int
) -> None:
    """One step of the extended filter. At a `size` one short, the capacity is taken as given."""
    mean = belief.mean
    circuit = circuit_at(table, step, mean[SOC])
    periods = circuit.periods1 / (mean[R1] * mean[C1])
    kept, settled_v = np.exp(-periods), mean[R1] * circuit.r1_ohm * step.mean_a
    per_log_tau = kept * periods * (mean[V1] - settled_v)
    jacobian[SOC, CAPACITY] = -step.soc_change / mean[CAPACITY] ** 2
    jacobian[V1, V1], jacobian[V2, V2] = kept, circuit.kept2
    jacobian[V1, R1] = (per_log_tau + (1 - kept) * settled_v) / mean[R1]
    jacobian[V1, C1] = per_log_tau / mean[C1]
    mean[SOC] += step.soc_change / mean[CAPACITY]
    mean[V1] = kept * mean[V1] + (1 - kept) * settled_v
    mean[V2] = circuit.kept2 * mean[V2] + circuit.driven2_v
    kalman.propagate(belief, jacobian, size)
    _add_walk(step, tuning, belief, size)
    if step.weight_s > 0:
        base_v, slope_v = voltage(table, step.level, mean[SOC], (mean[R0] * step.current_a,))
        ohmic_v = read(table, step.level, mean[SOC], R0_OHM) * step.current_a
        innovation_v = step.voltage_v - base_v - mean[V1] - mean[V2]
        gradient = (slope_v, 1.0, 1.0, ohmic_v, 0.0, 0.0, 0.0)
        kalman.update(belief, gradient, innovation_v, tuning.voltage_variance / step.weight_s)
        _keep_physical(belief)


@inlined
def read_out(step: Step, table: Floats, tuning: Tuning, mean: Floats, out: Readout) -> None:
    """The state's factors in the units of the circuit."""
    level, soc = step.level, mean[SOC]
    type_r1_ohm = read(table, level, soc, R1_OHM)
    out.ocv_v = read(table, level, soc, OCV)
    out.r0_ohm = mean[R0] * read(table, level, soc, R0_OHM)
    out.r1_ohm, out.c1_f = mean[R1] * type_r1_ohm, mean[C1] * table[level, 0, TAU1] / type_r1_ohm
    out.r2_ohm = read(table, level, soc, R2_OHM)
    out.c2_f = table[level, 0, TAU2] / out.r2_ohm
    out.capacity_ah = mean[CAPACITY] * tuning.type_capacity_ah
    out.model_voltage_v = out.ocv_v + out.r0_ohm * step.current_a + mean[V1] + mean[V2]


@inlined
def _add_walk(step: Step, tuning: Tuning, belief: Gaussian, size: int) -> None:
    for state in range(size):
        belief.covariance[state, state] += tuning.walk[state] * step.step_s
    if size > CAPACITY:
        belief.covariance[CAPACITY, CAPACITY] += tuning.wear_variance * abs(step.soc_change)
    # Factors that no load has shown for weeks would otherwise spread to negative values.
    for factor in range(R0, CAPACITY):
        if belief.covariance[factor, factor] > FACTOR_STD**2:
            belief.covariance[factor, factor] -= tuning.walk[factor] * step.step_s


@inlined
def _keep_physical(belief: Gaussian) -> None:
    for factor in range(R0, SIZE):
        belief.mean[factor] = min(max(belief.mean[factor], LEAST_FACTOR), MOST_FACTOR)


@kernel
def _extended(
    steps: Steps,
    table: Floats,
    tuning: Tuning,
    belief: Gaussian,
    jacobian: Floats,
    track: Floats,
    readouts: Readouts,
) -> None:
    for row in range(len(steps)):
        step = steps[row]
        extended_step(step, table, tuning, belief, jacobian, SIZE)
        track[row, SOC], track[row, VARIANCE] = belief.mean[SOC], belief.covariance[SOC, SOC]
        if step.readout >= 0:
            read_out(step, table, tuning, belief.mean, readouts[step.readout])


@kernel
def _unscented(
    steps: Steps, table: Floats, tuning: Tuning, belief: Gaussian, track: Floats, readouts: Readouts
) -> None:
    points = belief.points
    for row in range(len(steps)):
        step = steps[row]
        circuit = circuit_at(table, step, belief.mean[SOC])
        kalman.draw_points(belief, SIZE)
        for p in range(2 * SIZE + 1):
            kept = np.exp(-circuit.periods1 / max(points[p, R1] * points[p, C1], LEAST_FACTOR**2))
            settled_v = points[p, R1] * circuit.r1_ohm * step.mean_a
            points[p, SOC] += step.soc_change / max(points[p, CAPACITY], LEAST_FACTOR)
            points[p, V1] = kept * points[p, V1] + (1 - kept) * settled_v
            points[p, V2] = circuit.kept2 * points[p, V2] + circuit.driven2_v
        kalman.gather_points(belief, SIZE)
        _add_walk(step, tuning, belief, SIZE)
        if step.weight_s > 0:
            kalman.draw_points(belief, SIZE)
            for p in range(2 * SIZE + 1):
                ohmic_a = points[p, R0] * step.current_a
                base_v = voltage(table, step.level, points[p, SOC], (ohmic_a,))[0]
                belief.outputs[p] = base_v + points[p, V1] + points[p, V2]
            noise = tuning.voltage_variance / step.weight_s
            kalman.update_from_points(belief, step.voltage_v, noise, SIZE)
            _keep_physical(belief)
        track[row, SOC], track[row, VARIANCE] = belief.mean[SOC], belief.covariance[SOC, SOC]
        if step.readout >= 0:
            read_out(step, table, tuning, belief.mean, readouts[step.readout])


JOINT_EKF = JointEkf.method(
    "joint-ekf",
    "SOC, resistances and capacity in one extended filter: the usual way to SOH on a BMS.",
    "meng",
    learn_ordinary,
)
JOINT_UKF = JointUkf.method(
    "joint-ukf",
    "As joint-ekf with sigma points, at several times the cost.",
    "meng",
    learn_ordinary,
)
