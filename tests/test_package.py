"""The import name, the short names, the structure, and the two promises of compatibility."""

import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

import fleetgauge
from tests.flows.projects import deliver, deliver_days, fleet_day, new_project

ROOT = Path(__file__).parents[1]
PACKAGES = ("flows", "estimation", "schemas", "warehouse")

# Written against the first release. It must never need an edit.
RELEASED_PROGRAM = """
import flows
from estimation import CellSpec, Estimate, EstimationError, Telemetry, TypeModel
from estimation import estimate_cell, learn_type

flows.init("other")
assert flows.ingest("incoming", ".", cell=None, engine="inline").rows_ingested == 3 * 4320
flows.backfill_ocv(".", cells="*", since=None, until=None, starts_full=False, engine="inline")
summary = flows.refresh(".", cells="*", method="smoother", full=True, engine="inline")
assert isinstance(summary, flows.RunSummary) and summary.status == "done", summary
assert len(flows.sql("SELECT cell_id, soh FROM soh_latest WHERE soh > ?", ".", [0.9])) == 3
cell = flows.load_cell("cell-00001", ".")
log = Telemetry(cell.log.time_s, cell.log.current_a, cell.log.voltage_v)
model = TypeModel.from_json(learn_type([log], CellSpec("nmc", 5.0, 3.0, 4.2)).to_json())
result = estimate_cell(log, cell.spec, model, initial_soc=0.9, soc_interval_s=60)
assert isinstance(result, Estimate) and 0.9 < result.health[-1].soh < 1.05
assert issubclass(EstimationError, ValueError) and flows.Failure and flows.FleetgaugeError
"""


def python(code, folder, *, succeeds=True):
    done = subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)
    assert (done.returncode == 0) == succeeds, done.stderr
    return done.stdout


@pytest.mark.parametrize("in_checkout", [False, True])
def test_the_short_names_give_the_same_objects(tmp_path, in_checkout):
    code = """
import flows.summary, estimation, schemas.settings, warehouse.project, fleetgauge
from flows.summary import RunSummary
from warehouse.project import Project
assert RunSummary is fleetgauge.RunSummary and estimation is fleetgauge.estimation
assert Project is fleetgauge.warehouse.project.Project and schemas is fleetgauge.schemas
"""
    python(code, ROOT if in_checkout else tmp_path)


def test_importing_the_package_loads_no_heavy_library(tmp_path):
    loaded = python("import fleetgauge, sys; print(*sys.modules)", tmp_path).split()
    assert not {"numpy", "polars", "numba", "prefect", "duckdb"} & set(loaded)


@pytest.mark.slow
def test_workers_run_beside_a_users_own_modules(tmp_path):
    project = new_project(tmp_path, 'sources = ["incoming"]\nworkers = 2')
    deliver_days(project, 0)
    for name in PACKAGES:
        (project / f"{name}.py").write_text("raise SystemExit('the wrong module')")
    code = """
import fleetgauge
from fleetgauge.flows.stages.estimate import stage as refresh
refresh.PROCESSES_FROM = refresh.LEAST_BATCH = 0
print(fleetgauge.refresh(engine="inline").cells_estimated)
"""
    assert python(code, project) == "3\n"


@pytest.mark.slow
def test_a_program_written_against_the_first_release_runs(tmp_path):
    deliver_days(new_project(tmp_path), 0)
    python(RELEASED_PROGRAM, tmp_path)


@pytest.mark.slow
def test_a_project_in_format_1_opens_whole_and_goes_on(tmp_path):
    with tarfile.open(ROOT / "tests" / "releases" / "format-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    project = tmp_path / "fleet"
    written = {"telemetry": 5758, "quarantine": 2, "soc": 11516, "soh": 4, "cell_health": 2}

    def counts():
        return {
            name: fleetgauge.sql(f"SELECT count(*) FROM {name}", project).item() for name in written
        }

    assert counts() == written
    before = fleetgauge.sql("FROM soh_latest ORDER BY cell_id", project)["soh"]
    states = fleetgauge.sql("FROM checkpoints WHERE method = 'smoother' ORDER BY date", project)
    cell = fleetgauge.load_cell(states["cell_id"][0], project, since="2024-03-02")
    state = memoryview(states["state"][0]).cast("d")
    resumed = fleetgauge.estimate_cell(cell.log, cell.spec, cell.model, state=state)
    assert resumed.health[-1].soh == pytest.approx(before.mean(), abs=0.035)

    assert fleetgauge.refresh(project, engine="inline").status == "done"
    assert counts() == written
    after = fleetgauge.sql("FROM soh_latest ORDER BY cell_id", project)["soh"]
    assert after.to_list() == pytest.approx(before.to_list(), abs=0.035)


@pytest.mark.slow
def test_a_project_in_format_2_keeps_the_days_whose_raw_rows_have_expired(tmp_path):
    with tarfile.open(ROOT / "tests" / "releases" / "format-2.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    project, query = tmp_path / "fleet", "FROM soh ORDER BY cell_id, date"
    before = fleetgauge.sql(query, project)
    assert len(before) == 2 * 6
    assert (
        fleetgauge.sql("SELECT count(DISTINCT timestamp::DATE) FROM telemetry", project).item() < 6
    )

    state = fleetgauge.sql("FROM checkpoints ORDER BY date DESC, cell_id LIMIT 1", project)
    cell, rows = fleetgauge.load_cell(state["cell_id"][0], project), fleet_day(6, [0], 60)
    log = fleetgauge.Telemetry(rows["timestamp"].dt.epoch("s"), *rows["current_a", "voltage_v"])
    checkpoint = memoryview(state["state"][0]).cast("d")
    resumed = fleetgauge.estimate_cell(log, cell.spec, cell.model, state=checkpoint)
    assert resumed.health[-1].soh == pytest.approx(1, abs=0.035)

    deliver(project, "day-6", fleet_day(6, [0, 1], 60))
    assert fleetgauge.refresh(project, engine="inline").status == "done"
    after = fleetgauge.sql(query, project)
    assert set(before.columns) <= set(after.columns)
    assert len(after) == 2 * 7
    assert after["soh"].to_list() == pytest.approx([1] * 7 + [0.99] * 7, abs=0.04)
    assert after["retained"].to_list() == pytest.approx([1] * 14, abs=0.01)
    assert fleetgauge.sql("FROM events", project).is_empty()
    assert fleetgauge.check(project).problems == []


@pytest.mark.slow
def test_import_linter_fails_on_a_ring(tmp_path):
    source = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(ROOT / "src" / "fleetgauge", tmp_path / "fleetgauge", ignore=source)
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    with (package / "flows" / "summary.py").open("a") as file:
        file.write("import fleetgauge.flows.run\n")
    code = "from importlinter.cli import lint_imports_command as lint; lint()"
    assert "ring of imports BROKEN" in python(code, tmp_path, succeeds=False)


@pytest.mark.slow
def test_a_cached_kernel_sees_a_change_to_one_that_it_calls(tmp_path):
    source = shutil.ignore_patterns("__pycache__")
    package = shutil.copytree(ROOT / "src" / "fleetgauge", tmp_path / "fleetgauge", ignore=source)
    head = "from fleetgauge.estimation.jit import kernel\n"
    (package / "estimation" / "outer.py").write_text(
        f"{head}from fleetgauge.estimation.inner import inner\n@kernel\ndef outer(): return inner()"
    )
    code = "from fleetgauge.estimation.outer import outer as k; print(k(), len(k.stats.cache_hits))"
    seen = []
    for value in (1, 1, 22):
        (package / "estimation" / "inner.py").write_text(
            f"{head}@kernel\ndef inner(): return {value}"
        )
        seen.append(python(code, tmp_path).split())
    assert seen == [["1", "0"], ["1", "1"], ["22", "0"]]


def test_a_missing_cell_info_file_is_a_fleetgauge_error(tmp_path):
    new_project(tmp_path, 'cell_info = "cells.csv"')
    with pytest.raises(fleetgauge.FleetgaugeError, match=r"cells\.csv"):
        fleetgauge.refresh(tmp_path, engine="inline")
