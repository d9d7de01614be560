"""Damage is noticed, named and mended; and a monitor can tell."""

import shutil
import subprocess
import sys
import tarfile
from datetime import UTC, datetime
from pathlib import Path

import duckdb
import polars as pl
import pytest

from fleetgauge.flows import api
from fleetgauge.warehouse import database
from fleetgauge.warehouse.damage import DamageError
from fleetgauge.warehouse.project import Project
from fleetgauge.warehouse.readers.find import source
from fleetgauge.warehouse.staging import Batch
from tests.flows.projects import (
    assert_lake_holds,
    assert_same_results,
    deliver,
    edit_settings,
    fleet_day,
    ingest,
    new_project,
    table,
    value,
)
from tests.flows.running import fleetgauge

FIRST = fleet_day(0, step_s=120)
FIXED = FIRST[:50].with_columns(pl.col("voltage_v") - 0.01)
ROWS = pl.concat([FIXED, FIRST[50:-1]])


def cut(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def flip(path, at=None):
    content = bytearray(path.read_bytes())
    content[at or len(content) // 2] ^= 1
    path.write_bytes(content)


def night(project):
    return fleetgauge("refresh", "--dir", project, "--engine", "inline")


@pytest.fixture(scope="module")
def ingested(tmp_path_factory):
    """A lake with every kind of file, and no results."""
    project = new_project(tmp_path_factory.mktemp("ingested"))
    deliver(project, "first", FIRST.with_columns(FIRST["current_a"].scatter(len(FIRST) - 1, None)))
    ingest(project)
    deliver(project, "fixed", FIXED)
    ingest(project)
    return project


@pytest.fixture
def lake(ingested, tmp_path):
    return shutil.copytree(ingested, tmp_path / "project")


@pytest.mark.parametrize(
    ("pattern", "harm"),
    [
        ("telemetry/*/*", cut),
        ("telemetry/*/*", flip),
        ("_set_aside/*", Path.unlink),
        ("_quarantine/*", flip),
        ("_catalog/*cell_days.parquet", cut),
        ("_catalog/*.json", flip),
        ("_delta_log/*2.json", cut),
        ("_delta_log/*2.json", Path.unlink),
        ("_delta_log/*1.json", cut),
        ("_delta_log", shutil.rmtree),
        (".", shutil.rmtree),
    ],
)
def test_check_names_the_damage_and_repair_mends_it(lake, ingested, pattern, harm):
    (path,) = (lake / "lake").glob(pattern) if pattern != "." else [lake / "lake"]
    harm(path)
    outcome = fleetgauge("check", "--dir", lake)
    assert (outcome.status, "fleetgauge repair" in outcome.out) == (1, True)
    assert path.name in outcome.out or "_delta_log" in pattern
    assert api.repair(lake).failures == []
    assert_lake_holds(lake, ROWS)
    assert_same_results(lake, ingested, ["quarantine", "data_quality"])


def test_repair_names_what_it_cannot_rebuild_and_takes_it_when_it_is_back(lake, tmp_path):
    next((lake / "lake").glob("telemetry/*/*")).unlink()
    away = (lake / "incoming" / "first.parquet").rename(tmp_path / "away")
    outcome = fleetgauge("repair", "--dir", lake)
    assert (outcome.status, "first.parquet: 2,109 rows could not" in outcome.err) == (3, True)
    assert_lake_holds(lake, FIXED)
    away.rename(lake / "incoming" / "first.parquet")
    ingest(lake)
    assert_lake_holds(lake, ROWS)


def test_a_night_notices_a_short_file_and_a_flipped_bit_is_never_copied_on(lake):
    (path,) = (lake / "lake").glob("telemetry/*/*")
    flip(path)
    late = deliver(lake, "late", FIRST[-1:])
    outcome = fleetgauge("ingest", late, "--dir", lake, "--engine", "inline")
    assert (outcome.status, path.name in outcome.err) == (1, True)
    late.unlink()
    cut(path)
    deliver(lake, "next", fleet_day(1, step_s=120))
    summary = ingest(lake)
    assert (summary.status, summary.files_read) == ("partial", 1)
    for message in (str(summary), fleetgauge("sql", "FROM telemetry", "--dir", lake).err):
        assert path.name in message
        assert "fleetgauge repair" in message


@pytest.mark.slow
@pytest.mark.parametrize("whole", [True, False], ids=["cut short", "one bad block"])
def test_a_damaged_warehouse_is_rebuilt_with_its_model(project, first_night, whole):
    path = project / "fleet.duckdb"
    with duckdb.connect(path) as connection:
        connection.execute("CREATE TABLE mine AS SELECT 7 AS n; CHECKPOINT")
        connection.execute("CREATE TABLE big AS SELECT random() AS x FROM range(99999); CHECKPOINT")
        [(block,)] = connection.sql(
            "SELECT max(block_id) FROM pragma_storage_info('big')"
        ).fetchall()
    if whole:
        path.write_bytes(path.read_bytes()[:20_000])
        assert "fleet.duckdb is damaged" in night(project).err
    else:
        flip(path, 3 * 4096 + block * 2**18 + 100)
    for command in (["check"], ["sql", "SELECT sum(x) FROM big"]):
        outcome = fleetgauge(*command, "--dir", project)
        assert (outcome.status, "fleetgauge repair" in outcome.out + outcome.err) == (1, True)
    assert api.repair(project).failures == []
    assert_same_results(project, first_night)
    assert api.check(project).problems == []
    assert whole or value(project, "FROM mine") == 7


def test_a_damaged_staged_batch_is_named_and_dropped(lake):
    batch = Batch(Project.open(lake).staging, "20240101T000000000-0000", "run")
    (file,) = batch.add(runs=api.sql("FROM runs", lake)).seal().files["runs"]
    flip(lake / "staging" / file, -1)
    with pytest.raises(DamageError, match=r"runs-0.*fleetgauge repair"):
        ingest(lake)
    api.repair(lake)
    assert ingest(lake).status == "done"


def test_a_lake_that_is_not_mounted_does_not_cost_the_results_of_expired_days(lake):
    edit_settings(lake, "sources", "keep_raw_days = 30\nsources")
    shutil.rmtree(lake / "lake")
    with pytest.raises(DamageError, match="not mounted"):
        ingest(lake)
    assert not (lake / "lake").exists()


@pytest.mark.parametrize("moment", ["before", "after"])
def test_an_analysts_last_commit_survives_an_interrupted_replacement(lake, monkeypatch, moment):
    path = lake / "fleet.duckdb"
    code = (
        "import duckdb, os, sys; c = duckdb.connect(sys.argv[1]); c.sql(sys.argv[2]); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", code, path, "CREATE TABLE mine AS SELECT 7"], check=True)
    real = Path.replace

    def interrupted(draft, target):
        if moment == "after":
            real(draft, target)
        raise KeyboardInterrupt

    with duckdb.connect(path, read_only=True), monkeypatch.context() as patch:
        patch.setattr(Path, "replace", interrupted)
        with pytest.raises(KeyboardInterrupt), database.writing(Project.open(lake)):
            pass
    assert api.sql("FROM mine", lake).rows() == [(7,)]


@pytest.mark.parametrize(
    "query",
    [
        "USE memory; DETACH fleet; ATTACH '{0}/fleet.duckdb' AS f; DELETE FROM f.runs",
        "COPY (SELECT 1) TO '{0}/lake/../fleet.duckdb'",
        "EXPLAIN ANALYZE COPY runs TO '{0}/lake/lake.json'",
    ],
)
def test_sql_has_no_way_round_being_read_only(lake, query):
    outcome = fleetgauge("sql", query.format(lake), "--dir", lake)
    assert (outcome.status, "read-only" in outcome.err) == (1, True)
    copy = f"COPY (SELECT 'detach' FROM runs) TO '{lake}/runs.csv'"
    assert fleetgauge("sql", copy, "--format", "csv", "--dir", lake).out.split()[1] == "2"


@pytest.mark.parametrize("setting", ['cell_info = "cells.csv"', "this is not TOML"])
def test_a_run_that_fails_before_it_starts_is_in_runs(lake, setting):
    (lake / "cells.csv").write_text("no,such\ncolumns,here\n")
    edit_settings(lake, "sources", f"{setting}\nsources")
    assert night(lake).status == 1
    edit_settings(lake, setting, "")
    assert value(lake, "SELECT list(flow) FROM runs WHERE status = 'failed'").to_list() == [
        "refresh"
    ]


def test_status_check_fails_on_stale_data_and_on_a_lost_mount(lake):
    def check():
        return fleetgauge("status", "--check", "--dir", lake)

    assert (check().status, "stale" in check().err) == (1, True)
    shift = datetime.now(UTC) - FIRST["timestamp"].max()
    deliver(lake, "today", FIRST.with_columns(pl.col("timestamp") + shift))
    ingest(lake)
    assert check().status == 0
    for path in (lake / "incoming").iterdir():
        path.unlink()
    assert "incoming holds no files" in str(ingest(lake))
    assert (check().status, "ended as failed" in check().err) == (1, True)
    assert fleetgauge("status", "--dir", lake).status == 0


@pytest.mark.slow
@pytest.mark.parametrize(("reader", "files_read"), [(1, 0), (source.READER_VERSION, 2)])
def test_a_lake_of_format_1_migrates_whole_and_can_then_be_mended(
    tmp_path, monkeypatch, reader, files_read
):
    """The migration reads no source. Only a newer reader does, once."""
    monkeypatch.setattr(source, "READER_VERSION", reader)
    with tarfile.open(Path(__file__).parents[1] / "releases" / "format-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    project = tmp_path / "fleet"
    before = {name: table(project, name) for name in ("telemetry", "quarantine", "data_quality")}
    assert api.check(project).problems == []
    summary = ingest(project)
    assert (summary.status, summary.files_read) == ("done", files_read)
    assert ingest(project).files_read == 0
    assert not (project / "lake" / "catalog").exists()
    after = {name: table(project, name) for name in before}
    for own in (before, after) if files_read else ():  # The readers spell UTC differently.
        own["quarantine"] = own["quarantine"].with_columns(pl.col("timestamp").str.head(19))
    assert all(after[name].equals(rows) for name, rows in before.items())
    assert_lake_holds(project, before["telemetry"])
    next((project / "lake").glob("telemetry/*/*")).unlink()
    assert api.repair(project).failures == []
    assert_lake_holds(project, before["telemetry"])
