"""What the papers' methods publish besides SOC: parameter tracks, and a type's curve."""

import numpy as np
import polars as pl
import pytest

from fleetgauge import flows
from testbed.made_up_fleet import OCV_SOC, OCV_V, R0_OHM, R1_OHM, capacity_ah
from tests.flows.projects import deliver, deliver_days, fleet_day, ingest, refresh, table, value
from tests.flows.running import fleetgauge


def backfill(project, *arguments):
    return fleetgauge("backfill-ocv", *arguments, "--dir", project, "--engine", "inline")


def test_the_cascade_publishes_its_circuit_and_ocv_at_every_row_of_soc(project):
    assert value(project, "SELECT count(*) FROM parameter_tracks WHERE method = 'cascade'") == 0
    refresh(project, method="cascade")
    deliver_days(project, 1)
    assert refresh(project, method="cascade").status == "done"
    query = """
        FROM parameter_tracks JOIN soc USING (cell_id, timestamp, method)
        WHERE cell_id = 'cell-00002' AND method = 'cascade' ORDER BY timestamp
    """
    rows = flows.sql(query, project)
    assert len(rows) == rows["timestamp"].n_unique() == 2 * 1440
    assert rows["r0_ohm"].median() == pytest.approx(R0_OHM, rel=0.2)
    assert rows["capacity_ah"][-1] == pytest.approx(capacity_ah(2, 1), rel=0.03)
    assert (rows["ocv_v"] - np.interp(rows["soc"], OCV_SOC, OCV_V)).abs().median() < 0.01
    assert rows["soc_gain"].null_count() == len(rows)

    refresh(project, method="cascade", full=True)
    assert len(flows.sql(query, project)) == len(rows)


def test_each_family_fills_the_columns_of_its_own_circuit(project):
    own_column = {"es-ekf": "hysteresis_v", "gp-fsmo": "soc_gain", "fukf": "order2"}
    for method in own_column:
        assert refresh(project, method=method).status == "done"
    rows = table(project, "parameter_tracks")
    for method, column in own_column.items():
        assert rows.drop_nulls(column)["method"].unique().to_list() == [method]
    windowed = rows.filter(method="es-ekf").select(pl.col("r0_ohm") + pl.col("r1_ohm"))
    assert windowed.median().item() == pytest.approx(R0_OHM + R1_OHM, rel=0.15)


@pytest.mark.slow
def test_a_methods_curve_stands_beside_the_one_in_use(project):
    assert backfill(project).status == 0
    in_use = {name: table(project, name) for name in ("ocv_latest", "ocv_dqdv")}
    for arguments in (["--method", "es-ekf"], ["--method", "es-kf"], ["--method", "es-ekf"], []):
        assert backfill(project, *arguments).status == 0
    assert all(table(project, name).equals(rows) for name, rows in in_use.items())
    curves = table(project, "ocv_by_method")
    assert set(curves["method"]) == {"es-ekf", "es-kf"}
    assert curves.select("method", "soc").is_unique().all()
    seen = curves.filter("observed", method="es-ekf")
    assert len(seen) > 50
    assert (seen["ocv_v"] - np.interp(seen["soc"], OCV_SOC, OCV_V)).abs().mean() < 0.015


def test_a_steady_load_gives_a_model_but_no_curve_from_windows(empty):
    steady_a = pl.when(pl.col("timestamp").dt.hour().is_between(6, 7)).then(-1.5).otherwise(0.0)
    soc = 1 + pl.col("current_a").cum_sum() * 20 / 3600 / 5
    rows = fleet_day(0, [0]).with_columns(current_a=steady_a).with_columns(soc=soc)
    voltage_v = np.interp(rows["soc"], OCV_SOC, OCV_V) + 0.03 * rows["current_a"].to_numpy()
    ingest(empty, deliver(empty, "steady", rows.drop("soc").with_columns(voltage_v=voltage_v)))
    result = backfill(empty, "--method", "es-ekf")
    assert result.status == 3
    assert "needs a varying load" in result.err
    assert value(empty, "SELECT count(*) FROM ocv_by_method") == 0
    assert value(empty, "SELECT count(*) FROM models") == 1


def test_a_method_that_finds_no_curve_is_refused(project):
    result = backfill(project, "--method", "ukf")
    assert result.status == 2
    assert "es-ekf" in result.err
