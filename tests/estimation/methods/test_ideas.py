"""Each paper's own idea, against the same method with that idea switched off."""

import numpy as np
import pytest
from scipy.optimize import nnls
from scipy.signal import fftconvolve, lfilter
from scipy.special import erfcx

from benchmarks.papers import kim
from fleetgauge.estimation.cell_model import OHMIC, RC, SOC_GRID, TAU_S
from fleetgauge.estimation.interface import TrainingLog
from fleetgauge.estimation.methods import kwak_fit, two_rc_fit
from fleetgauge.estimation.pipeline import TypeModel, estimate_cell
from fleetgauge.estimation.telemetry import Telemetry
from testbed.known_cells import CAPACITY_AH, OCV_V, SPEC, made_model, pulse_test


def cell_log(current_a, drop_v, start=0.9, soh=1.0):
    """A log at 1 s, and its true SOC."""
    soc = start + np.cumsum(current_a) / 3600 / (soh * CAPACITY_AH)
    noise_v = np.random.default_rng(1).normal(0, 2e-4, len(soc))
    voltage_v = np.interp(soc, SOC_GRID, OCV_V) + drop_v + noise_v
    return Telemetry(np.arange(float(len(soc))), current_a, voltage_v), soc


def lagged(current_a, tau_s):
    kept = np.exp(-1 / tau_s)
    return lfilter([1 - kept], [1, -kept], current_a)


def run(log, method, parameters, **settings):
    model = TypeModel(made_model(), parameters)
    options = {"settings": settings, "soc_interval_s": 0, "initial_soc": 0.9}
    return estimate_cell(log, SPEC, model, method=method, **options).soc


def rms(values):
    return np.sqrt(np.mean(values**2))


def test_the_cascades_feedback_keeps_a_faded_cells_soc_right():
    fade = 0.8
    current_a = 0.5 * CAPACITY_AH * fade * np.tile(np.repeat([-1.0, 1.0], 4500), 6)
    log, soc = cell_log(current_a, 0.002 * (current_a + lagged(current_a, 30)), soh=fade)
    circuit = {"meng": {"r0_ohm": 0.002, "r1_ohm": 0.002, "tau1_s": 30, "tau2_s": 300}}
    fed, open_loop = (run(log, "cascade", circuit, **off) for off in ({}, {"feedback": False}))
    late = slice(len(soc) // 2, None)
    for found in (fed, open_loop):
        assert found.parameters["capacity_ah"][-1] == pytest.approx(fade * CAPACITY_AH, rel=0.03)
    assert rms((fed.soc - soc)[late]) < 0.005
    assert rms((open_loop.soc - soc)[late]) > 0.015


def test_the_fractional_memory_follows_a_long_relaxation():
    """Both circuits are learnt on short pulses, and meet a long discharge and a long rest."""

    def step_ohm(time_s):
        return 0.002 - 0.001 * np.exp(-time_s / 10) + 0.004 * (1 - erfcx(np.sqrt(time_s / 250)))

    def diffusing(current_a):
        response = np.diff(step_ohm(np.arange(1, len(current_a) + 1)), prepend=0)
        return cell_log(current_a, fftconvolve(current_a, response)[: len(current_a)])

    # The type's model is the fits' prior, so it must describe this cell too.
    model, time_s = made_model(), np.geomspace(1, 2000, 40)
    lags = -np.expm1(-time_s[:, None] / (1e-9, *TAU_S))
    model.table[..., [OHMIC, *range(RC, RC + 4)]] = CAPACITY_AH * nnls(lags, step_ohm(time_s))[0]
    levels = np.random.default_rng(2).choice([-1.0, 0.0, 0.0, 0.7], 800)
    log, soc = diffusing(CAPACITY_AH * np.repeat(levels, 40))
    learnt = two_rc_fit.learn_fractional([TrainingLog(log, soc, CAPACITY_AH)], SPEC, model)

    log, soc = diffusing(CAPACITY_AH * np.repeat([0.0, -0.4, 0.0], [60, 5000, 5000]))
    fukf, ukf = (run(log, m, {"chen": learnt}, initial_soc_std=0.02) for m in ("fukf", "ukf"))
    assert np.median(fukf.parameters["order2"]) == 0.5
    assert rms(fukf.soc - soc) < rms(ukf.soc - soc) / 4


def test_windows_sized_by_excitation_suit_a_busy_and_a_quiet_load():
    """The resistance swings while the load is busy. Later the load changes every two minutes."""
    rng, busy = np.random.default_rng(3), 2400
    levels = rng.uniform(-0.7, 0.4, busy + 60) * CAPACITY_AH
    current_a = np.r_[levels[:busy], np.repeat(levels[busy:], 120)]
    time_s = np.arange(len(current_a))
    r0_ohm = np.where(time_s < busy, 0.002 + 0.0008 * np.sin(time_s / 150), 0.0032)
    mean_a = (current_a + np.r_[0, current_a[:-1]]) / 2
    log, _ = cell_log(current_a, r0_ohm * current_a + 0.001 * lagged(mean_a, 8))
    parameters = {"kwak": kwak_fit.learn([], SPEC, made_model())}

    def errors(**settings):
        error = run(log, "es-ekf", parameters, **settings).parameters["r0_ohm"] / r0_ohm - 1
        return rms(error[:busy]), rms(error[busy + 1800 :])

    assert max(errors(excitation_level=60)) < 0.06
    for length_s in (60, 150, 400, 1000, 1800):
        assert max(errors(excitation_level=1e9, longest_window_s=length_s)) > 0.12, length_s


@pytest.fixture(scope="module")
def observed(mixed_cycles, data_dir):
    """An observer's chatter on a real pulse test, and its error on a drive from a wrong start."""
    model, (cycle, *_) = mixed_cycles
    pulses, drive = pulse_test(data_dir), cycle.every(1)

    def observe(method, **settings):
        chatter = kim.observe(pulses, model, method, settings).chatter
        return chatter, kim.observe(drive, model, method, settings, 0.7).mean_points

    return observe


def test_fuzzy_gains_are_both_calm_and_quick_where_no_fixed_gain_is(observed):
    chatter, error = observed("gp-fsmo")
    for gain in (1e-5, 3e-5, 1e-4, 2e-4, 4e-4):
        fixed_chatter, fixed_error = observed("smo", soc_gain=gain)
        assert fixed_chatter > 2 * chatter or fixed_error > 2 * error, gain
    assert observed("gp-fsmo", adaptation_rate=0)[0] > 4 * chatter


def test_the_grey_prediction_keeps_the_gains_up_under_a_changing_load(observed):
    assert observed("gp-fsmo", grey_prediction=False)[1] > 2 * observed("gp-fsmo")[1]


def test_growing_gains_start_low_and_never_fall(mixed_cycles):
    model, (cycle, *_) = mixed_cycles
    gain = kim.observe(cycle.every(1), model, "adaptive-smo").parameters["soc_gain"]
    assert gain[0] == pytest.approx(0.1 * 4e-4)
    assert np.diff(gain).min() >= 0
    assert gain[-1] > 2 * gain[0]


def test_the_soc_gain_moves_by_half_of_what_the_rules_give():
    """Equation (29): a big and steady error fires one rule, which gives -0.5, and β is 0.5."""
    too_high_v = np.interp(0.9, SOC_GRID, OCV_V) + 0.2
    log = Telemetry(np.arange(400.0), np.zeros(400), np.full(400, too_high_v))
    circuit = {"kim": {"internal_ohm": 0.004, "tau_s": 20.0}}
    still = {"voltage_gain_v": 0, "surface_gain_v": 0, "soc_gain": 1e-12, "big_error_v": 0.1}
    gain = run(log, "gp-fsmo", circuit, adaptation_rate=1e-3, **still).parameters["soc_gain"]
    assert (gain[-1] - gain[-2]) / gain[0] == pytest.approx(-0.5 * 0.5 * 1e-3, rel=1e-3)
