"""Files that each hold some of a battery's signals."""

import gzip

import polars as pl
import pytest

import fleetgauge as flows
from testbed.logs import as_csv, as_long, cell_type, day, save
from tests.flows.running import fleetgauge

SIGNALS = {"current": "current_a", "voltage": "voltage_v"}
STORED = "SELECT cell_id, timestamp, current_a, voltage_v FROM telemetry ORDER BY ALL"


def wide(log, signal):
    clock = pl.col("timestamp").alias("Timestamp" if signal == "current" else "timestamp")
    return log.select(clock, SIGNALS[signal])


def bare(log, signal):
    return log.select(time="timestamp", value=SIGNALS[signal])


def entity(log, signal):
    name = pl.lit(f"sensor.battery_{signal}")
    return log.select(entity_id=name, state=SIGNALS[signal], last_changed="timestamp")


def with_units(log, signal):
    milli = log.select("timestamp", (pl.col(SIGNALS[signal]) * 1000).round(1).alias(signal))
    return as_csv(milli).replace("\n", f"\n,{'mA' if signal == 'current' else 'mV'}\n", 1)


def packed(log, signal):
    return gzip.compress(as_csv(bare(log, signal)).encode())


def project(folder, pattern=".+"):
    mapping = f"[mappings.m]\nsignal_in_path = '{pattern}'\ncell_id = 'c'"
    save(folder / "fleet.toml", f"sources = ['in']\n{cell_type()}{mapping}")
    return folder


def ingest(folder, *paths):
    return fleetgauge("ingest", *paths, "--dir", folder, "--engine", "inline")


@pytest.mark.parametrize(
    ("path", "content"),
    [
        ("{cell}/history ({number}) {day}.csv", entity),
        ("{cell}_{signal}_2024-05-1{day}.csv", wide),
        ("{signal}-{cell}-2024-05-1{day}.parquet", bare),
        ("{cell}/{signal}_2024-05-1{day}.csv", with_units),
        ("{cell}/{signal}.csv.gz", packed),
    ],
)
def test_init_joins_each_batterys_files(tmp_path, path, content):
    days = range(2 if "2024" in path else 1)
    logs = {(cell, n): day(n, cell) for cell in ("van7", "van8") for n in days}
    for (cell, n), log in logs.items():
        for number, signal in enumerate(SIGNALS):
            name = path.format(cell=cell, day=n, signal=signal, number=number)
            save(tmp_path / "in" / name, content(log, signal))
    started = fleetgauge("init", "--from", tmp_path / "in", "--dir", tmp_path)
    assert started.status == 0, started.err
    assert ingest(tmp_path, tmp_path / "in").status == 0
    rounded = pl.col(pl.Float64).round(6)
    assert flows.sql(STORED, tmp_path).with_columns(rounded).equals(pl.concat(logs.values()))


def test_the_refusals_advice_joins_them(tmp_path):
    save(tmp_path / "fleet.toml", cell_type())
    for signal in SIGNALS:
        rows = day().select("cell_id", "timestamp", SIGNALS[signal])
        save(tmp_path / "in" / f"{signal[0]}.csv", as_long(rows))
    save(tmp_path / "in" / "README.txt", "Exported on Monday.")
    assert "inspect --write" in ingest(tmp_path, tmp_path / "in").err
    assert fleetgauge("inspect", "--write", tmp_path / "in", "--dir", tmp_path).status == 0
    assert "README.txt: it holds no telemetry" in ingest(tmp_path, tmp_path / "in").out
    assert flows.sql(STORED, tmp_path).equals(day())


def test_a_set_is_read_again_only_when_one_of_its_files_is_new(tmp_path):
    project(tmp_path, r"signal=\w+/")
    for signal in SIGNALS:
        save(tmp_path / "in" / f"signal={signal}" / "c.parquet", bare(day(), signal))
    named = tmp_path / "in" / "signal=voltage" / "c.parquet"
    assert flows.ingest([named], tmp_path, engine="inline").rows_ingested == len(day())
    assert flows.ingest([tmp_path / "in"], tmp_path, engine="inline").files_read == 0
    warm = day().gather_every(20).select(time="timestamp", value=31.0)
    save(tmp_path / "in" / "signal=temperature" / "c.parquet", warm)
    assert flows.ingest([tmp_path / "in"], tmp_path, engine="inline").files_read == 1
    counts = flows.sql("SELECT temperature_c, count(*) FROM telemetry GROUP BY ALL", tmp_path)
    assert counts.rows() == [(31.0, len(day()))]


VOLTS = as_csv(wide(day(), "voltage"))


@pytest.mark.parametrize(
    ("others", "message"),
    [
        ({}, "If another file holds its voltage"),
        ({"b.csv": VOLTS, "c.csv": VOLTS}, "both b.csv and c.csv hold 'voltage_v'"),
        ({"b.csv": VOLTS.replace("timestamp", "Time (CET)")}, "the same headers"),
        ({"b.csv": VOLTS + as_csv(day(1))}, "b.csv changes partway"),
        ({"b.parquet": b"PAR1 and no more"}, "b.parquet: this Parquet file is damaged"),
    ],
)
def test_files_that_do_not_fit_together_are_refused(tmp_path, others, message):
    for name, content in ({"a.csv": wide(day(), "current")} | others).items():
        save(tmp_path / "in" / name, content)
    outcome = ingest(project(tmp_path), tmp_path / "in")
    assert outcome.status
    assert message in outcome.err
