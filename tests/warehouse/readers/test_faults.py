import numpy as np
import polars as pl
import pytest

from fleetgauge.warehouse.readers import count_backward
from testbed.logs import as_csv, drive, faults_in, read, save

LOG = drive(1000)
ROW = pl.int_range(pl.len())


def changed(name, first, last, value, log=LOG):
    return log.with_columns(
        pl.when(ROW.is_between(first, last)).then(value).otherwise(name).alias(name)
    )


@pytest.mark.parametrize(
    ("log", "rule", "rows"),
    [
        (changed("voltage_v", 202, 202, 4.6), "voltage_spike", [202]),
        (changed("voltage_v", 202, 203, 2.6), "voltage_spike", [202, 203]),
        (changed("current_a", 202, 202, 300.0), "current_spike", [202]),
        (changed("voltage_v", 200, 299, 3.71234), "voltage_stuck", range(201, 300)),
        (changed("current_a", 200, 299, 1.23456), "current_stuck", range(201, 300)),
    ],
)
def test_a_fault_is_found_in_its_rows_alone(log, rule, rows):
    both = pl.concat([drive(50, cell="a"), log])
    assert faults_in(both).rows() == [(row + 50, rule) for row in rows]


def test_a_voltage_that_freezes_during_a_steady_discharge_is_found():
    steady = LOG.with_columns(current_a=-1.0, voltage_v=np.linspace(4.1, 3.1, 1000))
    found = faults_in(changed("voltage_v", 200, 299, 3.9, steady))
    assert found["row"].to_list() == list(range(201, 300))


def test_a_real_pulse_and_a_constant_voltage_charge_are_no_faults():
    pulse = changed("voltage_v", 202, 202, 3.7 - 0.03 * 30, changed("current_a", 202, 202, -30.0))
    taper = changed("current_a", 500, 700, 3 * (-(ROW - 500) / 60).exp(), pulse)
    assert faults_in(changed("voltage_v", 500, 700, 4.2, taper)).is_empty()


def test_a_time_beyond_any_calendar_is_quarantined(tmp_path):
    log = changed("timestamp", 7, 7, pl.lit(2**62).cast(LOG["timestamp"].dtype))
    reading = read(save(tmp_path / "a.parquet", log))
    assert reading.counts == {("timestamp_out_of_range", "quarantined"): 1}


def test_a_leap_second_at_the_end_of_the_year_9999_is_quarantined(tmp_path):
    text = as_csv(LOG) + "c,9999-12-31 23:59:60,1,3.7,25.0\n"
    assert read(save(tmp_path / "a.csv", text)).matches(LOG)


def test_backward_rows_are_counted_for_each_cell():
    rows = pl.concat([LOG[5:10], drive(5, cell="a"), LOG[:5]])
    assert [(count.cell_id, count.row_count) for count in count_backward(rows)] == [("c", 1)]


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_bad_values_are_quarantined_or_nulled_with_their_reason(tmp_path, suffix):
    log = LOG
    for row, (name, value) in enumerate(
        [
            ("current_a", float("nan")),
            ("current_a", float("inf")),
            ("voltage_v", None),
            ("voltage_v", 8.4),
            ("timestamp", None),
            ("cell_id", pl.lit("")),
            ("temperature_c", 255.0),
        ]
    ):
        log = changed(name, row, row, value, log)
    reading = read(save(tmp_path / f"a{suffix}", log))
    assert reading.chunks[0].quarantined["reason"].to_list() == [
        "current_missing",
        "current_out_of_range",
        "voltage_missing",
        "voltage_out_of_range",
        "timestamp_missing",
        "cell_id_missing",
    ]
    assert reading.chunks[0].quarantined["voltage_v"][3] == "8.4"
    assert reading.counts["temperature_out_of_range", "nulled"] == 1
    assert reading.matches(changed("temperature_c", 6, 6, None)[6:])


@pytest.mark.parametrize("value", [float("nan"), float("-inf"), 1e6])
@pytest.mark.parametrize("name", ["current_a", "voltage_v", "temperature_c"])
def test_one_bad_value_alone_does_not_slip_through(tmp_path, name, value):
    reading = read(save(tmp_path / "a.parquet", changed(name, 7, 7, value)), types="")
    assert reading.counts.total() == 1
    assert reading.rows[name].drop_nulls().is_between(-10, 40).all()
