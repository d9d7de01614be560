"""One signal a row, signals on their own clocks, and loggers that write only on change."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from fleetgauge.warehouse.readers import SourceError, limits
from testbed.logs import as_csv, as_long, day, drive, read, save

LOG = drive()
TIME, AMPS, VOLTS = pl.col("timestamp"), pl.col("current_a"), pl.col("voltage_v")
SIGNAL, VALUE = pl.col("signal"), pl.col("value")
LONG = as_long(LOG)


def named(*names):
    return SIGNAL.replace(dict(zip(LOG.columns[2:], names, strict=True)))


def delayed(long, **delays_s):
    delay = SIGNAL.replace_strict(delays_s, default=0.0, return_dtype=pl.Float64)
    return long.with_columns(TIME + pl.duration(microseconds=(delay * 1e6).cast(pl.Int64)))


def on_change(log):
    return as_long(log).filter((VALUE.shift() != VALUE).over("signal").fill_null(True)).sort(TIME)


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_our_own_names_need_no_mapping_in_any_order_and_every_row_is_counted(tmp_path, suffix):
    other = LONG.head(7).with_columns(signal=pl.lit("fan_rpm"))
    rows = pl.concat([LONG, other]).sample(fraction=1, shuffle=True, seed=0)
    reading = read(save(tmp_path / f"a{suffix}", rows))
    assert reading.matches(LOG)
    assert reading.counts == {("merged_signal", "dropped"): 240, ("other_signal", "dropped"): 7}


EXPORTS = {
    "influxdb": (
        "#group,false,false,false,false,true,true\n#datatype,string,long,dateTime,double,string,string\n",
        {
            "": None,
            "result": None,
            "table": SIGNAL.rle_id(),
            "_time": TIME.dt.strftime("%FT%TZ"),
            "_value": VALUE,
            "_field": named("current", "voltage", "temperature"),
            "_measurement": pl.lit("bms"),
        },
    ),
    "home assistant": (
        "",
        {
            "entity_id": "sensor.battery_" + named("current", "voltage", "temperature"),
            "state": VALUE,
            "last_changed": TIME.dt.strftime("%FT%T%.3fZ"),
        },
    ),
    "a historian with units": (
        "",
        {
            "TagName": "Plant.BESS." + named("Current", "Voltage", "Temperature"),
            "DateTime": TIME,
            "Value": VALUE * (1 + 999 * (SIGNAL == "voltage_v")),
            "Unit": named("A", "mV", "degC"),
            "Quality": pl.lit("Good"),
        },
    ),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_the_usual_exports_are_recognised(tmp_path, name):
    preamble, columns = EXPORTS[name]
    assert read(save(tmp_path / "a.csv", preamble + as_csv(LONG.select(**columns)))).matches(LOG)


def test_signals_are_mapped_as_columns_are_and_their_names_may_hold_the_cell(tmp_path):
    log = pl.concat([LOG, drive(cell="d", seed=1)])
    tags = as_long(log).select(TIME, pt=pl.col("cell_id") + ":" + named("x", "y", "z"), pv=VALUE)
    mapping = (
        "columns = { signal = 'pt', value = 'pv', current = 'x', voltage = 'y', temperature = 'z' }"
    )
    assert read(save(tmp_path / "a.csv", tags), mapping + "\ncell_in_signal = '^(.*):'").matches(
        log
    )


def test_two_signals_that_could_be_the_voltage_are_asked_about(tmp_path):
    with pytest.raises(SourceError, match="could be its voltage"):
        read(
            save(tmp_path / "a.csv", LONG.with_columns(named("current", "a.voltage", "b.voltage")))
        )


@pytest.mark.parametrize("delay_s", [0.04, -3.0, 5.0])
def test_signals_on_their_own_clocks_are_paired_in_a_long_or_a_wide_table(tmp_path, delay_s):
    long = delayed(LONG, voltage_v=delay_s, temperature_c=1.5).sort(TIME)
    assert read(save(tmp_path / "a.csv", long)).matches(LOG)
    wide = long.pivot("signal", index=["cell_id", "timestamp"])
    assert read(save(tmp_path / "a.csv", wide)).matches(LOG)


def test_signals_may_each_have_a_column_of_times(tmp_path):
    voltage = LOG.select(t=TIME + timedelta(seconds=1), v=VOLTS)[10:]
    rows = pl.concat([LOG.select(TIME, AMPS), voltage.extend(voltage.clear(10))], how="horizontal")
    text = "Time,Current (A),Time,Voltage (V)\n" + as_csv(rows, include_header=False)
    assert read(save(tmp_path / "a.csv", text)).matches(LOG[10:].drop("temperature_c"))


def test_whole_rows_that_are_written_only_on_change_are_filled_in_if_the_mapping_says_so(tmp_path):
    log = day(noise=0).with_columns(VOLTS.round(2)).filter(AMPS > 0)
    rows = read(
        save(tmp_path / "a.csv", log.filter(VOLTS.diff().fill_null(1) != 0)), "hold_s = 3600"
    ).rows
    assert rows["timestamp"].diff().max() <= timedelta(seconds=120)
    assert rows.join(log, on=log.columns).height == rows.height


def test_power_and_voltage_on_their_own_clocks_stand_in_for_the_current(tmp_path):
    long = as_long(LOG.with_columns(power_w=AMPS * VOLTS).drop("current_a"))
    assert read(save(tmp_path / "a.csv", delayed(long, voltage_v=0.5))).matches(LOG)


def test_a_state_in_rows_of_its_own_signs_an_unsigned_current(tmp_path):
    long = as_long(LOG.with_columns(AMPS.abs(), relay=1.0 + (AMPS < 0)))
    mapping = "columns.state = 'relay'\nstates = { charge = 1, discharge = 2 }"
    assert read(save(tmp_path / "a.parquet", long), mapping).matches(LOG)


@pytest.mark.parametrize(("mapping", "held"), [("", 10), ("hold_s = 60", 2)])
def test_a_sensor_that_falls_silent_is_held_only_up_to_the_limit(tmp_path, mapping, held):
    log = day()
    silent = (SIGNAL == "current_a") & TIME.is_between(*log["timestamp"][[900, 999]])
    reading = read(save(tmp_path / "a.csv", as_long(log).filter(~silent)), mapping)
    assert reading.counts["current_missing", "quarantined"] == 100 - held
    assert reading.rows["current_a"][900 : 900 + held].to_list() == [log["current_a"][899]] * held


def test_unavailable_ends_the_holding_of_a_value(tmp_path):
    long = as_long(day()).with_columns(VALUE.cast(str)).with_row_index()
    long = long.with_columns(
        pl.when(pl.col("index") == 900).then(pl.lit("unavailable")).otherwise(VALUE).alias("value")
    )
    long = long.filter(~pl.col("index").is_between(901, 904)).drop("index")
    assert read(save(tmp_path / "a.csv", long)).matches(pl.concat([day()[:900], day()[905:]]))


@pytest.mark.parametrize("days", [1, 2])
def test_a_logger_that_writes_only_on_change_keeps_its_charge_and_has_no_gaps_under_load(
    tmp_path, days
):
    log = pl.concat(day(n, noise=0) for n in range(days)).with_columns(VOLTS.round(2))
    reading = read(save(tmp_path / "a.csv", on_change(log)))
    both = reading.rows.join(log, on="timestamp")
    assert both.height == reading.rows.height
    assert both["current_a"].equals(both["current_a_right"])
    assert both["voltage_v"].equals(both["voltage_v_right"])
    step_s = both["timestamp"].diff().shift(-1).dt.total_seconds().fill_null(0).to_numpy()
    charged_as = np.maximum(both["current_a"].to_numpy(), 0) * step_s
    assert charged_as[step_s <= 120].sum() == pytest.approx(
        30 * log["current_a"].clip(0).sum(), rel=0.02
    )
    assert "only on change" in reading.notes[0]


def test_a_long_table_of_many_chunks_gives_the_rows_of_one(tmp_path, monkeypatch):
    log = pl.concat([drive(900, cell="a"), drive(30, cell="b"), drive(1500, cell="c", seed=1)])
    slow = (SIGNAL != "temperature_c") | (TIME.dt.minute() % 20 == 0)
    path = save(tmp_path / "a.parquet", delayed(as_long(log), voltage_v=2).filter(slow))
    whole = read(path)
    monkeypatch.setattr(limits, "CHUNK_ROWS", 700)
    streamed = read(path)
    assert streamed.rows.equals(whole.rows)
    assert streamed.counts == whole.counts
    assert streamed.matches(log.drop("temperature_c"))
    assert max(chunk.rows.height for chunk in streamed.chunks) <= 700


def test_an_outage_of_the_whole_logger_stays_a_gap(tmp_path):
    log = LOG.with_columns(TIME + pl.duration(hours=pl.int_range(pl.len()) // 60))
    assert read(save(tmp_path / "a.csv", as_long(log))).matches(log)


def test_too_many_signals_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "COLUMNS", 20)
    with pytest.raises(SourceError, match="number of signals is past the limit"):
        read(save(tmp_path / "a.parquet", LONG.with_columns(signal=VALUE.cast(str))))
