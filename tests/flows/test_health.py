"""The health model through the commands: tests, relearning, validation and faulty sensors."""

import shutil
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

import fleetgauge
from fleetgauge.estimation.simulation import FleetPlan, simulate_fleet
from tests import plain_cell
from tests.flows.projects import assert_same_results, refresh
from tests.flows.running import fleetgauge as command

pytestmark = pytest.mark.slow
SETTINGS = """
sources = ["incoming"]
[cell_types.t]
chemistry = "nmc"
rated_capacity_ah = 50
initial_capacity_ah = 50
min_voltage_v = 3.0
max_voltage_v = 4.2
"""
PLAN = FleetPlan(cells=8, days=13, step_s=30, seed=3)


def deliver(project, name, log, cell_id=None):
    plain_cell.deliver(project, cell_id or name, replace(log, bms_soc=None), name)


def scaled(log, gain, days=slice(None)):
    day = (log.time_s // 86400 - PLAN.first_day).astype(int)
    gains = np.ones(PLAN.days)
    gains[days] = gain
    return replace(log, current_a=log.current_a * gains[day])


def latest(project, cell_id):
    return fleetgauge.sql("FROM soh_latest WHERE cell_id = ?", project, [cell_id]).row(
        0, named=True
    )


def refreshed(project):
    summary = refresh(project)
    assert summary.status == "done", summary
    return summary


@pytest.fixture(scope="module")
def cells():
    return list(simulate_fleet(PLAN))


@pytest.fixture(scope="module")
def healthy(cells, tmp_path_factory):
    project = tmp_path_factory.mktemp("healthy")
    (project / "fleet.toml").write_text(SETTINGS)
    for cell in cells[2:6]:
        deliver(project, cell.cell_id, cell.log)
    refreshed(project)
    return project


@pytest.fixture
def fleet(healthy, tmp_path):
    return shutil.copytree(healthy, tmp_path / "fleet")


@pytest.fixture(scope="module")
def faulty(healthy, cells, tmp_path_factory):
    project = shutil.copytree(healthy, tmp_path_factory.mktemp("faulty") / "fleet")
    log = cells[0].log
    deliver(project, "low", scaled(log, 0.66))
    deliver(project, "high", scaled(log, 1.64))
    deliver(project, "low-later", scaled(log, 0.7, slice(6, None)))
    deliver(project, "high-later", scaled(log, 1.5, slice(6, None)))
    deliver(project, "clipped", replace(log, current_a=np.maximum(log.current_a, -22.0)))
    deliver(project, "replaced", scaled(log, 0.78, slice(7)))
    refreshed(project)
    return project


def with_tests(project, *lines):
    (project / "fleet.toml").write_text('reference_tests = "tests.csv"' + SETTINGS)
    (project / "tests.csv").write_text("\n".join(["cell_id,timestamp,capacity_ah", *lines]))


def test_healthy_cells_are_inside_their_bars_and_raise_no_fault(healthy, fleet, cells):
    lines = [f"{cell.cell_id},2026-01-01" for cell in cells[2:6]]
    (fleet / "cells.csv").write_text("\n".join(["cell_id,in_service_date", *lines]))
    (fleet / "fleet.toml").write_text('cell_info = "cells.csv"' + SETTINGS)
    refreshed(fleet)
    for cell in cells[2:6]:
        of_unknown_age, new = (latest(own, cell.cell_id) for own in (healthy, fleet))
        for row in (of_unknown_age, new):
            assert abs(row["capacity_ah"] - 50 * cell.soh[-1]) < 2 * row["capacity_std_ah"]
        assert 2 * new["capacity_std_ah"] < min(3, 2 * of_unknown_age["capacity_std_ah"])
    assert fleetgauge.sql("FROM sensor_faults", healthy).is_empty()
    assert fleetgauge.sql("FROM health_events", healthy).is_empty()


@pytest.mark.parametrize("cell_id", ["low", "low-later", "high-later", "clipped"])
def test_a_faulty_sensor_gives_an_alert_and_a_bar_that_covers_the_truth(faulty, cells, cell_id):
    row = latest(faulty, cell_id)
    assert abs(row["capacity_ah"] - 50 * cells[0].soh[-1]) < 2 * row["capacity_std_ah"]
    assert (
        "current_sensor"
        in fleetgauge.sql("FROM alerts WHERE cell_id = ?", faulty, [cell_id])["kind"]
    )


def test_an_impossible_capacity_is_null_with_its_cause(faulty):
    row = latest(faulty, "high")
    assert (row["soh"], row["usable_energy_wh"], row["status"]) == (None, None, "prior")
    assert "rated_capacity_ah" in row["reason"]
    assert fleetgauge.sql("FROM alerts WHERE cell_id = 'high'", faulty)["kind"].to_list() == [
        "current_sensor"
    ]
    assert "No capacity is estimated" in command("explain", "high", "--dir", faulty).out


def test_a_replaced_cell_is_an_event_and_starts_anew(faulty, cells):
    events = fleetgauge.sql(
        "SELECT cell_id, day(end_time) FROM events WHERE kind = 'replaced'", faulty
    )
    assert events.rows() == [("replaced", 8)]
    assert latest(faulty, "replaced")["soh"] == pytest.approx(cells[0].soh[-1], abs=0.02)


def test_a_knee_in_a_deeply_cycled_pack_raises_its_alert(tmp_path):
    pack = list(islice(simulate_fleet(FleetPlan(12, 45, 30, seed=3, faulty=3)), 4))
    (tmp_path / "fleet.toml").write_text(SETTINGS)
    for cell in pack:
        deliver(tmp_path, cell.cell_id, cell.log)
    refreshed(tmp_path)
    flagged = fleetgauge.sql("FROM alerts WHERE kind = 'knee'", tmp_path)["cell_id"].to_list()
    assert flagged == [cell.cell_id for cell in pack if cell.fault == "knee"] != []


def test_a_reference_test_anchors_its_cell_without_estimating_it_again(fleet, cells):
    tested, other = cells[4].cell_id, cells[5].cell_id
    before = latest(fleet, tested)
    measured_ah = round(before["usable_capacity_ah"] - 1.5, 2)
    with_tests(fleet, f"{tested},2026-01-10,{measured_ah}", "unknown,2026-01-10,40")
    summary = refreshed(fleet)
    after = latest(fleet, tested)
    assert summary.cells_estimated == 0
    assert "Learnt how t ages" in str(summary)
    assert "Left out 1 reference test" in str(summary)
    assert after["usable_capacity_ah"] == pytest.approx(measured_ah, abs=0.4)
    assert after["usable_capacity_std_ah"] < before["usable_capacity_std_ah"]
    assert (after["basis"], latest(fleet, other)["basis"]) == ("test", "typical")
    assert fleetgauge.sql("SELECT cell_id, origin FROM capacity_tests", fleet).rows() == [
        (tested, "reference")
    ]
    assert (
        fleetgauge.sql("SELECT cell_id FROM test_plan ORDER BY rank", fleet)["cell_id"][-1]
        == tested
    )

    with_tests(fleet)
    refreshed(fleet)
    assert latest(fleet, tested)["usable_capacity_ah"] == pytest.approx(
        before["usable_capacity_ah"]
    )
    assert fleetgauge.sql("FROM capacity_tests", fleet).is_empty()


def test_validate_does_not_see_the_test_that_it_hides(fleet, cells):
    assert "no capacity test" in command("validate", "--dir", fleet).err
    untested_ah = latest(fleet, cells[4].cell_id)["usable_capacity_ah"]
    with_tests(fleet, f"{cells[4].cell_id},2026-01-13,{untested_ah - 5}")
    refreshed(fleet)
    printed = command("validate", "--dir", fleet).out
    [(error, bias, coverage)] = (
        fleetgauge.validate(fleet).filter(basis="all")["error", "bias", "coverage"].rows()
    )
    assert (error, bias, coverage) == pytest.approx((10, 10, 0), abs=0.6)
    assert f"{bias:+.2f}" in printed


def test_a_night_adds_only_its_own_days_and_equals_one_run(fleet, healthy, cells, tmp_path):
    nightly = shutil.copytree(healthy, tmp_path / "nightly")
    log = scaled(cells[0].log, 0.78, slice(7))
    deliver(fleet, "new", log)
    refreshed(fleet)
    cuts = np.searchsorted(
        log.time_s, 86400 * (PLAN.first_day + np.array([0, 6.5, 8.4, 9, 12, 13]))
    )
    for night, rows in enumerate(map(slice, cuts, cuts[1:])):
        deliver(nightly, f"night-{night}", log[rows], "new")
        run_id = refreshed(nightly).run_id
    assert len(fleetgauge.sql("FROM soh WHERE run_id = ?", nightly, [run_id])) == 1
    assert_same_results(nightly, fleet, ("soh", "health_events", "test_plan"))


def test_a_wrong_reference_test_is_named_and_the_night_goes_on(fleet, cells):
    cell = cells[2].cell_id
    with_tests(fleet, f"{cell},2052-01-02,48", f"{cell},5 Jan 2026,49")
    assert any("tests.csv, line 2: no test can" in note for note in refreshed(fleet).notes)
    assert len(fleetgauge.sql("FROM soh WHERE cell_id = ? AND basis = 'test'", fleet, [cell]))


def test_a_rating_that_the_tests_contradict_is_named(fleet, cells):
    with_tests(fleet, *(f"{cell.cell_id},2026-01-05,49.5" for cell in cells[2:6]))
    assert "% of the rating" not in str(refreshed(fleet))
    settings = fleet / "fleet.toml"
    settings.write_text(
        settings.read_text().replace("rated_capacity_ah = 50", "rated_capacity_ah = 40")
    )
    assert "check rated_capacity_ah" in " ".join(refreshed(fleet).notes)
