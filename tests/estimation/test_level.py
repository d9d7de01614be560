"""The posterior of the level, and what one battery can do to it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fleetgauge.estimation import estimate_cell, learn_type
from fleetgauge.estimation.capacity.learning import learn_ageing
from fleetgauge.estimation.health.days import Days
from fleetgauge.estimation.health.figures import figures
from fleetgauge.estimation.level import Source, infer_level
from tests.plain_cell import SPEC, days

DAYS = 5


def test_sources_that_agree_narrow_the_level_and_sources_that_contradict_widen_it():
    one = Source("a", 0.0, 0.03, 0.03)
    alone, agreed, disputed = (
        infer_level([one, *(Source("b", value, 0.03, 0.03) for value in others)])
        for others in ([], [0.0], [0.3])
    )
    assert alone.std == pytest.approx(0.03 * np.sqrt(2), rel=0.01)  # Student's t with 4 degrees.
    assert agreed.std < 0.7 * alone.std
    assert (disputed.value, disputed.std) == pytest.approx((0.15, 0.13), abs=0.015)


@pytest.fixture(scope="module")
def model():
    return learn_type([days(range(2))], SPEC)


@pytest.mark.parametrize(
    ("channel", "factor", "cause"),
    [
        ("voltage_v", 2, "series"),
        ("current_a", -1, "sign"),
        ("current_a", 1000, "unit"),
        ("current_a", 0.001, "rated_capacity_ah"),
        ("current_a", 1.8, "rated_capacity_ah"),
    ],
)
def test_a_cell_alone_gets_no_impossible_figure(model, channel, factor, cause):
    log = days(range(2))
    log = replace(log, **{channel: factor * getattr(log, channel)})
    last = estimate_cell(log, SPEC, model).health[-1]
    assert (last.soh, last.usable_capacity_ah, last.usable_energy_wh) == (None, None, None)
    assert cause in last.reason


@pytest.mark.slow
@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(
    gain=st.floats(0.3, 3),
    offset_a=st.floats(-0.5, 0.5),
    voltage_gain=st.floats(0.85, 1.03),
    low=st.floats(0, 0.7),
    window=st.none() | st.tuples(st.floats(0, 0.3), st.floats(0.7, 1)),
    hangs_from_h=st.floats(0, 48),
    tested_ah=st.none() | st.floats(2, 15),
)
def test_whatever_one_battery_of_six_logs_the_others_stay_within_their_bars(
    gain, offset_a, voltage_gain, low, window, hangs_from_h, tested_ah
):
    odd = days(range(DAYS), high=0.99, low=low, window=window)
    hangs = odd.time_s % 86400 > 3600 * hangs_from_h
    current_a = np.where(hangs, -1.0, gain * odd.current_a + offset_a)
    logs = [days(range(DAYS), seed=seed) for seed in range(1, 6)]
    logs.append(replace(odd, current_a=current_a, voltage_v=voltage_gain * odd.voltage_v))
    model = learn_type(logs, SPEC)
    evidence = [estimate_cell(log, SPEC, model, alone=False).evidence for log in logs]
    reference = np.r_[np.full(6 * DAYS - 1, np.nan), np.log(tested_ah or np.nan)]
    cell, day = np.divmod(np.arange(6 * DAYS), DAYS)
    fleet = Days(cell, day, np.concatenate(evidence), reference, 0 * reference + 0.005, 0.0 * day)

    ageing, track = learn_ageing(model.cell, SPEC, fleet)
    columns = {name: own[cell < 5] for name, own in figures(ageing, fleet, track).items()}
    assert (np.abs(columns["capacity_ah"] - 10) <= 2 * columns["capacity_std_ah"]).all()
