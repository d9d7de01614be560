"""Cycles, events and leaks, from telemetry to alerts."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from benchmarks.accuracy import leaks
from fleetgauge import flows
from testbed.made_up_fleet import FIRST_DAY
from tests.flows.projects import deliver, fleet_day, refresh, value


def test_a_charge_and_a_heat_wave_that_span_midnight_are_each_one_row(project):
    later = pl.col("timestamp") + timedelta(hours=4, minutes=30)
    midnight = FIRST_DAY + timedelta(days=2)
    minutes = (pl.col("timestamp") - midnight).abs().dt.total_seconds() / 60
    warmed = 60.2 + 0.8 * (10 - minutes)  # Over 60 °C for ten minutes each side.
    rows = fleet_day(1, [0]).with_columns(later)
    deliver(
        project, "late", rows.with_columns(temperature_c=pl.max_horizontal("temperature_c", warmed))
    )
    refresh(project)

    spanning = "cell_id = 'cell-00000' AND start_time < $1 AND end_time > $1"
    (charge,) = flows.sql(f"FROM cycles WHERE {spanning}", project, [midnight]).to_dicts()
    taken_ah = rows.filter(pl.col("timestamp") > midnight - timedelta(hours=1))["current_a"].sum()
    assert charge["kind"] == "charge"
    assert charge["charge_ah"] == pytest.approx(taken_ah * 20 / 3600, rel=0.02)
    query = "SELECT max(soc) - min(soc) FROM soc WHERE timestamp BETWEEN ? AND ?"
    risen = flows.sql(query, project, [charge["start_time"], charge["end_time"]]).item()
    assert charge["depth"] == pytest.approx(risen, abs=0.01)
    assert flows.sql("SELECT kind, samples FROM events", project).rows() == [
        ("over_temperature", 61)
    ]
    assert value(project, "SELECT kind FROM alerts") == "over_temperature"
    logged_h = value(project, "SELECT sum(logged_h) FROM usage_daily")
    assert value(project, "SELECT sum(hours) FROM exposure") == pytest.approx(logged_h)

    with (project / "fleet.toml").open("a") as settings:
        settings.write("[cell_types.nmc.limits]\nmax_temperature_c = 80\n")
    assert refresh(project).models_learnt == 0
    assert value(project, "SELECT count(*) FROM events") == 0


def test_a_parked_cells_self_discharge_is_read_from_its_voltage(project):
    curve = flows.sql("FROM ocv_latest WHERE cell_id IS NULL ORDER BY soc", project)
    hours = np.arange(0, 24 * 10, 0.25)
    rows = pl.DataFrame(
        {
            "cell_id": "parked",
            "timestamp": [FIRST_DAY + timedelta(hours=hour) for hour in hours],
            "current_a": 0.0,
            "voltage_v": np.interp(0.8 - 0.1 * hours / 24 / 30.44, curve["soc"], curve["ocv_v"]),
        }
    )
    deliver(project, "parked", rows)
    refresh(project)
    assert flows.sql("SELECT cell_id, per_month FROM self_discharge", project).rows() == [
        ("parked", pytest.approx(0.1, rel=0.05))
    ]


@pytest.mark.slow
def test_a_leak_of_c_over_500_is_found_within_a_week_on_real_drive_cycles(data_dir, tmp_path):
    packs = ["leak-500", "leak-500-topped-up"]
    leaks.new_project(tmp_path, packs)
    deliver(tmp_path, "all", pl.concat(leaks.fleet_days(data_dir, packs, leaks.ONSET_DAY + 7)))
    assert refresh(tmp_path).status == "done"
    found = flows.sql("FROM alerts WHERE kind = 'charge_leak' ORDER BY cell_id", tmp_path)
    assert set(found["cell_id"]) == {f"{pack}/0" for pack in packs}
    assert found["value"].to_list() == pytest.approx([1 / 500] * 2, rel=0.2)
