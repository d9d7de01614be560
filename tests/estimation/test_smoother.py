from dataclasses import replace

import numpy as np
import pytest

from fleetgauge.estimation import EstimationError, Telemetry, TypeModel, estimate_cell, learn_type
from fleetgauge.estimation.learning import sample
from fleetgauge.estimation.learning.cell_type import learn_cell_model
from fleetgauge.estimation.simulation import SPEC, FleetPlan, simulate_fleet
from fleetgauge.estimation.simulation.plant import ocv
from fleetgauge.estimation.smoother.blocks import blank_memory, cut_stretches
from fleetgauge.estimation.smoother.state import AT, SIZE
from fleetgauge.estimation.smoother.voltage import Tables, predict, set_conditions
from testbed.datasets import PF_SPEC
from testbed.soc_cases import (
    A123_SPEC,
    PF_TEMPERATURES_C,
    Trace,
    a123,
    coverage,
    mean_points,
    pf_split,
    sliced,
)

NEW_SPEC = replace(SPEC, initial_capacity_ah=SPEC.rated_capacity_ah)


@pytest.fixture(scope="module")
def fleet():
    return list(simulate_fleet(FleetPlan(cells=4, days=8, step_s=15, seed=5)))


@pytest.fixture(scope="module")
def model(fleet):
    return learn_type([cell.log for cell in fleet], SPEC)


def parked(days, volts):
    time_s = np.arange(0, days * 86400, 60.0)
    noise = np.random.default_rng(0).normal(size=(2, len(time_s)))
    return Telemetry(time_s, 0.05 * noise[0], volts + 0.001 * noise[1])


def test_derivatives_match_finite_differences(fleet, model):
    blocks = cut_stretches(fleet[0].log[:5000], SPEC, blank_memory())[0].each()[0].blocks
    tables = Tables.of(model.cell)
    set_conditions(tables, blocks)
    state = np.random.default_rng(1).normal(0, 0.003, SIZE)
    state[AT.soc] = 0.8
    analytic, details = predict(tables, blocks, 0.0, state)
    for index, step in enumerate(1e-8 * np.eye(SIZE)):
        moved = predict(tables, blocks, 0.0, state + step).details
        numeric = (details["residual_v"] - moved["residual_v"]) / 1e-8
        assert analytic[:, index] == pytest.approx(numeric, rel=1e-3, abs=1e-4), index


def test_resuming_from_a_checkpoint_gives_the_same_health(fleet, model):
    log, state = fleet[0].log, None
    whole = estimate_cell(log, SPEC, model)
    for (day, rows), expected in zip(log.days(), whole.health, strict=True):
        night = estimate_cell(log[rows], SPEC, TypeModel.from_json(model.to_json()), state=state)
        state = night.checkpoints[day]
        assert night.health[0].soh == pytest.approx(expected.soh, abs=1e-5)
        assert night.health[0].status == expected.status


def test_a_parked_cell_is_never_measured(model):
    result = estimate_cell(parked(5, 3.8), SPEC, model)
    assert {day.status for day in result.health} == {"prior"}
    assert result.health[-1].capacity_std_ah > 0.08 * SPEC.rated_capacity_ah
    assert result.curve is None


def test_a_type_learnt_from_a_parked_cell_claims_nothing():
    assert {day.status for day in estimate_cell(parked(2, 3.8), SPEC).health} == {"prior"}


def test_parking_carries_the_capacity_with_a_growing_error_bar(fleet, model):
    used = estimate_cell(fleet[0].log, SPEC, model)
    rest = parked(20, 3.8)
    rest = replace(rest, time_s=rest.time_s + fleet[0].log.time_s[-1] + 86400)
    later = estimate_cell(rest, SPEC, model, state=used.checkpoints[used.health[-1].day]).health
    assert {day.status for day in later} == {"carried"}
    assert later[-1].soh == pytest.approx(used.health[-1].soh, abs=0.01)
    assert later[-1].capacity_std_ah > later[0].capacity_std_ah


def test_the_lfp_plateau_gives_no_confident_capacity(data_dir):
    logs = [a123(data_dir, at).log for at in (15, 35)]
    model = learn_type(logs, A123_SPEC, starts_full=True)
    day = estimate_cell(sliced(a123(data_dir, 25), 0.62, 0.42).log, A123_SPEC, model).health[-1]
    assert day.status != "measured"
    assert day.capacity_std_ah > 0.05 * A123_SPEC.rated_capacity_ah


def soc_traces(learnt, scored):
    model = TypeModel(learn_cell_model([test.log for test in learnt], PF_SPEC, True)[0])
    traces = []
    for test in scored:
        track = estimate_cell(test.log, PF_SPEC, model, alone=False).soc
        traces.append(Trace(track.rows, test.soc[track.rows], track.soc, track.soc_std))
    return traces


@pytest.fixture(scope="module")
def five_temperatures(data_dir):
    return {at: pf_split(data_dir, [at]) for at in PF_TEMPERATURES_C}


@pytest.mark.slow
def test_a_log_that_starts_under_load_is_placed_at_any_temperature(five_temperatures):
    splits = five_temperatures.values()
    traces = soc_traces(
        [test for mixed, _ in splits for test in mixed],
        [sliced(test, 0.85) for _, others in splits for test in others],
    )
    assert mean_points(traces) <= 1.0
    assert coverage(traces) >= 0.85


@pytest.mark.slow
def test_the_error_bar_covers_far_below_the_learnt_temperatures(five_temperatures):
    assert coverage(soc_traces(five_temperatures[25][0], five_temperatures[-10][1])) >= 0.85


def test_outliers_do_not_move_the_estimate(fleet, model):
    log, random = fleet[1].log, np.random.default_rng(2)
    voltage_v = log.voltage_v.copy()
    voltage_v[random.integers(len(log), size=60)] += random.choice([-3.5, -0.4, 0.4, 4], 60)
    clean, dirty = (
        estimate_cell(each, SPEC, model) for each in (log, replace(log, voltage_v=voltage_v))
    )
    assert dirty.health[-1].soh == pytest.approx(clean.health[-1].soh, abs=0.003)


def test_a_sensor_offset_is_found(fleet, model):
    log = replace(fleet[2].log, current_a=fleet[2].log.current_a + 1.0)
    day = estimate_cell(log, NEW_SPEC, model).health[-1]
    assert day.current_offset_a == pytest.approx(1.0, abs=0.1)
    assert day.soh == pytest.approx(fleet[2].soh[-1], abs=0.015)


def test_a_log_without_temperature_is_estimated(fleet, model):
    day = estimate_cell(replace(fleet[3].log, temperature_c=None), NEW_SPEC, model).health[-1]
    assert day.soh == pytest.approx(fleet[3].soh[-1], abs=0.02)


def test_an_overstated_nameplate_is_not_taken_for_health(fleet):
    spec = replace(SPEC, rated_capacity_ah=65.0)
    day = estimate_cell(replace(fleet[0].log, bms_soc=None), spec).health[-1]
    assert abs(day.capacity_ah - 50 * fleet[0].soh[-1]) < 2 * day.capacity_std_ah


def test_a_knee_that_no_log_reached_stays_at_empty(fleet):
    shallow = [cell.log[np.minimum.accumulate(cell.soc) > 0.2] for cell in fleet]
    model = learn_type(shallow, replace(SPEC, initial_capacity_ah=57.0)).cell
    assert model.ocv(0.03) > SPEC.min_voltage_v


def test_a_tight_budget_takes_whole_cycles_from_fewer_cells(fleet, monkeypatch):
    monkeypatch.setattr(sample, "MAX_BLOCKS", 16_000)
    cells = sample.sample_cells([cell.log for cell in fleet] * 12, SPEC)
    assert 4 <= len(cells) < 12
    assert min(sum(excerpt.stretch.facts["moved"] for excerpt in cell) for cell in cells) > 2


def test_a_users_ocv_table_is_kept_and_sets_the_scale(fleet):
    soc = np.linspace(0, 1, 101)
    ocv_v = np.array([ocv(value, 1.0, 0.0) for value in soc])
    spec = replace(SPEC, rated_capacity_ah=55.0)
    model = learn_type([fleet[0].log], spec, ocv_table=(soc, ocv_v))
    assert model.cell.ocv(soc) == pytest.approx(ocv_v, abs=0.001)
    assert model.cell.capacity_ah == pytest.approx(50 * fleet[0].soh[0], rel=0.02)


@pytest.mark.parametrize(
    ("time_s", "current_a", "cause"),
    [([0, 1], [0], "one length"), ([1, 0], [0, 0], "backwards"), ([0, 1], [0, np.nan], "NaN")],
)
def test_bad_arrays_are_refused(model, time_s, current_a, cause):
    with pytest.raises(EstimationError, match=cause):
        estimate_cell(Telemetry(time_s, current_a, [3.7, 3.7]), SPEC, model)


def test_a_single_sample_gives_a_soc_and_no_capacity(model):
    result = estimate_cell(Telemetry([0.0], [0.0], [ocv(0.7, 1.0, 0.0)]), SPEC, model)
    assert result.soc.soc == pytest.approx([0.7], abs=0.03)
    assert result.health[0].status == "prior"


def test_charge_is_not_counted_across_a_gap():
    time_s = np.r_[0:3601:10, 7200:10801:10].astype(float)
    log = Telemetry(time_s, np.full(len(time_s), -2.0), np.full(len(time_s), 3.75))
    assert cut_stretches(log, SPEC, blank_memory())[0].table["first_row"].tolist() == [0, 361]
