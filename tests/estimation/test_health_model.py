"""The health model on made-up evidence, and the curves that it reads."""

import numpy as np
import pytest

from fleetgauge.estimation import Telemetry, estimate_cell, learn_type
from fleetgauge.estimation.capacity.learning import learn_ageing
from fleetgauge.estimation.cell_model import hat_weights
from fleetgauge.estimation.evidence import BY_DEPTH, FEATURES, blank_evidence
from fleetgauge.estimation.health.ageing import typical_ageing
from fleetgauge.estimation.health.days import Days
from fleetgauge.estimation.health.signs import FADES
from fleetgauge.estimation.health.state import new_cells
from fleetgauge.estimation.health.tracking import track
from fleetgauge.estimation.parameters import PARAMETERS
from fleetgauge.estimation.simulation import SPEC
from fleetgauge.estimation.simulation.plant import Duty, Health, run_string

DAYS, STEP_S, DROP_V = 60, 15.0, 0.1


@pytest.fixture(scope="module")
def cycles():
    """A day of 1C discharges from full, each followed by a charge, and each row's depth."""
    demand = np.tile(np.r_[np.zeros(10), -np.ones(215), np.zeros(735)], 6)
    plugged = np.arange(len(demand)) % 960 > 260
    new = Health(np.ones((1, 1)), np.ones((1, 1)), np.zeros((1, 1)), np.array([0.4]))
    duty = Duty(demand, 0 * demand, plugged, 25 + 0 * demand, -1.0)
    c_rate, volts, celsius, _ = run_string(duty, new, STEP_S, 1.0)
    time_s = STEP_S * np.arange(len(demand))
    log = Telemetry(time_s, SPEC.rated_capacity_ah * c_rate, volts[0], celsius[0])
    return log, -np.cumsum(c_rate) * STEP_S / 3600


@pytest.fixture(scope="module")
def model(cycles):
    return learn_type([cycles[0]], SPEC)


@pytest.fixture(scope="module")
def typical(model):
    return typical_ageing(model.cell, SPEC, DROP_V, PARAMETERS)


def lives(typical, fades, tested=(), gain=1.0, cycles=3.0, drop_v=DROP_V):
    """Cells that fade evenly to `fades`, and whose curves move `gain` times as far as is typical.

    All are tested on the first day, and those in `tested` every tenth day.
    """
    cell, day = np.divmod(np.arange(len(fades) * DAYS), DAYS)
    fade, found = np.array(fades)[cell] * day / (DAYS - 1), blank_evidence(len(cell))
    found["cycles"], found["c_rate"], found["model"] = cycles, 1.0, 1
    found["quality"] = found["pinned"] = found["usable"] = 0
    moved = hat_weights(fade, FADES) @ typical.response.changes[:FEATURES].T
    found["curve"][:, :FEATURES] = -gain * moved
    found["curve"][:, FEATURES:] = np.where(day < 2, DROP_V, drop_v)[:, None]
    test = np.where((day == 0) | np.isin(cell, tested) & (day % 10 == 9), np.log(50) - fade, np.nan)
    return Days(cell, day, found, test, 0 * test + 0.003, 0.0 * day)


def last_day(typical, days):
    """The last cell's fade and its bar."""
    last = learn_ageing(typical.model, SPEC, days)[1].anchored[-1]
    return np.log(50) - last["usable"], 2 * last["usable_std"]


def test_a_curve_that_has_not_moved_overrules_the_expected_fade(typical):
    unseen, wide = last_day(typical, lives(typical, [0.0], gain=np.nan))
    fade, bar = last_day(typical, lives(typical, [0.0]))
    assert unseen > 0.06
    assert fade < unseen / 2
    assert bar < wide / 2


def test_a_cell_that_ages_far_faster_than_expected_is_followed(typical):
    fade, bar = last_day(typical, lives(typical, [0.3], cycles=0.5))
    assert abs(fade - 0.3) < bar < 0.25


def test_another_load_explains_a_moved_curve(typical):
    same_load, _ = last_day(typical, lives(typical, [0.15], cycles=0.5))
    assert last_day(typical, lives(typical, [0.15], cycles=0.5, drop_v=0.9))[0] < 0.7 * same_load


def test_tested_siblings_show_signs_that_are_not_the_typical_ones(typical):
    fades = [0.1, 0.2, 0.25, 0.15]
    untaught, _ = last_day(typical, lives(typical, fades, gain=0.4))
    fade, bar = last_day(typical, lives(typical, fades, tested=[0, 1, 2], gain=0.4))
    assert untaught < 0.11
    assert abs(fade - 0.15) < bar / 2
    # The siblings' pace alone would give every cell the same fade.
    faster, _ = last_day(typical, lives(typical, [*fades[:3], 0.3], tested=[0, 1, 2], gain=0.4))
    assert faster - fade > 0.05


def test_heat_and_days_with_no_log_add_to_the_expected_fade(typical):
    def expected(days):
        return track(typical, new_cells(1), days).history["expected"][-1]

    usual, hot = lives(typical, [0.0]), lives(typical, [0.0])
    hot.evidence["temperature_c"] = 45
    assert expected(hot) > 1.7 * expected(usual)
    assert expected(usual[np.r_[0:DAYS:10, -1]]) == pytest.approx(expected(usual), rel=0.01)


def test_a_test_corrects_the_days_before_it_and_leaves_no_step(typical):
    days = lives(typical, [0.2], gain=0.3)
    days.reference[-1], days.reference_std[-1] = np.log(50) - 0.2, 0.003
    fade = np.log(50) - learn_ageing(typical.model, SPEC, days)[1].anchored["usable"]
    assert fade == pytest.approx(np.linspace(0, 0.2, DAYS), abs=0.02)
    assert np.diff(fade).max() < 0.01


def test_the_table_has_at_most_25_numbers():
    assert len(PARAMETERS) <= 25


def test_the_middle_of_a_cycle_shows_the_same_curve_as_the_whole(cycles, model):
    log, depth = cycles
    whole, part = (
        estimate_cell(own, SPEC, model).evidence["curve"][0, :FEATURES]
        for own in (log, log[(depth > 0.12) & (depth < 0.6)])
    )
    assert np.isnan(part[BY_DEPTH]).all()  # No opening was taken for a full cell.
    assert np.isfinite(part).sum() > 10
    assert np.nanmax(np.abs(part - whole)) < 0.001
