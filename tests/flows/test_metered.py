"""Home batteries that log only their power and their SOC."""

import json
from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from benchmarks.accuracy.everyday import metered_errors
from fleetgauge import flows
from testbed.made_up_fleet import FIRST_DAY, SETTINGS
from tests.flows.projects import refresh, value
from tests.flows.running import fleetgauge

WINDOW_WH, EFFICIENCY, DAYS = 9000.0, 0.92, 12
TYPE = 'sources = ["*.csv"]\n[cell_types.home]\nrated_energy_wh = 10_000\n'


def home():
    """It gives 6 kWh each night, and takes that back with its losses each day."""
    minute = np.arange(DAYS * 1440)
    load = np.random.default_rng(0).uniform(0.3, 1.7, len(minute) // 10).repeat(10)
    hour = minute % 1440 // 60
    power_w = np.select([hour < 8, (hour >= 10) & (hour < 15)], [-750 * load, 1200 / EFFICIENCY])
    soc = 0.88 + np.cumsum(power_w * np.where(power_w > 0, EFFICIENCY, 1)) / 60 / WINDOW_WH
    stamps = [FIRST_DAY + timedelta(minutes=int(own)) for own in minute]
    return pl.DataFrame({"timestamp": stamps, "power_w": power_w, "bms_soc": soc.round(2)})


def refreshed(folder, rows, settings=TYPE):
    rows.with_columns(cell_id=pl.lit("home")).write_csv(folder / "home.csv")
    (folder / "fleet.toml").write_text(settings)
    return refresh(folder)


def assert_is_measured(folder):
    own = flows.sql("FROM soh_latest", folder).row(0, named=True)
    assert (own["basis"], own["status"], own["capacity_ah"]) == ("bms", "measured", None)
    assert own["window_energy_wh"] == pytest.approx(WINDOW_WH, rel=0.015)
    assert own["round_trip_efficiency"] == pytest.approx(EFFICIENCY, abs=0.015)


def test_power_and_soc_give_energy_efficiency_throughput_and_cycles(tmp_path):
    assert not refreshed(tmp_path, home()).failures
    assert_is_measured(tmp_path)
    assert value(tmp_path, "SELECT soh FROM cell_health") == pytest.approx(0.9, abs=0.015)
    kwh, cycles = flows.sql(
        "SELECT sum(discharged_kwh), sum(full_cycles) FROM usage_daily", tmp_path
    ).row(0)
    assert kwh == pytest.approx(6 * DAYS, rel=0.04)
    assert cycles == pytest.approx(1000 * kwh / WINDOW_WH, rel=0.04)
    assert value(tmp_path, "SELECT count(voltage_v) + count(current_a) FROM telemetry") == 0
    for command in (["report"], ["passport"], ["explain", "home"], ["check"]):
        assert fleetgauge(*command, "--dir", tmp_path).status == 0
    passport = json.loads((tmp_path / "passport" / "home.json").read_text())
    assert passport["state_of_health"]["state_of_certified_energy"]["value"] == pytest.approx(
        0.9, abs=0.015
    )


def test_a_second_night_goes_on_from_the_first_and_a_jump_of_the_soc_is_left_out(tmp_path):
    rows = home().with_columns(
        pl.col("bms_soc") - 0.08 * (pl.int_range(pl.len()) > 10 * 1440 + 200)
    )
    refreshed(tmp_path, rows[: 9 * 1440])
    assert refreshed(tmp_path, rows).days_estimated == 3
    assert_is_measured(tmp_path)


def test_init_reads_an_inverters_export_with_one_signal_a_row(tmp_path):
    rows, soc = home(), (100 * pl.col("bms_soc")).round()
    signals = (
        rows.select("timestamp", entity_id=pl.lit("battery_power"), state=-pl.col("power_w")),
        rows.filter(soc.diff() != 0).select(
            "timestamp", entity_id=pl.lit("battery_soc"), state=soc
        ),
    )
    pl.concat(signals).write_csv(tmp_path / "home.csv")
    outcome = fleetgauge("init", "--from", tmp_path / "home.csv", "--dir", tmp_path)
    assert outcome.status == 0, outcome.err
    assert not refresh(tmp_path).failures
    assert_is_measured(tmp_path)


def test_a_type_with_a_data_sheet_is_told_to_state_its_energy(tmp_path):
    settings = f'sources = ["*.csv"]\n{SETTINGS}'
    assert "rated_energy_wh" in str(refreshed(tmp_path, home(), settings).failures[0])
    assert not refreshed(tmp_path, home(), settings + "rated_energy_wh = 10_000").failures
    assert_is_measured(tmp_path)


@pytest.mark.slow
def test_homes_that_another_model_simulated_get_their_energy_within_three_per_cent(data_dir):
    found = metered_errors()
    assert found["error"].abs().max() < 3
    assert (found["error"].abs() < found["bar"]).all()
