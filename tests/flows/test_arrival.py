"""However rows arrive, the lake is the same and every row is accounted for."""

import numpy as np
import polars as pl
import pytest

from fleetgauge import flows
from fleetgauge.warehouse.lake import intake
from fleetgauge.warehouse.readers import limits
from testbed.logs import cell_type, drive, save

ROW = pl.int_range(pl.len())
VOLTS, AMPS = pl.col("voltage_v"), pl.col("current_a")
# A spike, a stuck stretch, an impossible reading and a missing one: 1 + 59 + 1 + 1 bad rows.
FAULTY = drive(400, cell="a").with_columns(
    voltage_v=pl.when(ROW == 102)
    .then(4.7)
    .when(ROW.is_between(200, 259))
    .then(3.71234)
    .when(ROW == 300)
    .then(65535)
    .otherwise(VOLTS),
    current_a=pl.when(ROW != 30).then(AMPS),
)
SOUND = drive(300, cell="b", seed=1)
LOG = pl.concat([FAULTY, SOUND])
GOOD = pl.concat([FAULTY.filter(~ROW.is_in([30, 102, 300, *range(201, 260)])), SOUND])


@pytest.mark.parametrize("seed", range(6))
def test_shuffled_duplicated_and_split_input_gives_the_same_lake(tmp_path, seed):
    random = np.random.default_rng(seed)
    order = np.append(np.arange(LOG.height), random.integers(LOG.height, size=40 * seed))
    order = random.permutation(order) if seed % 2 else np.sort(order)
    parts = np.split(order, np.sort(random.choice(np.arange(1, len(order)), seed, replace=False)))
    save(tmp_path / "fleet.toml", cell_type())
    paths = [
        save(tmp_path / f"{number}{random.choice(['.csv', '.parquet'])}", LOG[rows])
        for number, rows in enumerate(parts)
    ]
    for night in np.array_split(random.permutation(paths), min(len(paths), 3)):
        assert not flows.ingest(list(night), tmp_path, engine="inline").failures

    lake = flows.sql("SELECT * FROM telemetry ORDER BY cell_id, timestamp", tmp_path)
    assert lake.select(GOOD.columns).equals(GOOD)
    counted = flows.sql(
        "SELECT sum(row_count) FROM data_quality WHERE action IN ('quarantined', 'dropped')",
        tmp_path,
    )
    assert lake.height + counted.item() == len(order)


@pytest.mark.parametrize("file_rows", [100, 690])
def test_interleaved_cells_in_a_long_file_are_judged_by_whole_days(
    tmp_path, monkeypatch, file_rows
):
    monkeypatch.setattr(limits, "CHUNK_ROWS", file_rows + 10)
    monkeypatch.setattr(intake, "FILE_ROWS", file_rows)
    save(tmp_path / "fleet.toml", cell_type())
    path = save(tmp_path / "day.parquet", LOG.sort("timestamp", "cell_id"))
    assert flows.ingest(path, tmp_path, engine="inline").rows_quarantined == 62
    lake = flows.sql("SELECT * FROM telemetry ORDER BY cell_id, timestamp", tmp_path)
    assert lake.select(GOOD.columns).equals(GOOD)
    assert not list(tmp_path.glob("lake/**/*draft*"))
