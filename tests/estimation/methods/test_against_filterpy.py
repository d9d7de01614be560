"""Whole methods on a real drive cycle, against the same circuits written out for filterpy."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from filterpy.kalman import (
    ExtendedKalmanFilter,
    KalmanFilter,
    MerweScaledSigmaPoints,
    UnscentedKalmanFilter,
)

from fleetgauge.estimation.cell_model import SOC_GRID
from fleetgauge.estimation.pipeline import TypeModel, estimate_cell
from fleetgauge.estimation.telemetry import Telemetry
from testbed.known_cells import PF_KNOWN

R0, R1, R2, TAU1, TAU2, M, M0, GAMMA = 0.025, 0.012, 0.02, 10.0, 250.0, 0.03, 0.002, 40.0
CAPACITY_AH, START, CURRENT_STD_A, VOLTAGE_STD_V = 2.9, 0.903, 0.145, 0.1
COULOMBS = 3600 * CAPACITY_AH
OCV_V = 3.2 + 0.7 * SOC_GRID + 0.3 * SOC_GRID**4
TWO_RC = {"r0_ohm": R0, "r1_ohm": R1, "r2_ohm": R2, "tau1_s": TAU1, "tau2_s": TAU2}
CIRCUITS = {
    "plett": {"r0_ohm": R0, "r1_ohm": R1, "tau_s": TAU1, "m_v": M, "m0_v": M0, "gamma": GAMMA},
    "meng": TWO_RC,
    "chen": {
        "integer": TWO_RC | {"alpha": 1.0, "beta": 1.0},
        "fractional": TWO_RC | {"alpha": 1.0, "beta": 1.0},
    },
}


@pytest.fixture(scope="module")
def case(mixed_cycles):
    model, (cycle, *_) = mixed_cycles
    table = model.cell.table.copy()
    table[..., 0] = OCV_V
    cell = replace(
        model.cell, table=table, capacity_ah=CAPACITY_AH, knows_temperature=False, reference_c=25.0
    )
    log = cycle.every(1).log[:400]
    return Telemetry(np.arange(400.0), log.current_a, log.voltage_v), TypeModel(cell, CIRCUITS)


def ours(case, method, spec=PF_KNOWN, **settings):
    log, model = case
    settings = {"voltage_noise_v": VOLTAGE_STD_V, **settings}
    options = {"settings": settings, "soc_interval_s": 0, "initial_soc": START}
    track = estimate_cell(log, spec, model, method=method, **options).soc
    return np.column_stack([track.soc, track.soc_std])[1:]


def ocv(soc):
    return np.interp(soc, SOC_GRID, OCV_V)


def derivative(function, state):
    nudges = 1e-7 * np.eye(len(state))
    return np.array([function(state + d) - function(state - d) for d in nudges]).T / 2e-7


def theirs(log, unscented, mean, stds, model):
    """`model(current)` gives the step's motion, noise and output, as functions of the state."""
    size = len(mean)
    points = MerweScaledSigmaPoints(size, 1.0, 2.0, 3.0 - size)
    own = UnscentedKalmanFilter(size, 1, 1.0, None, None, points)
    own = own if unscented else ExtendedKalmanFilter(size, 1)
    own.x, own.P, own.R = np.array(mean), np.diag(np.square(stds)), VOLTAGE_STD_V**2 * np.eye(1)
    track = []
    for current_a, voltage_v in zip(log.current_a[1:], log.voltage_v[1:], strict=True):
        move, noise, output = model(current_a)
        own.Q = noise(own.x)
        if unscented:
            own.predict(fx=lambda state, _, move=move: move(state))
            own.sigmas_f = points.sigma_points(own.x, own.P)  # So that the points include Q.
            own.update(voltage_v, hx=output)
        else:
            own.F, moved = derivative(move, own.x), move(own.x)
            own.predict()
            own.x = moved
            own.update(voltage_v, lambda state, output=output: derivative(output, state), output)
        track.append((own.x[0], own.P[0, 0] ** 0.5))
    return np.array(track)


@pytest.mark.parametrize("method", ["ekf", "spkf"])
def test_the_hysteresis_filters_equal_filterpy(case, method):
    signs = [0.0]

    def model(current_a):
        if abs(current_a) > 0.01 * CAPACITY_AH:
            signs.append(np.sign(current_a))
        branch = np.sign(current_a)

        def move(state, size_a=abs(current_a)):  # noqa: B008
            kept = np.exp([-1 / TAU1, -GAMMA * size_a / COULOMBS])
            lagged = kept * state[1:] + (1 - kept) * [branch * size_a, branch]
            return np.array([state[0] + branch * size_a / COULOMBS, *lagged])

        def noise(state):
            effect = derivative(lambda size: move(state, size[0]), np.abs([current_a]))
            return effect @ effect.T * CURRENT_STD_A**2

        def output(state):
            return np.array([ocv(state[0]) + state[1:] @ [R1, M] + R0 * current_a + M0 * signs[-1]])

        return move, noise, output

    log, type_model = case
    log = replace(log, current_a=np.where(log.current_a == 0, 1e-3, log.current_a))
    expected = theirs(log, method == "spkf", [START, 0, 0], [0.1, 0.29, 0.01], model)
    found = ours((log, type_model), method, initial_hysteresis_std=0.01)
    np.testing.assert_allclose(found, expected, atol=1e-7)


def test_ukf_equals_filterpy(case):
    kept = np.exp([0, -1 / TAU1, -1 / TAU2])
    driven = np.array([1 / COULOMBS, *(1 - kept[1:])])

    def model(current_a):
        return (
            lambda state: kept * state + driven * current_a,
            lambda state: np.diag((driven * CURRENT_STD_A) ** 2),
            lambda state: np.array([ocv(state[0]) + state[1:] @ [R1, R2] + R0 * current_a]),
        )

    expected = theirs(case[0], True, [START, 0, 0], [0.1, 0.29, 0.29], model)
    np.testing.assert_allclose(ours(case, "ukf"), expected, atol=1e-9)


def move_circuit(state, current_a, capacity):
    """Meng's (9) without its last line. R0, R1, C1 and the capacity are factors."""
    soc, v1, v2, r0, r1, c1 = state
    kept1, kept2 = np.exp([-1 / (TAU1 * r1 * c1), -1 / TAU2])
    v1 = kept1 * v1 + (1 - kept1) * R1 * r1 * current_a
    v2 = kept2 * v2 + (1 - kept2) * R2 * current_a
    return np.array([soc + current_a / COULOMBS / capacity, v1, v2, r0, r1, c1])


def terminal_voltage(state, current_a):
    return np.array([ocv(state[0]) + state[1] + state[2] + R0 * state[3] * current_a])


MENG_SPEC = replace(PF_KNOWN, track_capacity=True)
MENG_SETTINGS = {"r0_noise": 0, "r1_noise": 0, "wear_noise": 0, "rest_c": 0}
MENG_STDS, MENG_WALKS = [0.1, 0.005, 0.005, 0.2, 0.2, 0.2, 0.1], [3e-5, 1e-4, 1e-4, 0, 0, 0, 5e-6]


@pytest.mark.parametrize("method", ["joint-ekf", "joint-ukf"])
def test_the_joint_filters_equal_filterpy(case, method):
    def model(current_a):
        return (
            lambda state: np.r_[move_circuit(state[:6], current_a, state[6]), state[6]],
            lambda state: np.diag(np.square(MENG_WALKS)),
            lambda state: terminal_voltage(state, current_a),
        )

    expected = theirs(case[0], method == "joint-ukf", [START, 0, 0, 1, 1, 1, 1], MENG_STDS, model)
    np.testing.assert_allclose(ours(case, method, MENG_SPEC, **MENG_SETTINGS), expected, atol=1e-7)


def plain_cascade(log, ocv_std_v):
    """The paper's Figure 7 as three filterpy filters. Gives SOC, OCV, R0, R1, C1 and capacity."""
    circuit, linear = ExtendedKalmanFilter(6, 1), KalmanFilter(3, 1)
    circuit.x, circuit.P = np.array([START, 0, 0, 1, 1, 1]), np.diag(np.square(MENG_STDS[:6]))
    circuit.Q, circuit.R = np.diag(np.square(MENG_WALKS[:6])), VOLTAGE_STD_V**2 * np.eye(1)
    linear.x, linear.P = np.array([ocv(START), 0, 0]), np.diag([1, 0.005**2, 0.005**2])
    linear.Q, linear.R, linear.H = np.diag([1e-6, 1e-8, 1e-8]), 1e-6 * np.eye(1), np.ones((1, 3))
    points = MerweScaledSigmaPoints(2, 1.0, 2.0, 1.0)
    slow = UnscentedKalmanFilter(
        2, 1, 1.0, lambda x: ocv(x[:1]), lambda x, _, counted: x + np.r_[counted / x[1], 0], points
    )
    slow.x, slow.P = np.array([START, 1.0]), 0.1**2 * np.eye(2)
    slow.Q, slow.R = np.diag([3e-5**2, 5e-6**2]), ocv_std_v**2 * np.eye(1)
    for current_a, voltage_v in zip(log.current_a[1:], log.voltage_v[1:], strict=True):
        move = partial(move_circuit, current_a=current_a, capacity=slow.x[1])
        output = partial(terminal_voltage, current_a=current_a)
        circuit.F, moved = derivative(move, circuit.x), move(circuit.x)
        circuit.predict()
        circuit.x = moved
        circuit.update(voltage_v, partial(derivative, output), output)

        r0_ohm, r1_ohm, c1_f = circuit.x[3:] * [R0, R1, TAU1 / R1]
        kept = np.exp([0, -1 / (r1_ohm * c1_f), -1 / TAU2])
        linear.predict(
            np.array([current_a]), ((1 - kept) * [0, r1_ohm, R2])[:, None], np.diag(kept)
        )
        linear.update(voltage_v - r0_ohm * current_a)

        slow.predict(counted=current_a / COULOMBS)
        slow.sigmas_f = points.sigma_points(slow.x, slow.P)
        slow.update(linear.x[0])
        yield circuit.x[0], linear.x[0], r0_ohm, r1_ohm, c1_f, CAPACITY_AH * slow.x[1]


def test_the_cascade_and_all_that_it_publishes_equal_filterpy(case):
    log, model = case
    settings = {"voltage_noise_v": VOLTAGE_STD_V, "capacity_interval_s": 1, "ocv_noise_v": 0.1}
    options = {"settings": settings | MENG_SETTINGS, "soc_interval_s": 0, "initial_soc": START}
    track = estimate_cell(log, MENG_SPEC, model, method="cascade", **options).soc
    names = ("ocv_v", "r0_ohm", "r1_ohm", "c1_f", "capacity_ah")
    found = np.column_stack([track.soc, *(track.parameters[name] for name in names)])[1:]
    np.testing.assert_allclose(found, list(plain_cascade(log, 0.1)), rtol=1e-7)
    assert np.ptp(found[:, -1]) > 0.01  # The capacity moved, so its feedback was tested.


def test_fukf_at_order_one_equals_ukf_and_at_another_order_does_not(case):
    np.testing.assert_allclose(ours(case, "fukf"), ours(case, "ukf"), atol=1e-12)
    log, model = case
    chen = CIRCUITS["chen"] | {"fractional": TWO_RC | {"alpha": 0.7, "beta": 0.7}}
    other = ours((log, TypeModel(model.cell, {"chen": chen})), "fukf")
    assert np.abs(other - ours(case, "ukf")).max() > 1e-3
