"""Doing what a refusal says leads to the right rows."""

import polars as pl
import pytest

from fleetgauge.warehouse.readers import find_sources
from fleetgauge.warehouse.readers.inspection import inspect_source
from fleetgauge.warehouse.readers.open.tables import Context
from fleetgauge.warehouse.readers.settings_text import parse_settings, with_keys
from testbed.logs import START, as_long, cell_type, day, drive, read, save

AMPS, VOLTS, TIME = pl.col("current_a"), pl.col("voltage_v"), pl.col("timestamp")
LOG, ROW = drive(600), pl.int_range(pl.len())
SECONDS = (TIME - START).dt.total_seconds()
WEEK = pl.concat(day(number) for number in range(7))
UNDATED = LOG.drop("timestamp")


def renamed(log, name):
    """The column under a second name from the middle on."""
    halves = {name: pl.when(ROW < 300).then(name), f"new_{name}": pl.when(ROW >= 300).then(name)}
    return log.with_columns(**halves)


# Each file, the rows that it should give, and the user's own answers where there is a choice.
REFUSED = {
    "other sign": (LOG.with_columns(-AMPS), LOG, {}),
    "millivolts": (LOG.with_columns(VOLTS * 1000), LOG, {}),
    "milliamperes": (LOG.with_columns(AMPS * 1000), LOG, {}),
    "milliamperes at first": (
        WEEK.with_columns(AMPS * pl.when(TIME.dt.day() < 17).then(1000).otherwise(1)),
        WEEK,
        {},
    ),
    "kelvin": (LOG.with_columns(pl.col("temperature_c") + 273.15), LOG, {}),
    "unsigned register": (day().with_columns((AMPS % 65.536).round(3)), day(), {}),
    "odd names": (LOG.rename({"current_a": "hv_curr", "voltage_v": "hv_volt"}), LOG, {}),
    "two voltages": (
        LOG.rename({"voltage_v": "voltage"}).with_columns(pack_voltage=5.0),
        LOG,
        {"columns.voltage": '"voltage"'},
    ),
    "no ids": (LOG.with_columns(cell_id=None), LOG, {"cell_id": '"c"'}),
    "no cell": (LOG.drop("cell_id"), LOG, {"cell_id": '"c"'}),
    "bare time": (UNDATED.with_columns(time=LOG.select(SECONDS).to_series()), UNDATED, {}),
    "digits of a date": (LOG.with_columns(TIME.dt.strftime("%m%d%H%M%S").cast(int)), LOG, {}),
    "microseconds from boot": (
        LOG.with_columns(timestamp=7_654_321 + ROW * 500_017),
        UNDATED,
        {"units.elapsed": '"us"'},
    ),
    "lost seconds": (LOG.with_columns(TIME.dt.truncate("1m")), LOG, {}),
    "unknown spelling": (
        LOG.with_columns(TIME.dt.strftime("%Hh%Mm%Ss on %j/%Y")),
        LOG,
        {"time_format": '"%Hh%Mm%Ss on %j/%Y"'},
    ),
    "renamed column": (renamed(LOG, "voltage_v"), LOG, {}),
    "renamed signal": (as_long(renamed(LOG, "current_a")).drop_nulls(), LOG, {}),
}


@pytest.mark.parametrize("name", REFUSED)
def test_each_refusals_keys_get_further_until_the_rows_are_right(tmp_path, name):
    content, expected, answers = REFUSED[name]
    path, text, causes = save(tmp_path / "a.csv", content), cell_type(), []
    while True:
        context = Context(parse_settings(text))
        (found,) = inspect_source(find_sources([path])[0], context, None, whole=True)
        if found.error is None:
            break
        assert found.error.cause not in causes
        causes.append(found.error.cause)
        pairs = (key.split(" = ", 1) for key in found.keys)
        keys = [f"{key} = {answers.get(key, value)}" for key, value in pairs]
        text = with_keys(text, [str(path)], "a.csv", keys, "")
    assert causes
    assert read(path, types=text, cell=None).matches(expected)


def test_a_unit_of_elapsed_time_alone_settles_a_count_from_boot(tmp_path):
    path = save(tmp_path / "a.csv", LOG.with_columns(timestamp=7_654_321 + ROW * 500_000))
    steps = read(path, "units.elapsed = 'us'").rows["timestamp"].diff().drop_nulls()
    assert set(steps.dt.total_milliseconds()) == {500}
