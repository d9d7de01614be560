"""The lake beside other tools' reading and upkeep, and beside another project."""

import shutil
import tarfile
from pathlib import Path

import polars as pl
import pytest
from deltalake import DeltaTable

from fleetgauge.errors import FleetgaugeError
from fleetgauge.flows import api
from fleetgauge.warehouse.damage import DamageError
from fleetgauge.warehouse.project import ID_FILE
from tests.flows.projects import assert_lake_holds, deliver, fleet_day, ingest, new_project, value


def day(number):
    return fleet_day(number, [0, 1], step_s=300)


@pytest.fixture(scope="module")
def two_nights(tmp_path_factory):
    project = new_project(tmp_path_factory.mktemp("two-nights"))
    for number in range(2):
        deliver(project, number, day(number))
        ingest(project)
    return project


@pytest.fixture
def stored(two_nights, tmp_path):
    return shutil.copytree(two_nights, tmp_path / "project")


def filtered(project, cell_id):
    return len(DeltaTable(project / "lake").to_pyarrow_table(filters=[("cell_id", "=", cell_id)]))


def test_deltalake_finds_the_rows_of_one_cell(two_nights):
    assert filtered(two_nights, "cell-00001") == 2 * 288


@pytest.mark.slow
def test_a_released_lake_can_be_filtered_after_a_run_that_reads_nothing(tmp_path):
    with tarfile.open(Path(__file__).parents[1] / "releases" / "format-2.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    project = tmp_path / "fleet"
    cell_id, count = api.sql("SELECT cell_id, count(*) FROM telemetry GROUP BY 1", project).row(0)
    (tmp_path / "nothing").mkdir()
    assert ingest(project, tmp_path / "nothing").files_read == 0
    assert filtered(project, cell_id) == count
    assert api.check(project).problems == []


@pytest.mark.parametrize("vacuum", [False, True])
def test_queries_and_nights_go_on_after_optimize_and_vacuum(stored, vacuum):
    table = DeltaTable(stored / "lake")
    assert table.optimize.z_order(["voltage_v"])["numFilesRemoved"] == 2
    if vacuum:
        assert table.vacuum(0, dry_run=False, enforce_retention_duration=False)
    assert value(stored, "SELECT count(*) FROM telemetry") == 4 * 288
    assert api.check(stored).problems == []
    deliver(stored, 2, day(2))
    assert ingest(stored).status == "done"
    assert_lake_holds(stored, pl.concat(map(day, range(3))))
    assert not list(stored.glob("lake/part-*"))


def test_a_tool_that_deletes_rows_is_still_reported(stored):
    DeltaTable(stored / "lake").delete("cell_id = 'cell-00001'")
    with pytest.raises(DamageError, match="another program changed"):
        ingest(stored)


def test_erasure_reaches_what_optimize_wrote(stored):
    table = DeltaTable(stored / "lake")
    table.alter.set_table_properties({"delta.dataSkippingStatsColumns": "cell_id,timestamp"})
    table.optimize.compact()
    (path,) = stored.glob("lake/part-*")
    content = path.read_bytes()
    api.forget(stored, cell="cell-00001", erase=True, yes=True)
    assert not path.exists()
    assert not any(b"cell-00001" in own.read_bytes() for own in stored.glob("lake/_delta_log/*"))
    path.write_bytes(content)
    assert path.name in api.check(stored).problems[0]
    api.repair(stored)
    assert_lake_holds(stored, pl.concat(map(day, range(2))).filter(cell_id="cell-00000"))


def test_a_second_project_is_refused_until_it_takes_the_place_of_the_first(tmp_path):
    first, second = (new_project(tmp_path / own, 'lake = "../lake"') for own in "ab")
    for number, project in enumerate((first, second)):
        deliver(project, "today", day(number))
    ingest(first)
    for command in (lambda: ingest(second, replace=True), lambda: api.undo(second)):
        with pytest.raises(FleetgaugeError, match="belongs to another project"):
            command()
    moved = first.rename(tmp_path / "moved")
    assert ingest(moved).files_unchanged == 1
    shutil.copy(moved / ID_FILE, second)
    ingest(second)
    assert value(second, "SELECT count(*) FROM telemetry") == 4 * 288
