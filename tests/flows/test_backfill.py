import numpy as np
import polars as pl
import pytest

from fleetgauge import flows
from fleetgauge.estimation import estimate_cell
from fleetgauge.flows.stages import learn as models
from testbed.made_up_fleet import OCV_SOC, OCV_V
from tests.flows.projects import (
    CELLS,
    deliver,
    deliver_days,
    edit_settings,
    fleet_day,
    ingest,
    refresh,
    value,
)

ROWS_PER_DAY = len(fleet_day(0, [0]))


def learn(project, **options):
    return flows.backfill_ocv(project, engine="inline", **options)


def test_until_is_left_out_and_a_new_model_redoes_the_results_that_name_it(project):
    deliver_days(project, 1, 2)
    refresh(project)
    learn(project, cells="*[01]", since="2024-03-01T12:00", until="2024-03-03")
    latest = flows.sql("SELECT version, cell_count, row_count FROM models_latest", project)
    assert latest.rows() == [(2, 2, 2 * 1.5 * ROWS_PER_DAY)]
    assert refresh(project).days_estimated == 3 * CELLS
    for name in ("soc", "soh", "ocv_latest"):
        query = f"SELECT list(DISTINCT version) FROM {name} JOIN models USING (model_id)"
        assert value(project, query).to_list() == [2]


def test_learning_the_same_model_again_redoes_nothing(project):
    learn(project)
    assert value(project, "SELECT count(*) FROM models") == 1
    assert refresh(project).cells_estimated == 0


def test_a_backfill_reads_the_earliest_days_of_cells_spread_over_the_fleet(empty, monkeypatch):
    for day in range(3):
        deliver(empty, day, fleet_day(day, range(6)))
    ingest(empty)
    monkeypatch.setattr(models, "MAX_CELLS", 2)
    monkeypatch.setattr(models, "MAX_ROWS", 4 * ROWS_PER_DAY)
    seen, real = [], models.learn_type

    def watched(logs, *arguments, **options):
        seen.extend(logs)
        return real(seen, *arguments, **options)

    monkeypatch.setattr(models, "learn_type", watched)
    learn(empty)
    for log, cell in zip(seen, (1, 4), strict=True):
        expected = pl.concat([fleet_day(0, [cell]), fleet_day(1, [cell])])
        np.testing.assert_array_equal(log.voltage_v, expected["voltage_v"])


def test_dates_with_no_telemetry_fail_and_leave_the_model(project):
    summary = learn(project, until="2020-01-01")
    assert summary.status == "failed"
    assert "no telemetry to learn from" in summary.failures[0].message
    assert value(project, "SELECT version FROM models_latest") == 1


def test_a_users_ocv_table_becomes_the_curve_and_its_change_is_noticed(project):
    edit_settings(project, "chemistry", 'ocv_table = "ocv.csv"\nchemistry')
    for shift_v in (0.0, 0.01):
        pl.DataFrame({"soc": OCV_SOC, "ocv_v": OCV_V + shift_v}).write_csv(project / "ocv.csv")
        assert refresh(project).models_learnt == 1
        query = "SELECT ocv_v FROM ocv_latest WHERE cell_id IS NULL AND abs(soc - 0.5) < 1e-6"
        assert value(project, query) == pytest.approx(3.73 + shift_v, abs=0.002)
    assert refresh(project).models_learnt == 0


def test_a_cell_loaded_in_a_notebook_estimates_as_the_refresh_did(first_night):
    cell = flows.load_cell("cell-00001", first_night)
    (health,) = estimate_cell(cell.log, cell.spec, cell.model).health
    stored = value(first_night, "SELECT capacity_ah FROM soh WHERE cell_id = 'cell-00001'")
    # A refresh also draws on the cell's siblings, which one cell in a notebook lacks.
    assert health.capacity_ah == pytest.approx(stored, rel=5e-3)
