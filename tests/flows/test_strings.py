"""Packs that log every cell's voltage: made-up ones with known differences, and two real cars."""

from datetime import datetime

import numpy as np
import polars as pl
import pytest

from fleetgauge import flows
from testbed.made_up_fleet import OCV_SOC, OCV_V, RATED_AH, SETTINGS, cell_day
from tests.flows.projects import assert_same_results, deliver, new_project, refresh, value
from tests.flows.running import fleetgauge

CELLS, DAYS, STEP_S = 12, 8, 30
WIDE = '[mappings.wide]\ncell_id = "rack-1"\ncell_voltages = "v[0-9]*"\n'
LOW, SMALL, RESISTIVE = "rack-1-v03", "rack-1-v05", "rack-1-v07"
TABLES = ("cell_differences", "soh", "usage_daily", "ecm_windows", "cycle_parts")


def string_day(day):
    """Cell 3 lacks 5 points of SOC, cell 5 is 8 % smaller, and cell 7 has 5 mΩ more."""
    rows = cell_day(0, day, STEP_S)
    amps = rows["current_a"].to_numpy()
    drawn = -np.cumsum(amps) * STEP_S / 3600 / RATED_AH
    socs = [1 - drawn / (1 - 0.08 * (cell == 5)) - 0.05 * (cell == 3) for cell in range(CELLS)]
    noise = np.random.default_rng(day).normal(0, 0.001, (CELLS, len(rows)))
    apart_v = np.interp(socs, OCV_SOC, OCV_V) - np.interp(1 - drawn, OCV_SOC, OCV_V) + noise
    apart_v[7] += 0.005 * amps
    volts = (rows["voltage_v"].to_numpy() + apart_v).round(3)
    return rows.drop("cell_id", "voltage_v").with_columns(
        **{f"v{cell:02}": own for cell, own in enumerate(volts)}
    )


@pytest.fixture(scope="module")
def rack(tmp_path_factory):
    project = new_project(tmp_path_factory.mktemp("rack"), tail=WIDE)
    deliver(project, "all", pl.concat(map(string_day, range(DAYS))))
    assert not refresh(project).failures
    return project


def test_each_difference_is_found_in_its_own_cell_and_within_its_bar(rack):
    rows = flows.sql("FROM cell_differences QUALIFY date = max(date) OVER ()", rack)
    own = {row["cell_id"]: row for row in rows.to_dicts()}
    for cell, name, std, true in (
        (LOW, "soc", "soc_std", -0.05),
        (SMALL, "capacity", "capacity_std", -0.08),
        (RESISTIVE, "resistance_ohm", "resistance_std_ohm", 0.005),
    ):
        assert own[cell][name] == pytest.approx(true, rel=0.25)
        assert abs(own[cell][name] - true) < 2.5 * own[cell][std]
    others = rows.filter(~pl.col("cell_id").is_in([LOW, SMALL, RESISTIVE]))
    assert others["soc"].abs().max() < 0.003
    assert others["capacity"].abs().max() < 0.01


def test_the_cells_form_their_pack_and_each_has_its_own_health(rack):
    soh = dict(
        flows.sql("SELECT cell_id, soh FROM cell_health WHERE pack_id = 'rack-1'", rack).rows()
    )
    assert len(soh) == CELLS
    assert soh[SMALL] / soh["rack-1-v00"] == pytest.approx(0.92, abs=0.02)
    assert value(rack, "SELECT weakest_cell_id FROM pack_energy") == SMALL
    assert set(flows.sql("SELECT cell_id FROM alerts", rack)["cell_id"]) == {LOW, SMALL}


def test_nights_give_what_one_run_does_also_when_one_cell_comes_late(rack, tmp_path):
    project = new_project(tmp_path, tail=WIDE)
    deliver(project, "first", pl.concat(map(string_day, range(DAYS - 2))))
    deliver(project, "most", string_day(DAYS - 2).drop("v04"))
    refresh(project)
    flows.backfill_ocv(project, engine="inline")
    deliver(
        project,
        "late",
        string_day(DAYS - 2).select("timestamp", "current_a", "temperature_c", "v04"),
    )
    deliver(project, "last", string_day(DAYS - 1))
    summary = refresh(project, cells="rack-1-v09")
    assert (summary.cells_estimated, summary.days_estimated) == (CELLS, 2 * CELLS)
    found = {
        name: flows.sql(f"FROM {name} ORDER BY ALL", project).drop("run_id") for name in TABLES
    }
    refresh(project, full=True)
    for name, rows in found.items():
        again = flows.sql(f"FROM {name} ORDER BY ALL", project).drop("run_id")
        pl.testing.assert_frame_equal(rows, again, abs_tol=1e-3)
    assert_same_results(project, rack, ("telemetry",))


def test_what_all_cells_show_is_said_once_and_a_cells_own_breach_is_its_own(tmp_path):
    project = new_project(tmp_path, tail=WIDE + "[cell_types.nmc.limits]\nmax_temperature_c = 20\n"
        "max_charge_temperature_c = 19")  # fmt: skip
    rows = pl.concat(map(string_day, range(3))).with_columns(bms_soc=0.2, v01=pl.col("v01") + 0.08)
    deliver(project, "all", rows)
    refresh(project)
    alerts = {row["kind"]: row for row in flows.sql("FROM alerts", project).to_dicts()}
    shared = alerts["bms_disagrees"]
    assert (shared["cell_id"], shared["subject"], len(shared["cell_ids"])) == (
        None,
        "rack-1",
        CELLS,
    )
    assert alerts["over_temperature"]["scope"] == "pack"
    assert alerts["over_voltage"]["cell_ids"] == ["rack-1-v01"]
    listed = "SELECT count(*) FROM cell_health WHERE list_contains(alerts, 'bms_disagrees')"
    assert value(project, listed) == CELLS
    # A query that joins on the cell still finds a pack's sign of danger.
    joined = "SELECT pack_id FROM alerts JOIN cells USING (cell_id) WHERE kind = 'over_temperature'"
    assert value(project, joined) == "rack-1"

    assert fleetgauge("acknowledge", "rack-1", "--dir", project).status == 0
    unseen = "SELECT DISTINCT scope FROM alert_log WHERE acknowledged_at IS NULL"
    assert value(project, unseen) == "cell"
    assert fleetgauge("forget", "--cell", LOW, "--erase", "--yes", "--dir", project).status == 0
    assert LOW.encode() not in (project / "fleet.duckdb").read_bytes()
    assert refresh(project).cells_estimated == CELLS - 1


def test_a_real_cars_weak_cell_is_named_and_its_fall_in_july_raises_an_alert(data_dir, tmp_path):
    cars = {
        name: pl.read_parquet(data_dir / "field-cells" / f"{name}.parquet")
        for name in ("car2", "car4")
    }
    mapping = "cell_id_pattern = '(car\\d)'\ncell_voltages = 'cell_*_v'\nunits.bms_soc = '%'"
    (tmp_path / "incoming").mkdir()
    cell_type = SETTINGS.replace(f"{RATED_AH}", "140")
    (tmp_path / "fleet.toml").write_text(
        f'sources = ["incoming"]\n{cell_type}\n[mappings.cars]\n{mapping}'
    )
    deliver(tmp_path, "car4", cars["car4"])
    weak, raised, since = "car2-cell_82_v", {}, datetime.min
    # Its fall begins on 12 July.
    for until in (datetime(2019, 7, 8), datetime(2019, 7, 18), datetime.max):
        new = cars["car2"].filter(pl.col("timestamp").is_between(since, until, "left"))
        deliver(tmp_path, f"car2-{until:%m%d}", new)
        assert not refresh(tmp_path).failures
        alerts, since = flows.sql("FROM alerts", tmp_path), until
        raised[until.day] = set(alerts.filter(cell_id=weak)["kind"])
        for car in cars:
            assert (alerts["subject"].str.starts_with(car) & (alerts["subject"] != weak)).sum() <= 4
        assert (
            value(tmp_path, "SELECT weakest_cell_id FROM pack_energy WHERE pack_id = 'car2'")
            == weak
        )
    assert raised == {8: {"pack_drift"}, 18: {"pack_drift", "charge_leak"}, 31: {"pack_drift"}}


def test_init_finds_the_columns_of_a_wide_table(tmp_path):
    string_day(0).with_columns(pack_voltage_v=pl.sum_horizontal("^v\\d+$")).write_csv(
        tmp_path / "rack.csv"
    )
    assert fleetgauge("init", "--from", tmp_path / "rack.csv", "--dir", tmp_path).status == 0
    assert not refresh(tmp_path).failures
    assert flows.sql("SELECT pack_id, cells FROM pack_energy", tmp_path).rows() == [("rack", CELLS)]
