"""Delta and Iceberg tables, at their current snapshot and from a cursor on."""

from datetime import timedelta

import polars as pl
import pytest
from deltalake import DeltaTable, write_deltalake
from pyiceberg.catalog.sql import SqlCatalog

from fleetgauge import flows
from fleetgauge.warehouse.readers import SourceError, find_sources
from testbed.logs import as_long, cell_type, drive, read, save
from tests.flows.running import fleetgauge

LOG = drive(cell="a b/1")
WRONG = LOG.with_columns(pl.col("timestamp") + timedelta(seconds=3))


@pytest.fixture(params=["delta", "iceberg"])
def table(request, tmp_path):
    """A table's folder, and a function that appends to it or overwrites it."""
    folder = tmp_path / "in" / "log"
    if request.param == "delta":
        return folder, lambda log, mode="append": write_deltalake(
            folder, log.to_arrow(), mode=mode, partition_by="cell_id"
        )
    catalog = SqlCatalog("own", uri=f"sqlite:///{tmp_path}/catalog.db", warehouse=str(tmp_path))
    catalog.create_namespace("in")
    iceberg = catalog.create_table("in.log", LOG.to_arrow().schema, location=str(folder))
    return folder, lambda log, mode="append": getattr(iceberg, mode)(log.to_arrow())


def test_removed_files_are_not_read_however_the_table_is_found(table):
    folder, write = table
    write(WRONG)
    write(LOG, "overwrite")
    assert read(folder).matches(LOG)
    assert read(folder.parent).matches(LOG)
    assert read(f"file://{folder}").matches(LOG)
    assert [source.is_feed for source in find_sources([folder.parent / "**"])] == [True]
    with pytest.raises(SourceError, match="Name the table itself"):
        read(folder / "*" / "*.parquet")


def test_only_what_is_new_is_read_and_removed_rows_are_mentioned(table):
    folder, write = table
    write(LOG[:50])
    first = read(folder)
    assert not read(folder, cursor=first.cursor).chunks
    write(LOG[50:])
    second = read(folder, cursor=first.cursor)
    assert second.matches(LOG[50:])
    assert not second.notes
    write(WRONG, "overwrite")
    third = read(folder, cursor=second.cursor)
    assert third.matches(WRONG)
    assert "--replace" in third.notes[0]
    assert read(folder, cursor="of another table").matches(WRONG)


def test_compaction_is_nothing_new_but_hides_no_new_rows(tmp_path):
    for part in (LOG[:30], LOG[30:60]):
        write_deltalake(tmp_path, part.to_arrow(), mode="append")
    cursor = read(tmp_path).cursor
    DeltaTable(tmp_path).optimize.compact()
    assert not read(tmp_path, cursor=cursor).chunks
    write_deltalake(tmp_path, LOG[60:].to_arrow(), mode="append")
    assert read(tmp_path, cursor=cursor).matches(LOG[60:])
    DeltaTable(tmp_path).optimize.compact()
    assert read(tmp_path, cursor=cursor).rows.sort("timestamp").select(LOG.columns).equals(LOG)


def test_signals_in_separate_partitions_are_joined(tmp_path):
    write_deltalake(tmp_path, as_long(LOG).to_arrow(), partition_by="signal")
    assert read(tmp_path).matches(LOG)


def test_a_delta_table_with_deletion_vectors_switched_on_is_read(tmp_path):
    write_deltalake(tmp_path, LOG.to_arrow(), configuration={"delta.enableDeletionVectors": "true"})
    DeltaTable(tmp_path).delete("current_a > 3")
    assert read(tmp_path).matches(LOG.filter(pl.col("current_a") <= 3))


def test_an_iceberg_table_is_found_through_its_catalog(tmp_path, monkeypatch):
    catalog = SqlCatalog("own", uri=f"sqlite:///{tmp_path}/catalog.db", warehouse=str(tmp_path))
    catalog.create_namespace("fleet")
    catalog.create_table("fleet.log", LOG.to_arrow().schema).append(LOG.to_arrow())
    monkeypatch.setattr("pyiceberg.catalog.load_catalog", {"own": catalog}.__getitem__)
    assert read("iceberg://own/fleet.log").matches(LOG)
    with pytest.raises(SourceError, match=r"does not give the table 'fleet\.lgo'"):
        read("iceberg://own/fleet.lgo")


def test_a_table_with_a_broken_log_is_called_damaged(tmp_path):
    save(tmp_path / "_delta_log" / f"{0:020}.json", "{")
    assert find_sources([tmp_path])[0].is_feed
    with pytest.raises(SourceError, match="Delta table is damaged"):
        read(tmp_path)


@pytest.mark.slow
def test_nights_add_a_tables_new_rows_and_replace_follows_its_snapshot(tmp_path):
    def night(*flags):
        result = fleetgauge(
            "ingest", tmp_path / "log", *flags, "--dir", tmp_path, "--engine", "inline"
        )
        assert result.status == 0
        return flows.sql("SELECT count(*) FROM telemetry", tmp_path).item(), result.out

    save(tmp_path / "fleet.toml", cell_type())
    for part in (LOG[:50], LOG[50:]):
        write_deltalake(tmp_path / "log", part.to_arrow(), mode="append")
        assert f"kept {part.height} rows" in night()[1]
    assert night()[0] == 120
    write_deltalake(tmp_path / "log", WRONG[:30].to_arrow(), mode="overwrite")
    assert night()[0] == 150
    assert night("--replace")[0] == 30
