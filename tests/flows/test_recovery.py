import errno
import os
import resource
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, nullcontext
from pathlib import Path

import duckdb
import polars as pl
import pytest

from fleetgauge import flows
from fleetgauge.flows import api
from fleetgauge.warehouse import database, retry
from fleetgauge.warehouse.project import Project
from tests.flows.projects import (
    CELLS,
    RESULT_TABLES,
    assert_same_results,
    deliver,
    deliver_days,
    fleet_day,
    ingest,
    refresh,
    table,
    value,
)
from tests.flows.running import background, fleetgauge, fleetgauge_process

_HOLDER = """
import duckdb, sys
connection = duckdb.connect(sys.argv[1], read_only=sys.argv[2] == "True")
while True:
    print(connection.sql("SELECT count(*) FROM soh").fetchall()[0][0], flush=True)
    input()
"""


def deliver_second_night(project):
    """A new day and a correction, so that the night merges files and replaces results."""
    deliver_days(project, 1)
    deliver(project, "late", fleet_day(0, [0]).head(900).with_columns(pl.col("temperature_c") + 1))


@pytest.fixture(scope="module")
def undisturbed(first_night, tmp_path_factory):
    project = shutil.copytree(first_night, tmp_path_factory.mktemp("undisturbed") / "project")
    deliver_second_night(project)
    refresh(project)
    return project


def assert_finished_like(project, undisturbed):
    assert refresh(project).status == "done"
    assert_same_results(project, undisturbed, (*RESULT_TABLES, "data_quality"))
    on_disk = pl.read_parquet(project / "lake" / "telemetry")
    assert len(on_disk) == value(undisturbed, "SELECT count(*) FROM telemetry")
    assert api.check(project).problems == []
    assert not [*project.rglob("*.tmp*"), *project.glob("staging/waiting/*/*/*")]


@contextmanager
def analyst(project, *, read_only):
    """Another process with the warehouse open. Gives a way to count soh through it."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with background("-c", _HOLDER, project / "fleet.duckdb", read_only, **pipes) as process:
        process.stdout.readline()

        def count():
            print(file=process.stdin, flush=True)
            return int(process.stdout.readline())

        yield count


@pytest.mark.parametrize(
    ("step", "days"),
    [
        pytest.param("replace .*lake/telemetry", 1, id="writing the lake"),
        pytest.param("replace .*lake/_catalog/.*json", 1, id="committing the lake"),
        pytest.param("rmdir .*lake/", 1, id="sweeping the lake"),
        pytest.param("replace .*cells-000002/manifest", 1, id="estimating"),
        pytest.param("insert evidence", 1, id="publishing"),
        pytest.param("append soh", 1, id="working out health"),
        pytest.param("replace .*fleet.duckdb", 1, id="publishing beside a reader"),
        pytest.param("replace .*bookkeeping/.*/cells/", 2, id="after the commit"),
        pytest.param("rmdir .*waiting/.*/cells-000001", 2, id="clearing staging"),
    ],
)
def test_a_killed_run_leaves_a_whole_warehouse_and_the_next_finishes(
    project, undisturbed, step, days
):
    deliver_second_night(project)
    with analyst(project, read_only=True) if "duckdb" in step else nullcontext():
        script = Path(__file__).with_name("killed_run.py")
        assert subprocess.run([sys.executable, script, project, step]).returncode == -signal.SIGKILL
    with duckdb.connect(project / "fleet.duckdb", read_only=True) as plain:
        counts = plain.sql("SELECT (SELECT count(*) FROM soh), count(*) FROM soc").fetchall()
    assert counts == [(days * CELLS, days * CELLS * 1440)]
    assert_finished_like(project, undisturbed)
    orphans = "SELECT count(*) FROM soh ANTI JOIN runs USING (run_id)"
    assert value(project, orphans) == 0


@pytest.mark.usefixtures("impatient")
def test_an_ingest_that_publishes_a_staged_night_works_out_its_health(project, undisturbed):
    deliver_second_night(project)
    with analyst(project, read_only=False), pytest.raises(database.BusyError):
        refresh(project)
    ingest(project)
    assert_same_results(project, undisturbed, ["soh"])


def test_a_failure_of_health_leaves_the_old_rows(project, first_night, undisturbed, monkeypatch):
    deliver_second_night(project)
    with monkeypatch.context() as patch:
        patch.setattr("fleetgauge.flows.stages.health.stage.explanations", lambda *_: 1 / 0)
        assert refresh(project).status == "partial"
    assert value(project, "SELECT message FROM failures").startswith("health: ")
    assert value(project, "SELECT count(*) FROM soc") == 2 * CELLS * 1440
    assert_same_results(project, first_night, ["soh"])
    assert_finished_like(project, undisturbed)


def failing_writes(monkeypatch, part, number, times):
    real, left = Path.write_bytes, [times]

    def write_bytes(path, content):
        if part in str(path) and left[0]:
            left[0] -= 1
            real(path, content[: len(content) // 2])
            raise OSError(number, os.strerror(number))
        return real(path, content)

    monkeypatch.setattr(Path, "write_bytes", write_bytes)
    return left


@pytest.mark.parametrize(
    "part", ["lake/telemetry", "lake/_catalog", "soc-0", "staging/bookkeeping"]
)
def test_a_full_disk_is_named_and_loses_nothing(project, undisturbed, monkeypatch, part):
    deliver_second_night(project)
    with monkeypatch.context() as patch:
        failing_writes(patch, part, errno.ENOSPC, 1000)
        outcome = fleetgauge("refresh", "--dir", project, "--engine", "inline")
    assert outcome.status == 1
    assert "free some space" in outcome.err
    assert_finished_like(project, undisturbed)


def test_a_warehouse_that_cannot_grow_stays_readable(project, first_night, undisturbed):
    deliver_second_night(project)
    ingest(project)
    limit = 200_000  # Room for any staged file, and none for DuckDB's.
    outcome = fleetgauge_process(
        *("refresh", "--dir", project, "--engine", "inline"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    assert outcome.status == 1
    assert "free some space" in outcome.err
    assert "Traceback" not in outcome.err
    assert_same_results(project, first_night, ["soh"])
    assert refresh(project).days_estimated == 0
    assert_finished_like(project, undisturbed)


def test_a_passing_fault_is_retried(project, undisturbed, monkeypatch):
    deliver_second_night(project)
    monkeypatch.setattr(retry, "FIRST_DELAY_S", 0)
    left = failing_writes(monkeypatch, "lake/telemetry", errno.EIO, 2)
    assert_finished_like(project, undisturbed)
    assert left == [0]


def test_a_second_run_is_refused(project):
    with Project.open(project).exclusive():
        outcome = fleetgauge("refresh", "--dir", project)
    assert outcome.status == 1
    assert "another run is in progress" in outcome.err


@pytest.mark.parametrize("copied_ahead_bytes", [0, database.COPIED_AHEAD_BYTES])
def test_an_open_reader_keeps_its_view_and_the_night_goes_on(
    project, undisturbed, monkeypatch, copied_ahead_bytes
):
    monkeypatch.setattr(database, "COPIED_AHEAD_BYTES", copied_ahead_bytes)
    os.utime(project / "fleet.duckdb", (1e9, 1e9))
    deliver_second_night(project)
    with analyst(project, read_only=True) as count:
        assert_finished_like(project, undisturbed)
        assert count() == CELLS


def test_a_large_copy_is_reported_with_the_setting_that_helps(project, monkeypatch):
    monkeypatch.setattr(database, "LARGE_COPY_BYTES", 1000)
    assert "keep_track_days" not in str(refresh(project))
    with analyst(project, read_only=True):
        assert "keep_track_days" in str(refresh(project))


def test_a_reader_in_the_same_process_does_no_harm_either(project, undisturbed):
    deliver_second_night(project)
    with duckdb.connect(project / "fleet.duckdb", read_only=True) as notebook:
        assert_finished_like(project, undisturbed)
        assert notebook.sql("SELECT count(*) FROM soh").fetchall() == [(CELLS,)]


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("fleetgauge.flows.run.WRITER_PATIENCE_S", 0)


@pytest.mark.usefixtures("impatient")
def test_nights_behind_a_writer_stay_staged_and_are_not_computed_again(
    project, undisturbed, tmp_path
):
    deliver_second_night(project)
    with analyst(project, read_only=False):
        outcome = fleetgauge("refresh", "--dir", project, "--engine", "inline")
        deliver_days(project, 2)
        with pytest.raises(database.BusyError):
            refresh(project)
    assert outcome.status == 1
    assert "PID" in outcome.err
    assert "stay staged" in outcome.err
    assert refresh(project).days_estimated == 0
    days = flows.sql("SELECT days_estimated FROM runs ORDER BY run_id", project)
    assert days.to_series().to_list() == [CELLS, CELLS + 1, CELLS, 0]

    reference = shutil.copytree(undisturbed, tmp_path / "reference")
    deliver_days(reference, 2)
    refresh(reference)
    assert_same_results(project, reference)


@pytest.mark.usefixtures("impatient")
def test_staged_results_are_not_laid_on_a_warehouse_that_went_back(project, first_night):
    deliver_days(project, 1)
    refresh(project)
    deliver_days(project, 2)
    with analyst(project, read_only=False), pytest.raises(database.BusyError):
        refresh(project)
    shutil.copy(first_night / "fleet.duckdb", project)
    assert refresh(project).days_estimated == 2 * CELLS
    assert len(table(project, "soh")) == 3 * CELLS
