"""Two real vehicles, from their zip files to a capacity, with the settings that the docs show."""

import shutil

import pytest

from fleetgauge import flows
from testbed.datasets import car_settings

# What each vehicle's own BMS implies: the charge moved for a change of its SOC.
CAR_AH, BUS_AH = 138.0, 437.0


@pytest.fixture(scope="module")
def project(data_dir, tmp_path_factory):
    settings = car_settings()
    folder = tmp_path_factory.mktemp("vehicles")
    (folder / "fleet.toml").write_text(settings)
    assert not flows.ingest(data_dir / "field-ev", folder, engine="inline").failures
    assert not flows.refresh(folder, engine="inline").failures
    return folder


def health(project, cell):
    return flows.sql("SELECT * FROM soh WHERE cell_id = ? ORDER BY date", project, [cell])


def test_every_row_of_both_vehicles_reaches_the_lake(project):
    counts = flows.sql("SELECT cell_id, count(*) FROM telemetry GROUP BY 1 ORDER BY 1", project)
    assert counts.rows() == [("vehicle#1", 81898), ("vehicle#10", 32244)]


def test_the_cars_capacity_stays_put(project):
    assert health(project, "vehicle#1")["capacity_ah"][7:].pct_change().abs().max() < 0.015


@pytest.mark.parametrize(("cell", "by_bms_ah"), [("vehicle#1", CAR_AH), ("vehicle#10", BUS_AH)])
def test_the_window_is_what_the_bms_implies_and_the_capacitys_bar_covers_it(
    project, cell, by_bms_ah
):
    latest = health(project, cell).row(-1, named=True)
    assert latest["window_capacity_ah"] == pytest.approx(by_bms_ah, rel=0.02)
    assert (latest["status"] != "prior", latest["basis"]) == (True, "bms")
    assert abs(latest["capacity_ah"] - by_bms_ah) <= 2 * latest["capacity_std_ah"]


def test_neither_has_a_false_alert_or_a_figure_that_no_battery_could_have(project):
    assert flows.sql("SELECT kind FROM alerts", project)["kind"].to_list() == ["silent"]
    assert flows.sql("SELECT max(dqdv_ah_per_v) FROM ocv_dqdv", project).item() < 20 * 505
    bus = flows.sql("FROM cell_energy WHERE cell_id = 'vehicle#10'", project).row(0, named=True)
    assert bus["power_w"] is None
    assert "max_discharge_c_rate" in bus["reason"]


def test_with_a_date_of_service_each_has_an_outlook_and_a_warranty_status(project, tmp_path):
    copy = shutil.copytree(project, tmp_path / "copy")
    dates = "cell_id,in_service_date\nvehicle#1,2017-04-01\nvehicle#10,2016-01-01"
    (copy / "cells.csv").write_text(dates)
    terms = "[warranties.w]\nsoh_floor = 0.7\nyears = 8\n"
    limit = "[cell_types.bus.limits]\nmax_discharge_c_rate = 1\n"
    settings = (copy / "fleet.toml").read_text()
    (copy / "fleet.toml").write_text(f'cell_info = "cells.csv"\n{settings}\n{terms}{limit}')
    assert not flows.refresh(copy, engine="inline").failures
    statuses = flows.sql("SELECT status FROM warranty_status", copy)["status"].to_list()
    assert statuses == ["on_track", "on_track"]
    assert flows.sql("SELECT count(DISTINCT cell_id) FROM soh_outlook", copy).item() == 2
    power_w = flows.sql("SELECT power_w FROM cell_energy WHERE cell_id = 'vehicle#10'", copy).item()
    assert power_w == pytest.approx(505 * 162 * 3.2, rel=0.05)
