"""What operators do by mistake, and how each is taken back."""

import os
import shutil
from datetime import UTC, datetime, timedelta
from unittest.mock import Mock

import duckdb
import polars as pl
import pytest
from pandera.config import config_context

from fleetgauge.errors import FleetgaugeError
from fleetgauge.flows import api
from fleetgauge.flows.run import Run
from fleetgauge.warehouse.lake import intake
from fleetgauge.warehouse.readers.records import Chunk
from tests.flows.projects import (
    CELLS,
    assert_lake_holds,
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

LOWER = pl.col("voltage_v") - 0.01


def day(number, *cells):
    return fleet_day(number, cells or [0], step_s=120)


def statuses(project):
    return table(project, "deliveries")["status"].to_list()


def add_mapping(project, keys):
    with (project / "fleet.toml").open("a") as settings:
        settings.write(f"[mappings.own]\n{keys}\n")


def test_a_nightly_file_that_begins_with_a_boot_row_keeps_every_day(empty):
    boot = day(0)[:1].with_columns(timestamp=datetime(1970, 1, 1, 0, 0, 5, tzinfo=UTC))
    for number in range(3):
        deliver(empty, "today", pl.concat([boot, day(number)]))
        assert ingest(empty).rows_quarantined == 1
    assert_lake_holds(empty, pl.concat(map(day, range(3))))


def test_a_file_of_nothing_but_boot_rows_is_refused(empty):
    deliver(empty, "day", day(0))
    since_1970 = pl.col("timestamp") - (day(0)["timestamp"][0] - datetime(1970, 1, 1, tzinfo=UTC))
    deliver(empty, "boot", day(0)[:3].with_columns(since_1970))
    (failure,) = ingest(empty).failures
    assert "clock was not set" in failure.message
    assert_lake_holds(empty, day(0))


def test_a_rolling_export_keeps_a_quiet_cell_and_stores_each_row_at_most_twice(empty):
    for last in range(1, 5):
        deliver(empty, "recent", pl.concat([*map(day, range(last + 1)), day(0, 1)][: 4 + last % 2]))
        ingest(empty)
    deliver(empty, "recent", day(4))
    ingest(empty)
    rows = pl.concat([*map(day, range(5)), day(0, 1)])
    assert_lake_holds(empty, rows)
    assert len(pl.read_parquet(empty / "lake" / "_set_aside")) <= len(rows)


def test_a_file_that_is_read_while_half_copied_loses_nothing(empty):
    path, text = empty / "incoming" / "day.csv", day(0).write_csv()
    for content in (text, text[: len(text) // 2]):
        path.write_text(content)
        ingest(empty)
    assert_lake_holds(empty, day(0))


def test_the_right_cell_brings_back_the_rows_that_the_wrong_one_hid(empty):
    first, second = (deliver(empty, cell, day(0, cell).drop("cell_id")) for cell in (0, 1))
    ingest(empty, first, cell="cell-00000")
    assert "contradicts" in str(ingest(empty, second, cell="cell-00000"))
    ingest(empty, second.rename(second.with_stem("renamed")), cell="cell-00001")
    assert_lake_holds(empty, day(0, 0, 1))
    assert statuses(empty) == ["active", "replaced", "active"]


@pytest.mark.parametrize("event", ["a mapping is edited", "it is copied", "it grows"])
def test_a_correction_stands_when_the_old_file_is_read_again(empty, event):
    old, rows = deliver(empty, "old", day(0)), day(0).with_columns(LOWER)
    deliver(empty, "right", rows)
    ingest(empty)
    if event == "a mapping is edited":
        add_mapping(empty, 'files = ["old.parquet"]\nexclude_cells = ["none"]')
    elif event == "it is copied":
        shutil.copy(old, old.with_stem("copy"))
    else:
        deliver(empty, "old", pl.concat([day(0), day(1)]))
        rows = pl.concat([rows, day(1)])
    assert ingest(empty).files_read == 1
    assert_lake_holds(empty, rows)


def test_a_corrected_mapping_also_corrects_what_earlier_versions_shared(empty):
    for rows in (day(0), pl.concat([day(0), day(1)])):
        deliver(empty, "log", rows.with_columns(pl.col("timestamp").dt.replace_time_zone(None)))
        ingest(empty)
    add_mapping(empty, 'time_zone = "Asia/Tokyo"')
    ingest(empty)
    assert_lake_holds(empty, rows.with_columns(pl.col("timestamp") - timedelta(hours=9)))


def test_a_table_that_is_read_bit_by_bit_can_be_undone_and_mended(empty):
    feed = empty / "incoming" / "table"
    for number in range(3):
        day(number).write_delta(feed, mode="append")
        assert ingest(empty).rows_ingested == len(day(number))
    api.undo(empty)
    assert ingest(empty).files_read == 0
    assert_lake_holds(empty, pl.concat(map(day, range(2))))
    ingest(empty, feed)
    min((empty / "lake").glob("telemetry/*/*")).unlink()
    assert api.repair(empty).failures == []
    assert_lake_holds(empty, pl.concat(map(day, range(3))))
    assert ingest(empty).files_read == 0


def test_changed_limits_judge_rows_again_without_their_source(empty):
    high = pl.col("voltage_v") > 1.25 * 3.34
    rows = day(0).filter(pl.col("timestamp").dt.hour().is_between(5, 18))
    path = deliver(empty, "day", rows)
    edit_settings(empty, "max_voltage_v = 4.2", "max_voltage_v = 3.34")
    assert ingest(empty).rows_quarantined == len(rows.filter(high)) > 0
    assert value(empty, "SELECT count(*) FROM quarantine") == len(rows.filter(high))
    path.write_bytes(b"")
    other = deliver(empty, "other", day(1, 1)[300:400])
    edit_settings(empty, "= 3.34", "= 4.2")
    assert "came out of the quarantine" in str(ingest(empty, other))
    assert_lake_holds(empty, pl.concat([rows, day(1, 1)[300:400]]))
    edit_settings(empty, "= 4.2", "= 3.34")
    ingest(empty, other)
    assert_lake_holds(empty, pl.concat([rows.remove(high), day(1, 1)[300:400]]))


def test_pandera_stops_a_bad_row_that_a_reader_lets_through(empty, monkeypatch):
    bad = day(0).with_columns(current_a=float("nan"), bms_soc=pl.lit(None, pl.Float64))
    monkeypatch.setattr(
        "fleetgauge.flows.stages.ingest.read_files.read_source", lambda *_, **__: [Chunk(bad)]
    )
    real = intake.write_rows

    def switched_off(*arguments):
        with config_context(validation_enabled=False):
            return real(*arguments)

    monkeypatch.setattr(intake, "write_rows", switched_off)
    deliver(empty, "day", day(0))
    with pytest.raises(FleetgaugeError, match=r"invalid rows.*current_a"):
        ingest(empty)
    assert value(empty, "SELECT count(*) FROM telemetry") == 0


def test_forget_shows_first_and_a_refresh_redoes_only_what_depended_on_it(project, first_night):
    deliver(project, "wrong", fleet_day(1, [1]))
    refresh(project)
    command = ("forget", "--source", "incoming/wrong.parquet", "--dir", project)
    shown = fleetgauge(*command)
    assert (shown.status, "4,320 rows fewer" in shown.out, "--yes" in shown.err) == (2, True, True)
    assert statuses(project) == ["active", "active"]
    assert fleetgauge(*command, "--yes").status == 0
    summary = refresh(project)
    assert (summary.files_read, summary.cells_estimated, summary.days_estimated) == (0, 1, 1)
    assert_same_results(project, first_night)
    assert fleetgauge("undo", "--dir", project).status == 0
    assert refresh(project).days_estimated == 1


def test_what_is_forgotten_stays_so_until_its_file_is_named(empty):
    path = deliver(empty, "days", pl.concat([day(0, 0, 1), day(1, 0, 1)]))
    ingest(empty)
    api.forget(empty, cell="cell-00001", since="2024-03-02", yes=True)
    add_mapping(empty, 'exclude_cells = ["none"]')
    os.utime(path)
    assert ingest(empty).files_read == 1
    assert_lake_holds(empty, pl.concat([day(0, 0, 1), day(1)]))
    ingest(empty, path)
    assert_lake_holds(empty, pl.concat([day(0, 0, 1), day(1, 0, 1)]))


def test_undo_takes_back_a_mistyped_cell_with_its_results(project, first_night, tmp_path):
    fleet_day(0, [5]).drop("cell_id").write_parquet(path := tmp_path / "log.parquet")
    ingest(project, path, cell="tpyo")
    refresh(project)
    assert "log.parquet" in str(api.undo(project))
    assert value(project, "SELECT count(*) FROM soh") == CELLS
    assert refresh(project).cells_unchanged == CELLS
    assert_same_results(project, first_night)


def test_an_interrupted_undo_that_is_run_again_takes_back_one_step(empty, monkeypatch):
    for number in range(2):
        ingest(empty, deliver(empty, number, day(number)))
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Run, "_publish", Mock(side_effect=KeyboardInterrupt))
        api.undo(empty)
    api.undo(empty)
    assert statuses(empty) == ["active", "undone"]


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        ([], 2, "say what to forget"),
        (["--cell", ""], 2, "say what to forget"),
        (["--cell", "nobody"], 1, "no cell 'nobody'"),
        (["--source", "nothing.csv"], 1, "no source matches"),
        (["--run", "7"], 1, "no run '7'"),
        (["--erase", "--since", "2024-01-01"], 2, "--cell and nothing else"),
    ],
)
def test_forget_refuses_what_it_cannot_find(project, arguments, status, words):
    outcome = fleetgauge("forget", *arguments, "--yes", "--dir", project)
    assert (outcome.status, words in outcome.err) == (status, True)


def traces(project, text):
    """The project's own files that hold a text, as bytes or in a table."""
    for path in project.rglob("*"):
        if path.is_file() and "incoming" not in path.parts:
            content = path.read_bytes()
            if content.startswith(b"PAR1"):
                content += (
                    pl.read_parquet(content).select(pl.exclude(pl.Binary)).write_json().encode()
                )
            if text.encode() in content:
                yield path


@pytest.mark.slow
def test_erase_leaves_no_trace_of_a_cell_and_its_sources_do_not_bring_it_back(project, first_night):
    own = fleet_day(1, [1]).with_columns(cell_id=pl.lit("WVW777"))
    own = own.with_columns(own["current_a"].scatter(5, None))
    deliver(project, "WVW777", own[:3000])
    deliver(project, "mixed", pl.concat([own[2000:], fleet_day(0, [0])]))
    refresh(project)
    for command in ("report", "passport"):
        assert fleetgauge(command, "--dir", project).status == 0
    with duckdb.connect(project / "fleet.duckdb") as connection:
        connection.execute("CREATE TABLE mine AS SELECT cell_id FROM cells")
    assert {path.relative_to(project).parts[0] for path in traces(project, "WVW777")} == {
        *("lake", "staging", "report", "passport", "fleet.duckdb")
    }
    for _ in range(2):
        api.forget(project, cell="WVW777", erase=True, yes=True)
    assert list(traces(project, "WVW777")) == []
    assert value(project, "SELECT count(*) FROM mine") == CELLS
    assert list(traces(project / "passport", "cell-00001"))
    add_mapping(project, 'exclude_cells = ["none"]')
    assert refresh(project).status == "done"
    assert list(traces(project, "WVW777")) == []
    assert_same_results(project, first_night)
    assert api.check(project).problems == []


@pytest.mark.slow
def test_results_outlive_the_raw_rows_through_full_runs_and_upgrades(project, monkeypatch):
    edit_settings(project, "sources", "keep_raw_days = 2\nsources")
    deliver_days(project, 1, 2, 3)
    assert "Dropped 25,920 raw rows" in str(refresh(project))
    assert_lake_holds(project, pl.concat([fleet_day(2), fleet_day(3)]))
    old = "SELECT * FROM soc WHERE day(timestamp) <= 2 ORDER BY ALL"
    before, health = api.sql(old, project), table(project, "soh")
    assert refresh(project, full=True).days_estimated == 2 * CELLS
    assert table(project, "soh")["soh"].to_list() == pytest.approx(health["soh"].to_list())
    monkeypatch.setattr("fleetgauge.flows.versions.ESTIMATION", 1000)
    deliver(project, "late", fleet_day(0)[:50].with_columns(LOWER))
    assert refresh(project).days_estimated == 2 * CELLS
    assert len(before) == 2 * CELLS * 1440
    assert api.sql(old, project).equals(before)
    assert len(table(project, "soh")) == 4 * CELLS
    assert value(project, "SELECT max(day(first_time)) FROM cells") == 1
