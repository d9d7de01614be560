"""Cycles, exposure and breaches of logs that are simple enough to work out by hand."""

import numpy as np
import pytest

from fleetgauge.estimation.telemetry import read_only
from fleetgauge.estimation.usage import breaches, cycles, days

STEP_S = 10.0
LIMITS = days.OperatingLimits(2.3, 4.25, -20.0, 60.0, 0.0, 45.0, 6.0, 16.0)


def day_of(*steps, start_h=1.0):
    """A 2 Ah cell. Each step is (hours, A) and optionally (V, °C)."""
    full = [(*step, 3.6, 25.0)[:4] for step in steps]
    rows = np.repeat(np.array(full), [round(step[0] * 3600 / STEP_S) for step in steps], axis=0)
    time_s = 3600 * start_h + STEP_S * np.arange(len(rows))
    return days.Day(*map(read_only, (time_s, *rows.T[1:])), 2.0)


def found(day):
    hours, charge_ah = days.counted_steps(day)
    figures = cycles.figures(day, hours, charge_ah, cycles.half_cycles(day, charge_ah))
    return dict(zip(cycles.FIGURES, figures, strict=True))


def test_rainflow_counts_the_example_of_astm_e1049():
    depths, counts = cycles.rainflow(np.array([-2.0, 1, -3, 5, -1, 3, -4, 4, -2]))
    by_depth = {depth: counts[depths == depth].sum() for depth in depths}
    assert by_depth == {3: 0.5, 4: 1.5, 6: 0.5, 8: 1.0, 9: 0.5}


def test_noise_in_the_soc_is_no_cycle():
    soc = np.r_[np.linspace(1, 0.2, 500), np.full(500, 0.2), np.linspace(0.2, 1, 500)]
    depths, counts = cycles.rainflow(soc + np.random.default_rng(0).uniform(-0.002, 0.002, 1500))
    assert depths @ counts == pytest.approx(0.8, abs=0.01)


def test_a_discharge_and_a_charge_get_their_own_figures():
    parts = found(day_of((0.5, 0), (0.5, -2, 3.5, 30), (0.2, 0), (2, 0.5, 3.8, 20), (1, 0)))
    assert parts["charge_ah"] == pytest.approx([-1, 1])
    assert parts["energy_wh"] == pytest.approx([-3.5, 3.8])
    assert parts["active_h"] == pytest.approx([0.5, 2])
    assert parts["peak_c_rate"] == pytest.approx([1, 0.25])
    assert parts["mean_temperature_c"][0] == pytest.approx(30)


def test_braking_does_not_end_a_discharge_but_a_long_stop_does():
    trip = [(0.1, -2), (1 / 120, 1.2), (0.1, -2)]
    parts = found(day_of((0.1, 0), *trip, (0.2, 0), *trip, (2, 0), *trip))
    assert parts["charge_ah"] == pytest.approx([-0.78, -0.39])


def test_no_charge_is_counted_across_a_gap():
    whole = day_of((0.1, 0), (1, -1))
    kept = (whole.time_s < 5400) | (whole.time_s >= 6300)
    day = days.Day(*(read_only(channel[kept]) for channel in whole[:4]), 2.0)
    assert found(day)["charge_ah"] == pytest.approx([-0.75], abs=0.005)


def test_each_kind_of_breach_is_one_event_with_its_worst_reading():
    day = day_of(
        (0.1, 1, 4.3), (0.1, 0), (0.1, 1, 4.4), (0.1, -1, 2.0), (0.1, 0, 3.6, 70),
        (0.1, 1, 3.6, -5), (0.1, -1, 3.6, -15), (0.1, -20), (1, 0), (0.1, 7),
    )  # fmt: skip
    events = breaches.breaches(day, LIMITS)
    assert [(breaches.KINDS[int(row[0])], *row[breaches.SAMPLES :]) for row in events] == [
        ("over_voltage", 72, 4.4, 4.25),
        ("deep_discharge", 36, 2.0, 2.3),
        ("over_temperature", 36, 70, 60),
        ("cold_charging", 36, -5, 0),
        ("over_current", 36, -20, -16),
        ("over_current", 36, 7, 6),
    ]


def test_hours_at_extreme_temperatures_are_unknown_without_a_sensor():
    day = day_of((0.1, 0), (1, 1, 3.6, -25), (2, 0, 3.6, 65), (0.5, 1, 3.6, 50))
    assert days.totals(day, *days.counted_steps(day), LIMITS)[-4:] == pytest.approx([1, 2, 1, 0.5])
    blind = day_of((1, 1, 3.6, np.nan))
    assert np.isnan(days.totals(blind, *days.counted_steps(blind), LIMITS)[-4:]).all()
    assert not len(breaches.breaches(blind, LIMITS))


def test_exposure_shares_out_the_logged_time():
    day = day_of((1, 0, 3.6, 25), (2, 0, 3.6, -3), (1, 0, 3.6, np.nan))
    rows = np.arange(0, len(day.time_s), 6)
    soc = np.where(rows < 720, 1.02, 0.34)
    bands = np.column_stack(days.exposure(day, days.counted_steps(day)[0], rows, soc))
    expected = [[0.3, -10, 1], [0.3, np.nan, 1], [0.9, -10, 1], [0.9, 20, 1]]
    np.testing.assert_allclose(bands, expected, atol=0.003)
    assert set(bands[:, 0]) == {0.3, 0.9}  # Exactly, so that a query for a band finds it.
