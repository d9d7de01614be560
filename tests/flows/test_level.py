"""The level of capacity in a fleet that never shows a whole cycle."""

import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import fleetgauge
from tests.flows.projects import edit_settings, refresh
from tests.flows.running import fleetgauge as command
from tests.plain_cell import FIRST_DAY, SETTINGS, day, days, deliver, measured

pytestmark = pytest.mark.slow


def run(project, head="", tail="", **logs):
    (project / "fleet.toml").write_text(head + SETTINGS + tail)
    for cell_id, log in logs.items():
        deliver(project, cell_id, log)
    summary = refresh(project)
    assert summary.status == "done", summary
    return summary


def history(project, cell_id="a"):
    return fleetgauge.sql("FROM soh WHERE cell_id = ? ORDER BY date", project, [cell_id])


def latest(project, cell_id="a"):
    return history(project, cell_id).row(-1, named=True)


def covers(row, capacity_ah):
    return abs(row["capacity_ah"] - capacity_ah) <= 2 * row["capacity_std_ah"]


def with_tests(project, *lines):
    (project / "tests.csv").write_text("\n".join(["cell_id,timestamp,capacity_ah", *lines]))
    return 'reference_tests = "tests.csv"\n'


def test_one_charge_across_the_bms_window_gives_what_a_driver_has(tmp_path):
    """The charge takes 78.9 % of the rating, and crosses midnight."""
    time_s = 86400 * FIRST_DAY + 3600 * 19 + 30.0 * np.arange(1000)
    current_a = np.where((time_s > time_s[20]) & (time_s <= time_s[980]), 7.89 / 8, 0.0)
    soc = 0.05 + 0.9 * np.cumsum(current_a) / current_a.sum()
    log = measured(time_s, current_a, soc, np.random.default_rng(0), window=(0.05, 0.95))
    run(tmp_path, tail="[ratings.t]\ncertified_energy_wh = 37", a=log)
    row = latest(tmp_path)
    assert row["window_capacity_ah"] == pytest.approx(7.89, abs=0.1)
    assert covers(row, 7.89 / 0.9)
    assert row["usable_capacity_std_ah"] > 0.03 * row["usable_capacity_ah"]

    assert command("passport", "--dir", tmp_path).status == 0
    health = json.loads((tmp_path / "passport" / "a.json").read_text())["state_of_health"]
    assert health["state_of_certified_energy"]["value"] == pytest.approx(0.789, abs=0.02)
    assert "rests on the BMS" in (tmp_path / "passport" / "a.html").read_text()


def test_a_bms_that_shows_a_narrow_window_does_not_make_a_new_cell_worn(tmp_path):
    run(tmp_path, a=days(range(5), high=0.75, window=(0.2, 0.8)))
    row = latest(tmp_path)
    assert row["window_capacity_ah"] == pytest.approx(6.0, rel=0.02)
    assert covers(row, 10)
    assert fleetgauge.sql("FROM alerts", tmp_path).is_empty()


def test_shallow_cycles_are_not_called_deep_nor_usable_more_than_low_rate(tmp_path):
    run(tmp_path, a=days(range(4), capacity_ah=10.4, low=0.13))
    rows = history(tmp_path)
    assert set(rows["basis"]) == {"typical"}
    assert (rows["usable_capacity_ah"] <= rows["capacity_ah"]).all()
    assert rows["retained"].to_list() == pytest.approx([1] * 4, abs=0.01)
    assert (rows["retained_std"] < rows["capacity_std_ah"] / rows["capacity_ah"] / 4).all()


def test_a_reference_test_settles_soh_its_history_and_the_warranty(tmp_path):
    warranty = "[warranties.w]\nyears = 8\nsoh_floor = 0.95"
    run(tmp_path, tail=warranty, a=days(range(8), capacity_ah=9.08))
    summary = run(tmp_path, with_tests(tmp_path, "a,2025-01-07,9.02"), warranty)
    assert summary.cells_estimated == 0
    assert history(tmp_path)["soh"].to_list() == pytest.approx([0.908] * 8, abs=0.012)
    assert fleetgauge.sql("SELECT status FROM warranty_status", tmp_path).item() == "claim_due"
    anchor = fleetgauge.sql("SELECT anchor FROM models_latest", tmp_path).item()
    assert anchor.endswith("+capacity_test")


def test_a_reference_test_reaches_the_periods_that_forecasts_read(tmp_path):
    run(tmp_path, a=days(range(12), capacity_ah=9.08))
    run(tmp_path, with_tests(tmp_path, "a,2025-01-07,9.02"))
    periods = fleetgauge.sql("SELECT soh FROM health_history ORDER BY last_date", tmp_path)
    assert periods["soh"].to_list() == pytest.approx(history(tmp_path)["soh"].to_list(), abs=1e-6)


def test_tested_siblings_narrow_the_others(tmp_path):
    logs = {name: days(range(5), capacity_ah=9.0, seed=n) for n, name in enumerate("abcd")}
    run(tmp_path, **logs)
    before = latest(tmp_path)
    run(tmp_path, with_tests(tmp_path, *(f"{name},2025-01-03,8.95" for name in "bcd")))
    after = latest(tmp_path)
    assert after["capacity_ah"] == pytest.approx(9.0, rel=0.015)
    assert after["capacity_std_ah"] < before["capacity_std_ah"] / 2
    assert after["basis"] == "fleet"


def test_a_test_that_contradicts_the_telemetry_is_believed_for_its_own_cell_and_named(tmp_path):
    logs = {name: days(range(5), seed=n) for n, name in enumerate("abcd")}
    tests = with_tests(tmp_path, "b,2025-01-03,9.95", "c,2025-01-03,9.9", "d,2025-01-03,6.9")
    summary = run(tmp_path, tests, **logs)
    assert latest(tmp_path, "d")["usable_capacity_ah"] == pytest.approx(6.9, rel=0.01)
    assert latest(tmp_path)["capacity_ah"] == pytest.approx(10, rel=0.02)
    assert "Cell d: the reference test of 2025-01-03 is 3" in str(summary)
    assert "typing error" in command("explain", "d", "--dir", tmp_path).out


def test_a_first_deep_discharge_corrects_the_history_whose_rows_have_expired(tmp_path):
    head = "keep_raw_days = 2\n"
    run(tmp_path, head, a=days(range(7), capacity_ah=8.5, high=0.97, low=0.5))
    before = history(tmp_path)[0]
    deliver(tmp_path, "a", day(7, 8.5, high=0.97, low=0.01), "deep")
    run(tmp_path, head)
    after = history(tmp_path)[0]
    assert fleetgauge.sql("FROM telemetry WHERE timestamp < '2025-01-03'", tmp_path).is_empty()
    assert abs(after["capacity_ah"].item() - 8.5) < abs(before["capacity_ah"].item() - 8.5) / 1.5
    assert covers(after.row(0, named=True), 8.5)


def test_a_bms_that_is_mapped_later_is_used(tmp_path):
    log = days(range(3), capacity_ah=8.0, window=(0.02, 0.98))
    deliver(tmp_path, "a", log)
    path = tmp_path / "incoming" / "a.parquet"
    pl.read_parquet(path).rename({"bms_soc": "gauge"}).write_parquet(path)
    run(tmp_path)
    before = latest(tmp_path)
    run(tmp_path, tail='[mappings.m]\nfiles = ["*.parquet"]\ncolumns.bms_soc = "gauge"')
    after = latest(tmp_path)
    assert before["window_capacity_ah"] is None
    assert after["window_capacity_ah"] == pytest.approx(7.68, rel=0.02)
    assert after["capacity_ah"] < before["capacity_ah"] - 0.3


def test_a_stuck_logger_does_not_move_its_sibling(tmp_path):
    run(tmp_path, a=days(range(6), seed=1))
    alone = latest(tmp_path)
    stuck = days(range(6))
    hangs = (stuck.time_s % 86400 > 20.8 * 3600) & (stuck.time_s > stuck.time_s[0] + 2 * 86400)
    run(tmp_path, b=replace(stuck, current_a=np.where(hangs, 1.25, stuck.current_a)))
    assert latest(tmp_path)["capacity_ah"] == pytest.approx(alone["capacity_ah"], rel=0.02)
    assert latest(tmp_path)["capacity_std_ah"] > 0.7 * alone["capacity_std_ah"]
    assert fleetgauge.sql("SELECT cell_id, kind FROM alerts", tmp_path).rows() == [
        ("b", "current_sensor")
    ]


def test_learning_again_from_aged_cells_keeps_what_was_learnt_of_the_young(tmp_path):
    head = "keep_raw_days = 3\n"
    for first in (0, 2, 22):
        numbers = range(first, {0: 2, 2: 22, 22: 24}[first])
        for n in numbers:
            deliver(tmp_path, "a", day(n, 10 - 0.05 * min(n, 20), high=0.98), f"day-{n}")
        run(tmp_path, head)
    before = history(tmp_path)
    assert abs(before["retained"][-1] - 0.9) < min(2 * before["retained_std"][-1], 0.07)

    edit_settings(tmp_path, "min_voltage_v = 3.0", "min_voltage_v = 2.95")
    assert refresh(tmp_path).models_learnt == 1
    after = history(tmp_path)
    assert after["retained"].to_list() == pytest.approx(before["retained"].to_list(), abs=0.012)
    assert after["soh"].to_list() == pytest.approx(before["soh"].to_list(), abs=0.02)
    assert fleetgauge.sql("FROM events WHERE kind = 'replaced'", tmp_path).is_empty()


def test_a_tested_cell_that_is_replaced_does_not_keep_its_old_test(tmp_path):
    log = [days(range(6), capacity_ah=7.5, ohm=0.014), days(range(6, 10))]
    tests = with_tests(tmp_path, "a,2025-01-04,7.45", "b,2025-01-04,9.95", "c,2025-01-04,9.95")
    siblings = {name: days(range(10), seed=n) for n, name in enumerate("bc", 1)}
    run(tmp_path, tests, a=log[0].joined(log), **siblings)
    assert history(tmp_path)["soh"][7:].to_list() == pytest.approx([1.0] * 3, abs=0.025)
    assert len(fleetgauge.sql("FROM events WHERE kind = 'replaced'", tmp_path)) == 1


def test_a_data_sheets_life_changes_health_and_estimates_nothing_again(tmp_path):
    run(tmp_path, a=day(0).joined([day(0), day(400, high=0.8, low=0.799)]))
    before = latest(tmp_path)["retained"]
    assert run(tmp_path, tail="calendar_life_years = 3").cells_estimated == 0
    assert latest(tmp_path)["retained"] < before - 0.04


def test_explain_weighs_each_source_and_says_what_would_help(tmp_path):
    run(tmp_path, a=days(range(4), window=(0.05, 0.95)))
    text = command("explain", "a", "--dir", tmp_path).out
    for words in ("the rating", "the BMS's window", "weight", "narrow", "in_service_date"):
        assert words in text
    assert "no cell 'z'" in command("explain", "z", "--dir", tmp_path).err
