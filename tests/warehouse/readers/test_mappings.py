import re
import tomllib
from datetime import UTC, datetime
from pathlib import Path

import polars as pl
import pytest
from pydantic import ValidationError

from fleetgauge.schemas.settings import Settings
from fleetgauge.warehouse.readers import SourceError, find_sources, reading_key
from testbed.logs import START, as_csv, cell_type, drive, read, save

LOG = drive()
TIME = pl.col("timestamp")


def test_a_mapping_gives_names_units_sign_and_missing_codes(tmp_path):
    row = pl.int_range(pl.len())
    theirs = LOG.select(
        t=(TIME - START).dt.total_seconds() / 60,
        strom=pl.col("current_a") * -10,
        u=pl.when(row == 3).then(65535).otherwise(pl.col("voltage_v") * 1000),
        tk=pl.when(row == 4).then(0).otherwise(pl.col("temperature_c") + 273.15),
        charge=pl.lit(61),
    )
    mapping = """
        columns = { elapsed = "t", current = "strom", voltage = "u", temperature = "tk", bms_soc = "charge" }
        units = { elapsed = "min", current = 0.1, voltage = "mV", temperature = "K", bms_soc = "%" }
        positive_current = "discharge"
        missing = { all = [65535], temperature = [0] }
        start = 2024-05-15T01:50:00
        time_zone = "Europe/Oslo"
    """  # noqa: E501
    reading = read(save(tmp_path / "a.csv", theirs), mapping)
    expected = LOG.with_columns(pl.when(row != 4).then("temperature_c"), bms_soc=0.61)
    assert reading.matches(expected.filter(row != 3))
    assert reading.counts == {
        ("voltage_missing", "quarantined"): 1,
        ("temperature_missing", "nulled"): 1,
    }


def test_digits_without_a_year_are_read_by_a_time_format(tmp_path):
    path = save(tmp_path / "a.csv", LOG.with_columns(TIME.dt.strftime("%m%d%H%M%S").cast(int)))
    with pytest.raises(SourceError, match="time_format"):
        read(path)
    assert read(path, "time_format = '%m%d%H%M%S'\nyear = 2024").matches(LOG)


@pytest.mark.parametrize(
    ("name", "mapping", "cell"),
    [
        ("cell_id=a%2Fb/date=2024-05-14/part.parquet", "", "a/b"),
        ("vin=X1/part.parquet", "columns.cell_id = 'vin'", "X1"),
        ("bus-17_may.csv", r"cell_id_pattern = '(bus-\d+)'", "bus-17"),
        ("rack4/may.csv", r"cell_id_pattern = '/(rack\d)/'", "rack4"),
        ("may.csv", "cell_id = 'fixed'", "fixed"),
        ("may.csv", "", "from-flag"),
    ],
)
def test_the_cell_comes_from_a_partition_the_name_the_mapping_or_the_flag(
    tmp_path, name, mapping, cell
):
    path = save(tmp_path / name, LOG.drop("cell_id"))
    assert set(read(path, mapping, cell="from-flag").rows["cell_id"]) == {cell}


def test_a_file_that_names_no_cell_asks_for_one(tmp_path):
    with pytest.raises(SourceError, match="--cell"):
        read(save(tmp_path / "a.csv", LOG.drop("cell_id")), cell=None)


def test_a_wide_table_gives_one_cell_for_each_voltage_column(tmp_path):
    volts = pl.col("voltage_v")
    wide = LOG.select(
        TIME, "current_a", volts.alias("V1 (V)"), (volts * 1000 + 10).alias("V2 (mV)")
    )
    reading = read(save(tmp_path / "a.csv", wide), "cell_voltages = 'V? *'", cell="pack")
    cells = [
        LOG.with_columns(volts + shift, cell_id=pl.lit(name)).drop("temperature_c")
        for name, shift in (("pack-V1", 0), ("pack-V2", 0.01))
    ]
    assert reading.matches(pl.concat(cells))


def test_coded_states_give_an_unsigned_current_its_sign(tmp_path):
    amps = pl.col("current_a")
    path = save(tmp_path / "a.csv", LOG.with_columns(amps.abs(), flag=(amps < 0) * 2 + 1))
    mapping = "columns.state = 'flag'\nstates = { charge = 1, discharge = 3 }"
    assert read(path, mapping).matches(LOG)


def test_excluded_cells_are_dropped_and_counted(tmp_path):
    path = save(tmp_path / "a.csv", pl.concat([LOG, drive(cell="spare-1")]))
    reading = read(path, "exclude_cells = 'spare-*'")
    assert reading.matches(LOG)
    assert reading.counts == {("excluded", "dropped"): LOG.height}


def test_a_misspelt_column_is_named(tmp_path):
    with pytest.raises(SourceError, match="'curent'"):
        read(save(tmp_path / "a.csv", LOG), "columns.current = 'curent'")


def test_local_time_is_followed_through_the_hour_that_occurs_twice(tmp_path):
    log = drive(300, 60, start=datetime(2023, 10, 28, 23, tzinfo=UTC))
    text = as_csv(log.with_columns(TIME.dt.convert_time_zone("Europe/Berlin")))
    assert read(save(tmp_path / "a.csv", text), "time_zone = 'Europe/Berlin'").matches(log)


def test_one_pass_through_the_hour_that_occurs_twice_is_quarantined(tmp_path):
    log = drive(90, 60, start=datetime(2023, 10, 28, 23, tzinfo=UTC))
    text = as_csv(log.with_columns(TIME.dt.convert_time_zone("Europe/Berlin")))
    reading = read(save(tmp_path / "a.csv", text), "time_zone = 'Europe/Berlin'")
    assert reading.counts == {("ambiguous_local_time", "quarantined"): 30}


@pytest.mark.parametrize(
    "keys",
    [
        {"time_zone": "Mars/Olympus"},
        {"encoding": "klingon"},
        {"cell_id_pattern": "no group"},
        {"time_format": "%m%d"},
        {"units": {"current": "amps"}},
        {"cell_id": "a", "columns": {"cell_id": "b"}},
    ],
)
def test_a_mapping_that_cannot_work_is_refused_when_the_settings_load(keys):
    with pytest.raises(ValidationError):
        Settings.model_validate({"mappings": {"m": keys}})


def test_only_a_files_own_mapping_changes_its_reading_key(tmp_path):
    (source,) = find_sources([save(tmp_path / "in" / "a.csv", LOG)])

    def key(files):
        mapping = {"files": files, "positive_current": "discharge"}
        return reading_key(source, Settings.model_validate({"mappings": {"m": mapping}}))

    assert key("b.csv") == key("n/a.csv") == reading_key(source, Settings()) != key("in/*.csv")


@pytest.mark.parametrize("page", ["ingest.md", "settings.md"])
def test_the_docs_examples_are_valid_settings(page):
    text = (Path(__file__).parents[3] / "docs" / page).read_text("utf-8")
    examples = re.findall(r"```toml\n(.*?)```", text, re.DOTALL)
    assert all(Settings.model_validate(tomllib.loads(toml)) != Settings() for toml in examples)
    assert examples


def test_a_pack_is_read_as_logged_once_its_type_has_series(tmp_path):
    pack = LOG.with_columns(pl.col("voltage_v") * 96)
    assert read(save(tmp_path / "a.csv", pack), types=cell_type(series=96)).matches(pack)
