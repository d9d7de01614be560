"""Signals that physics rules out, and odd ones that it allows."""

from dataclasses import replace

import numpy as np
import pytest

from fleetgauge.estimation import Telemetry, estimate_cell, learn_type
from fleetgauge.estimation.sensors import FAULTS, check_day, voltage_leap
from fleetgauge.estimation.smoother.clipping import clipping_current_a
from tests.plain_cell import SPEC, day, days

HOUR = np.arange(1440) / 60


def held(values, since, until):
    return np.where((since <= HOUR) & (until > HOUR), values[round(60 * since)], values)


def test_a_sound_day_passes_whole():
    log, sound, fault = check_day(own := day(0), SPEC)
    assert (log, sound.all(), fault) == (own, True, 0)
    assert np.isnan(clipping_current_a(own, SPEC))
    assert voltage_leap(own, SPEC, np.nan)[0] == 0


def test_only_the_hours_of_a_hanging_current_are_left_out():
    log = day(0)
    _, sound, fault = check_day(replace(log, current_a=held(log.current_a, 20.5, 24)), SPEC)
    assert FAULTS[fault] == "frozen"
    assert HOUR[~sound][[0, -1]] == pytest.approx([21, 24], abs=0.1)


def test_a_frozen_voltage_is_blamed_and_a_chargers_constant_voltage_is_not():
    log = day(0)
    frozen = replace(log, current_a=3 * log.current_a, voltage_v=held(log.voltage_v, 7, 9))
    assert FAULTS[check_day(frozen, SPEC).fault] == "voltage_frozen"
    taper = Telemetry(60 * HOUR[:120] * 60, 10 * np.exp(-3 * HOUR[:120]), np.full(120, 4.2))
    assert check_day(taper, SPEC).fault == 0


def test_a_loose_probe_is_left_out_and_a_runaway_is_kept():
    loose = np.where(np.arange(1440) % 100 < 3, -40.0, 20.0)
    log, _, fault = check_day(replace(day(0), temperature_c=loose), SPEC)
    assert (FAULTS[fault], np.nanmin(log.temperature_c)) == ("temperature", 20)
    runaway = np.where(HOUR > 23, 95.0, 20.0)
    assert check_day(replace(day(0), temperature_c=runaway), SPEC).fault == 0


@pytest.mark.parametrize("limit_a", [0.8, 1.3])
def test_a_current_that_clips_is_found_at_any_limit(limit_a):
    log = day(0, low=0.1, ohm=0.02)
    clipped = replace(log, current_a=np.maximum(log.current_a, -limit_a))
    assert clipping_current_a(clipped, SPEC) == -limit_a


def test_the_estimate_recovers_after_a_parallel_string_has_slept():
    """For three days the pack has two thirds of its capacity, and more resistance to match."""
    asleep = days(range(5, 8), capacity_ah=6.7, ohm=0.018)
    log = Telemetry.joined([days(range(5)), asleep, days(range(8, 13))])
    health = estimate_cell(log, SPEC, learn_type([days(range(3))], SPEC)).health
    assert health[-1].soh == pytest.approx(health[4].soh, abs=0.01)
    assert health[7].capacity_std_ah > 2 * health[-1].capacity_std_ah
