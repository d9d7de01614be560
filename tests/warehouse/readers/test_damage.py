"""Damaged and oversized files get a message, and large ones stream."""

import gzip
import io
import zipfile
from contextlib import suppress

import numpy as np
import polars as pl
import pytest
from scipy.io import savemat

from fleetgauge.warehouse.readers import SourceError, limits
from fleetgauge.warehouse.readers.open import text
from testbed.logs import as_csv, drive, read, save

LOG = drive(60)


def written(write):
    buffer = io.BytesIO()
    write(buffer)
    return buffer.getvalue()


def zipped(buffer):
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("a.csv"), as_csv(LOG), zipfile.ZIP_DEFLATED)


def matlab(buffer):
    script = {"time": np.arange(60.0), "step": 1, "chgAh": 0, "disAh": 0}
    script |= {"current": -LOG["current_a"].to_numpy(), "voltage": LOG["voltage_v"].to_numpy()}
    savemat(buffer, {"DYNData": {"script1": script}}, do_compression=True)


FILES = {
    "a.csv": as_csv(LOG).encode(),
    "b.csv": as_csv(LOG, "%d.%m.%Y %H:%M:%S", separator=";", decimal_comma=True).encode("utf-16"),
    "a.parquet": written(LOG.write_parquet),
    "b.parquet": written(lambda buffer: LOG.write_parquet(buffer, compression="uncompressed")),
    "a.csv.gz": gzip.compress(as_csv(LOG).encode(), mtime=0),
    "a.zip": written(zipped),
    "a.xlsx": written(LOG.with_columns(pl.col("timestamp").dt.replace_time_zone(None)).write_excel),
    "a.mat": written(matlab),
}


def damaged(content, seed):
    random = np.random.default_rng(seed)
    if seed % 3 == 0:
        return content[: random.integers(len(content))]
    data = np.frombuffer(content, np.uint8).copy()
    places = random.integers(len(data), size=1 + seed % 7)
    data[places] = random.integers(256, size=len(places))
    return data.tobytes()


@pytest.mark.parametrize("name", FILES)
def test_a_truncated_or_corrupt_file_gives_valid_rows_or_a_message(tmp_path, name):
    assert read(save(tmp_path / name, FILES[name])).rows.height == 60
    for seed in range(24):
        with suppress(SourceError):
            rows = read(save(tmp_path / name, damaged(FILES[name], seed))).rows
            assert rows["voltage_v"].is_between(1, 5.25).all()


@pytest.mark.parametrize("name", ["a.parquet", "a.csv.gz", "a.zip", "a.xlsx", "a.mat"])
def test_half_a_binary_file_is_called_damaged(tmp_path, name):
    with pytest.raises(SourceError, match=f"{name}: .*damaged"):
        read(save(tmp_path / name, FILES[name][: len(FILES[name]) // 2]))


@pytest.mark.parametrize(
    ("limit", "name", "what"),
    [
        ("FILE_BYTES", "a.csv", "size"),
        ("UNPACKED_BYTES", "a.csv.gz", "unpacked size"),
        ("UNPACKED_BYTES", "a.zip", "unpacked size"),
        ("IN_MEMORY_BYTES", "a.mat", "size"),
        ("SHEET_CELLS", "a.xlsx", "number of cells"),
    ],
)
def test_a_file_past_a_limit_is_refused(tmp_path, monkeypatch, limit, name, what):
    monkeypatch.setattr(limits, limit, 100)
    with pytest.raises(SourceError, match=f"its {what}.* limit of 100"):
        read(save(tmp_path / name, FILES[name]))


@pytest.mark.parametrize(
    ("content", "what"),
    [("a," * 6000 + "\n", "columns"), (as_csv(LOG) + "x" * 2**21, "longest line")],
    ids=["columns", "line"],
)
def test_too_many_columns_or_too_long_a_line_is_refused(tmp_path, content, what):
    with pytest.raises(SourceError, match=what):
        read(save(tmp_path / "a.csv", content))


@pytest.mark.parametrize("row_group", [100, 5000])
def test_parquet_streams_in_bounded_chunks_whatever_its_row_groups(
    tmp_path, monkeypatch, row_group
):
    monkeypatch.setattr(limits, "CHUNK_ROWS", 500)
    log = pl.concat(drive(100, cell=f"c{n}", seed=n) for n in range(30)).sort(
        "timestamp", "cell_id"
    )
    log.write_parquet(tmp_path / "a.parquet", row_group_size=row_group)
    reading = read(tmp_path / "a.parquet")
    assert reading.matches(log)
    assert [chunk.rows.height for chunk in reading.chunks] == [500] * 6


def test_text_read_in_many_blocks_gives_the_rows_of_one(data_dir, monkeypatch):
    path = data_dir / "cyclers/maccor/maccor_three.txt"
    whole = read(path, types="")
    monkeypatch.setattr(text, "_BLOCK_BYTES", 50_000)
    streamed = read(path, types="")
    assert len(streamed.chunks) > 5
    assert streamed.rows.equals(whole.rows)
