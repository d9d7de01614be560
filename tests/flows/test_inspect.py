import polars as pl

from tests.flows.running import fleetgauge
from tests.warehouse.readers.logs import cell_type, drive, save


def test_inspect_shows_format_columns_units_sign_sampling_and_rows(data_dir, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = fleetgauge("inspect", data_dir / "cyclers/digatron/551_Cap_1C.csv")
    assert result.status == 0
    for expected in ("Digatron", "'Current', unit A", "confirms it", "every 10 s", "4.19271"):
        assert expected in result.out
    assert "paste" not in result.out
    assert not list(tmp_path.iterdir())


def test_the_mapping_that_inspect_prints_makes_the_file_readable(tmp_path):
    log = drive().select("timestamp", batt_curr=pl.col("current_a"), batt_volt=pl.col("voltage_v"))
    path = save(tmp_path / "log [1].csv", log)
    save(tmp_path / "fleet.toml", cell_type())
    refused = fleetgauge("inspect", path, "--dir", tmp_path)
    save(tmp_path / "fleet.toml", cell_type() + refused.out.split("fleet.toml:\n")[1])
    accepted = fleetgauge("inspect", path, "--dir", tmp_path)
    assert (refused.status, accepted.status) == (1, 0)
    assert "'batt_curr', unit A" in accepted.out
