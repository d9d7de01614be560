import shutil
from dataclasses import replace
from datetime import date
from unittest.mock import Mock

import polars as pl
import pytest

from fleetgauge import flows
from fleetgauge.estimation.results import EstimationError
from fleetgauge.flows.stages.estimate import batch as estimate
from fleetgauge.flows.stages.estimate import batch_reader
from fleetgauge.flows.stages.estimate import stage as planning
from testbed.made_up_fleet import capacity_ah
from tests.flows.projects import (
    CELLS,
    assert_same_results,
    deliver,
    deliver_days,
    edit_settings,
    fleet_day,
    ingest,
    refresh,
    table,
    value,
)
from tests.flows.running import fleetgauge

# SOC is left out: it is smoothed with all the later data of its run.
HEALTH = ("soh", "ecm_windows", "ocv_curves")
# Stored evidence differs in its last bits with how the days were grouped: 1e-7 in the error bars.
ROUNDING = 1e-6


@pytest.fixture(scope="module")
def pinned_night(first_night, tmp_path_factory):
    """With a model that was asked for, which more data does not replace."""
    project = shutil.copytree(first_night, tmp_path_factory.mktemp("pinned") / "project")
    flows.backfill_ocv(project, until="2024-03-02", engine="inline")
    return project


@pytest.fixture
def pinned(pinned_night, tmp_path):
    return shutil.copytree(pinned_night, tmp_path / "project")


@pytest.fixture(scope="module")
def month_at_once(pinned_night, tmp_path_factory):
    project = shutil.copytree(pinned_night, tmp_path_factory.mktemp("month") / "project")
    deliver_days(project, *range(1, 30))
    assert refresh(project, full=True).days_estimated == 30 * CELLS
    return project


def test_a_month_gives_each_cell_its_true_capacity(month_at_once):
    found = flows.sql("FROM soh_latest ORDER BY cell_id", month_at_once)
    shares = found["capacity_ah"] / pl.Series([capacity_ah(cell, 29) for cell in range(CELLS)])
    # The level of cells of unknown age that were never empty is less sure than their differences.
    assert shares.mean() == pytest.approx(1, abs=0.035)
    assert shares.max() - shares.min() < 0.005


def test_thirty_nights_equal_one_run_and_each_estimates_only_its_day(pinned, month_at_once):
    for day in range(1, 30):
        deliver_days(pinned, day)
        assert refresh(pinned).days_estimated == CELLS
    assert_same_results(pinned, month_at_once, HEALTH, rel_tol=ROUNDING)


def test_days_out_of_order_equal_one_run(pinned, month_at_once):
    for days in (range(20, 30), range(1, 20, 2), range(2, 20, 2)):
        deliver_days(pinned, *days)
        refresh(pinned)
    assert_same_results(pinned, month_at_once, HEALTH, rel_tol=ROUNDING)


def test_small_chunks_in_worker_processes_equal_one_run(pinned, month_at_once, monkeypatch):
    deliver_days(pinned, *range(1, 15))
    with monkeypatch.context() as patch:
        patch.setattr(batch_reader, "CHUNK_ROWS", 10_000)
        patch.setattr(estimate, "STAGED_ROWS", 5_000)
        refresh(pinned)
    deliver_days(pinned, *range(15, 30))
    edit_settings(pinned, "sources", "workers = 2\nsources")
    monkeypatch.setattr(planning, "PROCESSES_FROM", 0)
    monkeypatch.setattr(planning, "LEAST_BATCH", 0)
    monkeypatch.setattr(estimate, "estimate_cell", here := Mock(wraps=estimate.estimate_cell))
    assert refresh(pinned).cells_estimated == CELLS
    assert 0 < here.call_count < CELLS  # Another process did the rest.
    assert_same_results(pinned, month_at_once, HEALTH, rel_tol=ROUNDING)
    assert value(pinned, "SELECT count(*) FROM soc") == 30 * CELLS * 1440


def test_a_run_with_nothing_new_estimates_nothing_even_in_a_copy(project, tmp_path):
    moved = shutil.copytree(project, tmp_path / "a [b] it's", copy_function=shutil.copy)
    shutil.rmtree(project)
    summary = refresh(moved)
    assert (summary.files_read, summary.days_estimated, summary.cells_unchanged) == (0, 0, CELLS)
    deliver_days(moved, 1)
    assert refresh(moved).days_estimated == CELLS
    assert value(moved, "SELECT count(*) FROM telemetry") == 2 * len(fleet_day(0))


def test_a_correction_redoes_only_its_cell_from_its_day_on(project):
    deliver_days(project, 1, 2, 3)
    refresh(project)
    warmer = pl.col("temperature_c") + (pl.col("cell_id") == "cell-00001")
    deliver(project, "day-2", fleet_day(2).with_columns(warmer))
    run_id = refresh(project).run_id
    redone = flows.sql(
        "SELECT cell_id, date FROM evidence WHERE run_id = ? ORDER BY 2", project, [run_id]
    )
    assert redone.rows() == [("cell-00001", date(2024, 3, day)) for day in (3, 4)]
    assert value(project, "SELECT count(*) FROM soc") == 4 * CELLS * 1440


def test_a_cell_whose_rows_are_withdrawn_loses_its_results(project):
    with (project / "fleet.toml").open("a") as settings:
        settings.write('[mappings.own]\nfiles = ["*.parquet"]\nexclude_cells = ["cell-00002"]\n')
    assert refresh(project).status == "done"
    for name in ("cells", "soc", "soh"):
        assert value(project, f"SELECT max(cell_id) FROM {name}") == "cell-00001"
    assert refresh(project).cells_estimated == 0


@pytest.mark.parametrize(
    ("old", "new", "models_learnt", "cells_estimated"),
    [
        ("sources", "soc_interval_s = 600\nsources", 0, CELLS),
        ("chemistry", "reference_c_rate = 0.5\nchemistry", 0, CELLS),
        ("rated_capacity_ah = 5.0", "rated_capacity_ah = 5.1", 1, CELLS),
        ("chemistry", 'cells = ["cell-*"]\nchemistry', 0, 0),
    ],
)
def test_a_changed_setting_redoes_what_depends_on_it(
    project, old, new, models_learnt, cells_estimated
):
    edit_settings(project, old, new)
    summary = refresh(project)
    assert (summary.models_learnt, summary.cells_estimated) == (models_learnt, cells_estimated)
    assert value(project, "SELECT count(*) FROM soh") == CELLS


def test_an_initial_soc_holds_until_another_is_given(project):
    assert refresh(project, initial_soc=0.9).cells_estimated == CELLS
    assert refresh(project).cells_estimated == 0
    assert refresh(project, initial_soc=0.8, cells="*1").cells_estimated == 1


def test_a_deleted_warehouse_is_rebuilt_from_the_lake(project, first_night):
    (project / "fleet.duckdb").unlink()
    refresh(project)
    assert_same_results(project, first_night)


def test_methods_stand_side_by_side(project):
    before = table(project, "ecm_windows")
    refresh(project, method="ekf")
    deliver_days(project, 1)
    refresh(project)
    rows = flows.sql("SELECT method, count(*) FROM soc GROUP BY 1 ORDER BY 1", project).rows()
    assert rows == [("ekf", CELLS * 1440), ("smoother", 2 * CELLS * 1440)]
    assert value(project, "SELECT count(*) FROM ecm_windows WHERE day(start_time) = 1") == len(
        before
    )


@pytest.mark.parametrize("fault", ["raises", "gives NaN"])
def test_one_cells_failure_is_recorded_and_made_good_later(project, monkeypatch, fault):
    real, marked = estimate.estimate_cell, fleet_day(1, [1])["current_a"].sum()

    def faulty(log, *arguments, **options):
        result = real(log, *arguments, **options)
        if log.current_a.sum() != pytest.approx(marked, abs=1e-6):
            return result
        if fault == "raises":
            raise EstimationError("no good")
        return replace(result, soc=replace(result.soc, soc=result.soc.soc * float("nan")))

    deliver_days(project, 1)
    with monkeypatch.context() as patch:
        patch.setattr(estimate, "estimate_cell", faulty)
        outcome = fleetgauge("refresh", "--dir", project, "--engine", "inline")
    assert outcome.status == 3
    assert value(project, "SELECT cell_id FROM failures") == "cell-00001"
    assert value(project, "SELECT count(*) FROM soh") == 2 * CELLS - 1
    assert refresh(project).days_estimated == 1


def test_a_missing_lake_file_fails_only_its_cells(project):
    before = set((project / "lake" / "telemetry").rglob("*.parquet"))
    deliver(project, "new", fleet_day(0, [7]))
    ingest(project)
    (new,) = set((project / "lake" / "telemetry").rglob("*.parquet")) - before
    new.unlink()
    summary = refresh(project, full=True)
    assert summary.cells_estimated == CELLS
    assert [failure.cell_id for failure in summary.failures] == [None, "cell-00007"]
    assert all(new.name in failure.message for failure in summary.failures)


def test_a_cell_of_no_type_is_named_and_any_id_stays_text(project):
    odd = "cell <b>x</b>'; --/.. [red]"
    edit_settings(project, "chemistry", 'cells = ["cell*"]\nchemistry')
    for name, cell_id in (("odd", odd), ("stray", "stray")):
        deliver(project, name, fleet_day(0, [0]).with_columns(cell_id=pl.lit(cell_id)))
    outcome = fleetgauge("refresh", "--dir", project, "--engine", "inline")
    assert outcome.status == 3
    assert "cell stray: it matches no cell type" in outcome.err
    assert refresh(project, cells=odd, full=True).cells_estimated == 1
    assert odd in fleetgauge("sql", "SELECT cell_id FROM soh", "--dir", project).out


def test_a_packs_voltage_is_divided_by_its_series_count(empty, first_night):
    edit_settings(empty, "chemistry", "series = 8\nchemistry")
    deliver(empty, "pack", fleet_day(0).with_columns(pl.col("voltage_v") * 8))
    refresh(empty)
    query = "SELECT sum(capacity_ah) FROM soh"
    assert value(empty, query) == pytest.approx(value(first_night, query))


def test_cells_carry_their_pack_and_tags(project):
    (project / "cells.csv").write_text("cell_id,pack_id,site\ncell-00001,p7,north\n")
    edit_settings(project, "sources", 'cell_info = "cells.csv"\nsources')
    refresh(project)
    rows = flows.sql("SELECT pack_id, tags['site'] FROM cells ORDER BY cell_id", project).rows()
    assert rows == [(None, None), ("p7", "north"), (None, None)]
