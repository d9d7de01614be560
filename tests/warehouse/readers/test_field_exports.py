"""Habits of loggers in vehicles and homes."""

import numpy as np
import polars as pl
import pytest

from fleetgauge.warehouse.readers import SourceError
from testbed.logs import START, cell_type, day, drive, read, save

AMPS, VOLTS, TIME = pl.col("current_a"), pl.col("voltage_v"), pl.col("timestamp")
LOG, ROW = drive(600), pl.int_range(pl.len())


@pytest.mark.parametrize("header", ["SOC (%)", "soc", "bms_soc", "State of Charge", "bcell_soc"])
def test_a_soc_in_per_cent_is_read_under_its_usual_names(tmp_path, header):
    reading = read(save(tmp_path / "a.csv", LOG.with_columns(pl.lit(70).alias(header))))
    assert reading.matches(LOG.with_columns(bms_soc=0.7))


def test_a_soc_in_no_known_unit_is_left_out_and_named(tmp_path):
    reading = read(save(tmp_path / "a.csv", LOG.with_columns(soc=ROW)))
    assert reading.rows["bms_soc"].is_null().all()
    assert "units.bms_soc" in reading.notes[0]


def test_unused_columns_are_named_until_the_mapping_ignores_them(tmp_path):
    probes = {f"probe{number}": 1 for number in range(9)}
    path = save(tmp_path / "a.csv", LOG.with_columns(speed=3, **probes))
    assert "'speed', 'probe0' to 'probe8'." in read(path).notes[0]
    assert not read(path, "ignore_columns = ['speed', 'probe*']").notes


@pytest.mark.parametrize(
    ("charge", "discharge"),
    [
        (AMPS.clip(0), (-AMPS).clip(0)),
        (AMPS.clip(0), AMPS.clip(upper_bound=0)),
        (pl.when(AMPS >= 0).then(AMPS), pl.when(AMPS < 0).then(-AMPS)),
    ],
)
def test_a_current_in_two_columns_is_their_difference(tmp_path, charge, discharge):
    ways = (
        (charge * 1000).alias("Charge Current (mA)"),
        (discharge * 1000).alias("Discharge Current (mA)"),
    )
    assert read(save(tmp_path / "a.csv", LOG.with_columns(*ways).drop("current_a"))).matches(LOG)


def test_two_limits_are_not_taken_for_a_current(tmp_path):
    log = LOG.drop("current_a").with_columns(charge_current=50, discharge_current=100)
    with pytest.raises(SourceError, match="may be limits"):
        read(save(tmp_path / "a.csv", log))


def test_a_chargers_voltage_is_not_proposed_as_the_batterys(tmp_path):
    log = LOG.select("timestamp", charger_voltage=230, charger_actual_current=AMPS.abs())
    with pytest.raises(SourceError, match="another device's"):
        read(save(tmp_path / "a.csv", log))


@pytest.mark.parametrize(("limit", "digits", "gain"), [(32.768, 3, 36), (327.68, 2, 420)])
def test_an_overflowing_current_is_refused_and_then_given_its_sign_back(
    tmp_path, limit, digits, gain
):
    log, types = day().with_columns((AMPS * gain).round(digits)), cell_type(2.9 * gain)
    logged = log.with_columns(((AMPS + limit) % (2 * limit) - limit).round(digits))
    path = save(tmp_path / "a.csv", logged)
    with pytest.raises(SourceError, match=f"current_overflows_at = {limit} "):
        read(path, types=types)
    reading = read(path, f"current_overflows_at = {limit}", types)
    assert reading.matches(log)
    assert reading.counts["current_overflow", "repaired"] == (log["current_a"] < -limit).sum()


def test_an_overflow_with_no_rest_to_count_from_is_quarantined(tmp_path):
    log = day().with_columns((AMPS * 36).round(3))[900:]
    logged = log.with_columns(((AMPS + 32.768) % 65.536 - 32.768).round(3))
    reading = read(save(tmp_path / "a.csv", logged), "current_overflows_at = 32.768", cell_type(99))
    assert reading.counts["current_overflow", "quarantined"] == 300
    assert reading.matches(log[300:])


def test_true_leaps_between_large_currents_are_no_overflow(tmp_path):
    amps = np.repeat(np.random.default_rng(0).uniform(-32.7, 32.7, 300), 2).round(3)
    log = LOG.with_columns(current_a=amps, voltage_v=3.7 + 0.002 * amps)
    assert read(save(tmp_path / "a.csv", log), types=cell_type(50)).matches(log)


@pytest.mark.parametrize("tick", ["10ms", "1s"])
def test_an_elapsed_time_is_preferred_to_a_wall_clock_that_repeats(tmp_path, tick):
    log = drive(3000, 0.004)
    elapsed = (TIME - START).dt.total_microseconds() / 1e6
    logged = log.with_columns(TIME.dt.truncate(tick), elapsed.alias("Test Time (s)"))
    logged = logged.rename({"timestamp": "Date Time"}).write_csv()
    assert read(save(tmp_path / "a.csv", logged)).matches(log)


def test_a_row_whose_elapsed_time_reads_zero_is_quarantined(tmp_path):
    seconds = pl.when(ROW % 100 == 50).then(0).otherwise(ROW * 10)
    reading = read(save(tmp_path / "a.csv", LOG.select(AMPS, VOLTS, time_s=seconds)))
    assert reading.counts == {("timestamp_reset", "quarantined"): 6}
    assert reading.matches(LOG.filter(ROW % 100 != 50).select(AMPS, VOLTS))


def test_rows_without_an_id_are_not_blamed_on_the_clock(tmp_path):
    log = pl.concat([LOG, drive(600, seed=1)]).with_columns(cell_id=None)
    with pytest.raises(SourceError, match="cell_id_missing"):
        read(save(tmp_path / "a.csv", log))


def test_a_series_that_the_cells_voltages_contradict_is_named(tmp_path):
    pack = LOG.with_columns(VOLTS * 162, max_cell_v=VOLTS + 0.005, min_cell_v=VOLTS - 0.005)
    path = save(tmp_path / "a.csv", pack)
    assert "series = 162" in read(path, types=cell_type(series=156)).notes[0]
    assert not read(path, types=cell_type(series=162)).notes
