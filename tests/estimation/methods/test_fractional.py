"""The fractional element, as `fukf` runs it, against the Mittag-Leffler function."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erfcx, gamma

from fleetgauge.estimation.methods.fractional import memory_weights, mode_currents
from fleetgauge.estimation.methods.steps import STEP
from fleetgauge.estimation.pipeline import TypeModel, estimate_cell
from fleetgauge.estimation.telemetry import Telemetry
from testbed.known_cells import CAPACITY_AH, SPEC, made_model

READ_AT_S = np.array([1, 2, 5, 10, 20, 50, 100, 300, 1000, 3000])


def step_response(time_s, tau_s, order):
    """1 - E(-(t / τ)^order), by Gorenflo and Mainardi's integral and, above order 1, two poles."""
    x, angle = time_s / tau_s, np.pi * order
    if order == 1:
        return -np.expm1(-x)
    if x < 1:
        powers = np.arange(1, 60)
        return -np.sum((-(x**order)) ** powers / gamma(order * powers + 1))

    def integrand(u):
        return np.exp(-x * u ** (1 / order)) / (u * u + 2 * u * np.cos(angle) + 1)

    left = np.sin(angle) / angle * (quad(integrand, 0, 1)[0] + quad(integrand, 1, np.inf)[0])
    if order > 1:
        left += 2 / order * np.exp(x * np.cos(np.pi / order)) * np.cos(x * np.sin(np.pi / order))
    return 1 - left


def filtered_response(time_s, load, tau_s, order):
    """The current through the slow pair's resistor, with a filter that ignores the voltage."""
    circuit = {"r1_ohm": 0.0, "tau1_s": 1.0, "alpha": 1.0}
    circuit |= {"r2_ohm": 1.0, "tau2_s": tau_s, "beta": order}
    current_a = 1e-3 * CAPACITY_AH
    found = estimate_cell(
        Telemetry(time_s, current_a * load, np.full(len(time_s), 3.7)),
        SPEC,
        TypeModel(made_model(), {"chen": {"fractional": circuit}}),
        method="fukf",
        settings={"voltage_noise_v": 1e9},
        soc_interval_s=0,
    ).soc.parameters
    return (found["model_voltage_v"] - found["ocv_v"]) / current_a


def test_the_reference_equals_the_closed_form_at_order_one_half():
    found = [step_response(time_s, 30, 0.5) for time_s in READ_AT_S]
    np.testing.assert_allclose(found, 1 - erfcx(np.sqrt(READ_AT_S / 30)), rtol=1e-6)


@pytest.mark.parametrize("order", [0.5, 0.6, 0.85, 0.97, 1.0, 1.1, 1.2])
@pytest.mark.parametrize("step_s", [0.1, 10.0])
def test_the_step_response_is_within_one_percent_for_3000_s(order, step_s):
    time_s = step_s * np.arange(round(3000 / step_s) + 1)
    read_s = READ_AT_S[step_s <= READ_AT_S]
    for tau_s in (3.0, 30.0, 800.0):
        found = filtered_response(time_s, np.ones(len(time_s)), tau_s, order)
        expected = [step_response(at_s, tau_s, order) for at_s in read_s]
        np.testing.assert_allclose(np.interp(read_s, time_s, found), expected, rtol=0.01)


def test_a_pulse_is_remembered_after_a_long_rest_on_uneven_samples():
    time_s = np.r_[0, np.cumsum(np.random.default_rng(0).uniform(0.1, 20, 250))]
    end_s = time_s[18]
    found = filtered_response(time_s, time_s <= end_s, 80.0, 0.6)
    for row in (48, 250):
        on, off = (step_response(time_s[row] - since_s, 80.0, 0.6) for since_s in (0, end_s))
        assert found[row] == pytest.approx(on - off, abs=5e-4)
        assert on - off > 0.002  # An ordinary pair would keep next to nothing.


def test_the_identification_sees_the_element_that_the_filter_runs():
    steps = np.zeros(300, STEP)
    steps["step_s"], steps["mean_a"] = 10.0, 1.0
    memory = mode_currents(steps)[-1] @ memory_weights(250.0, 0.7)
    assert memory - np.expm1(-3000 / 250) == pytest.approx(step_response(3000, 250, 0.7), rel=0.01)
