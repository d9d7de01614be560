"""Packs that log their highest and lowest cell, and an odometer."""

import polars as pl
import pytest

from fleetgauge import flows
from tests.flows.projects import deliver, fleet_day, new_project, refresh, value

VOLTS, CELSIUS = pl.col("voltage_v"), pl.col("temperature_c")


def with_extremes(day, spread_v=0.01):
    return fleet_day(day, [0], 60).with_columns(
        min_cell_voltage_v=VOLTS - spread_v,
        max_cell_voltage_v=VOLTS + 0.005,
        min_temperature_c=CELSIUS - 1,
        max_temperature_c=CELSIUS + 2,
        odometer_km=1000.0 + 50 * day,
    )


def test_a_spread_that_grows_raises_one_alert(tmp_path):
    project = new_project(tmp_path)
    deliver(project, "sound", pl.concat(map(with_extremes, range(7))))
    refresh(project)
    assert value(project, "SELECT count(*) FROM alerts") == 0
    figures = (
        "SELECT rest_spread_v, load_spread_v, temperature_spread_k, odometer_km FROM usage_daily"
    )
    assert flows.sql(f"{figures} ORDER BY date", project).row(-1) == pytest.approx(
        (0.015, 0.015, 3, 1300)
    )
    deliver(project, "apart", pl.concat(with_extremes(day, 0.035) for day in range(7, 16)))
    refresh(project)
    ((kind, message),) = flows.sql("SELECT kind, message FROM alerts", project).rows()
    assert kind == "cell_spread"
    assert "40 mV apart at rest, against 15 mV" in message


def test_the_limits_hold_for_the_extremes_and_codes_for_no_reading_raise_nothing(tmp_path):
    project, hour = new_project(tmp_path), pl.col("timestamp").dt.hour()
    rows = with_extremes(0).with_columns(
        min_cell_voltage_v=pl.when(hour == 3).then(0.0).otherwise("min_cell_voltage_v"),
        min_temperature_c=pl.when(hour == 19).then(-40.0).otherwise("min_temperature_c"),
        max_cell_voltage_v=pl.when(hour == 22).then(4.31).otherwise("max_cell_voltage_v"),
    )
    deliver(project, "a", rows.rename({"max_cell_voltage_v": "Max Cell Voltage (V)"}))
    refresh(project)
    assert flows.sql("SELECT kind, value FROM events", project).rows() == [("over_voltage", 4.31)]
    assert value(project, "SELECT sum(row_count) FROM data_quality WHERE action = 'nulled'") == 120


def test_a_lake_holds_files_with_and_without_them(tmp_path):
    project = new_project(tmp_path)
    days = [fleet_day(0, [0], 60), with_extremes(1), fleet_day(1, [1], 60), with_extremes(40)]
    for number, rows in enumerate(days):
        deliver(project, f"{number}", rows)
        assert not refresh(project).failures
    expected = pl.concat(days, how="diagonal").sort("cell_id", "timestamp")
    stored = (flows.sql("FROM telemetry", project), pl.read_delta(str(project / "lake")))
    for rows in stored:
        assert rows.select(expected.columns).sort("cell_id", "timestamp").equals(expected)
