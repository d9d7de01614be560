"""Files that could be stored wrongly without a word. Each gives the right rows or its cause."""

from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest
import xlsxwriter

from fleetgauge.warehouse.readers import SourceError
from fleetgauge.warehouse.readers.open import text
from testbed.logs import START, as_csv, as_long, day, drive, read, save

LOG = drive().drop("temperature_c")
TIME, AMPS, VOLTS = pl.col("timestamp"), pl.col("current_a"), pl.col("voltage_v")
ROW = pl.int_range(pl.len())
LATER = {
    "one more column": LOG[60:].select(
        "cell_id", TIME, (AMPS * VOLTS).alias("power_w"), VOLTS, AMPS
    ),
    "another order": LOG[60:].select(VOLTS, AMPS, TIME, "cell_id"),
    "another unit": LOG[60:].with_columns(AMPS * 1000).rename({"current_a": "current_ma"}),
    "one column fewer": LOG[60:].drop("cell_id"),
}


@pytest.mark.parametrize("block_bytes", [2**24, 700])
@pytest.mark.parametrize("name", LATER)
def test_a_header_applies_to_the_rows_under_it(tmp_path, monkeypatch, name, block_bytes):
    monkeypatch.setattr(text, "_BLOCK_BYTES", block_bytes)
    reading = read(save(tmp_path / "a.csv", as_csv(LOG[:60]) + as_csv(LATER[name])))
    assert reading.matches(LOG)
    assert reading.counts == {("repeated_header", "dropped"): 1}


def test_a_later_header_may_change_the_delimiter_or_stand_in_a_sheet(tmp_path):
    later = LATER["another order"]
    assert read(save(tmp_path / "a.csv", as_csv(LOG[:60]) + as_csv(later, separator=";"))).matches(
        LOG
    )
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as workbook:
        sheet = workbook.add_worksheet()
        for row, line in enumerate((as_csv(LOG[:60]) + as_csv(later)).splitlines()):
            sheet.write_row(row, 0, line.split(","))
    assert read(tmp_path / "a.xlsx").matches(LOG)


def test_a_later_header_that_is_not_recognised_is_refused(tmp_path):
    later = LOG[60:].select("cell_id", TIME, u_volt=VOLTS, i_curr=AMPS)
    with pytest.raises(SourceError, match="second header"):
        read(save(tmp_path / "a.csv", as_csv(LOG[:60]) + as_csv(later)))


def test_rows_above_the_first_header_that_we_know_are_not_taken_for_a_title(tmp_path):
    earlier = LOG[:60].select("cell_id", TIME, u_volt=VOLTS, i_curr=AMPS)
    with pytest.raises(SourceError, match="from line 1 on stand above"):
        read(save(tmp_path / "a.csv", as_csv(earlier) + as_csv(LOG[60:])))


def two_batteries(offset):
    return pl.concat([day(), day(cell="d").with_columns(TIME + offset)]).sort(
        TIME, maintain_order=True
    )


@pytest.mark.parametrize("header", ["device_id", "Instance", "Quelle"])
@pytest.mark.parametrize("offset_s", [0, 7])
def test_a_column_that_splits_the_rows_is_noticed_whatever_its_name(tmp_path, header, offset_s):
    log = two_batteries(timedelta(seconds=offset_s))
    path = save(tmp_path / "a.csv", log.rename({"cell_id": header}))
    with pytest.raises(SourceError, match=f'columns.cell_id = "{header}"'):
        read(path)
    assert read(path, f"columns.cell_id = '{header}'").matches(log)


def test_batteries_are_noticed_on_uneven_clocks_in_long_tables_and_on_different_days(tmp_path):
    log = two_batteries(timedelta(seconds=7))
    for rows in (log.sample(fraction=0.5, seed=0).sort(TIME), as_long(log)):
        with pytest.raises(SourceError, match="'x' splits"):
            read(save(tmp_path / "a.parquet", rows.rename({"cell_id": "x"})))
    with pytest.raises(SourceError, match="'VIN' splits"):
        read(save(tmp_path / "a.csv", pl.concat([day(), day(1, "d")]).rename({"cell_id": "VIN"})))


def test_cells_of_one_name_in_two_packs_are_kept_apart(tmp_path):
    log = two_batteries(timedelta(0))
    path = save(tmp_path / "a.csv", log.with_columns(rack="cell_id", cell_id=pl.lit("1")))
    with pytest.raises(SourceError, match='cell_prefix = "rack"'):
        read(path)
    assert read(path, "columns.cell_prefix = 'rack'").matches(
        log.with_columns(pl.col("cell_id") + "-1")
    )


def test_counters_flags_and_rounded_copies_are_no_batteries(tmp_path):
    log = drive(3000).with_columns(current_a=np.random.default_rng(0).normal(0, 2, 3000).round(2))
    log = log.with_columns(voltage_v=(3.7 + 0.03 * AMPS).round(4)).drop("cell_id")
    spare = {"id": ROW, "alive": ROW % 16, "is_neg": AMPS < 0, "max_mv": (VOLTS * 100).cast(int)}
    spare["Battery"] = 90 - ROW // 100
    assert read(save(tmp_path / "a.csv", log.with_columns(**spare))).matches(log)


def test_two_columns_of_one_name_are_asked_about_by_their_groups(tmp_path):
    rows = LOG.select(
        TIME.dt.convert_time_zone("Europe/Oslo"), VOLTS + 0.1, AMPS.abs(), v=VOLTS, a=AMPS
    )
    head = "timestamp,Solar Charger,,Battery Monitor,\n"
    head += "Europe/Oslo (+02:00),Voltage,Current,Voltage,Current\n,V,A,V,A\n"
    path = save(tmp_path / "a.csv", head + as_csv(rows, include_header=False))
    for mapping in ("", "columns = { voltage = 'Voltage', current = 'Current' }"):
        with pytest.raises(SourceError, match="'Voltage @ Solar Charger' and 'Voltage @ Battery M"):
            read(path, mapping)
    chosen = (f"columns.{own} = '{own} @ battery monitor'" for own in ("current", "voltage"))
    assert read(path, "\n".join(chosen)).matches(LOG)


def test_a_bare_voltage_is_not_preferred_to_one_that_sounds_like_the_batterys(tmp_path):
    rows = LOG.select(TIME, Current=AMPS, Voltage=VOLTS + 0.2, Batt_V=VOLTS)
    with pytest.raises(SourceError, match="'Voltage' and 'Batt_V' could be its voltage"):
        read(save(tmp_path / "a.csv", rows))


def test_a_proposal_names_the_batterys_columns_or_none(tmp_path):
    rows = LOG.select(TIME, pv_volt=VOLTS, batt_volt=VOLTS, curr_1=AMPS, curr_2=AMPS, motor_temp=50)
    with pytest.raises(SourceError, match="current could be 'curr_1' or 'curr_2'") as refusal:
        read(save(tmp_path / "a.csv", rows))
    assert 'current = "...", columns.voltage = "batt_volt" in' in refusal.value.fix


@pytest.mark.parametrize(
    ("header", "spelling", "zone"),
    [
        ("Time (America/Denver)", "", "America/Denver"),
        ("TIMESTAMP [AMERICA/NEW_YORK]", "", "America/New_York"),
        ("Time (UTC+05:30)", "", "Asia/Kolkata"),
        ("timestamp_CEST", "", "Europe/Oslo"),
        ("timestamp", " %Z", "Europe/Oslo"),
        ("timestamp", " %Z", "America/Los_Angeles"),
        ("timestamp", " Asia/Tokyo", "Asia/Tokyo"),
        ("timestamp", "%:z[Asia/Tokyo]", "Asia/Tokyo"),
    ],
)
def test_a_zone_in_the_header_or_the_stamp_is_applied(tmp_path, header, spelling, zone):
    local = LOG.with_columns(TIME.dt.convert_time_zone(zone)).rename({"timestamp": header})
    path = save(tmp_path / "a.csv", as_csv(local, "%Y-%m-%d %H:%M:%S" + spelling))
    assert read(path).matches(LOG)
    assert read(path, f"columns.timestamp = '{header}'").matches(LOG)


def test_an_ambiguous_abbreviation_is_asked_about_and_then_tells_the_repeated_hour(tmp_path):
    log = drive(300, 60, start=datetime(2024, 11, 3, 5, tzinfo=UTC))
    local = log.with_columns(TIME.dt.convert_time_zone("America/Chicago"))
    path = save(tmp_path / "a.csv", as_csv(local, "%Y %d %m %H:%M %Z"))
    layout = "time_format = '%Y %d %m %H:%M %Z'\n"
    with pytest.raises(SourceError, match="'CST', which does not name one zone"):
        read(path, layout)
    assert read(path, layout + "time_zone = 'America/Chicago'").matches(log)


def test_an_hour_skipped_on_the_american_night_suggests_no_european_zone(tmp_path):
    log = drive(300, 60, start=datetime(2024, 3, 10, 6, tzinfo=UTC))
    local = as_csv(log.with_columns(TIME.dt.convert_time_zone("America/Chicago")))
    with pytest.raises(SourceError, match=r'North America.*"America/\.\.\."'):
        read(save(tmp_path / "a.csv", local))


@pytest.mark.parametrize("step_s", [10, 40, 50])
def test_stamps_cut_to_the_minute_are_refused_until_they_may_be_spread(tmp_path, step_s):
    log = drive(600, step_s)
    path = save(tmp_path / "a.csv", as_csv(log, "%Y-%m-%d %H:%M"))
    with pytest.raises(SourceError, match="lost its seconds"):
        read(path)
    rows = read(path, "spread_repeated_times = true").rows
    assert rows["timestamp"].is_unique().all()
    assert (rows["timestamp"] - log["timestamp"]).abs().max() < timedelta(seconds=step_s)


def test_a_file_that_loses_nearly_all_its_rows_is_refused_and_one_that_loses_many_says_so(tmp_path):
    def path(kept):
        stamps = pl.when(kept > ROW).then(TIME.dt.strftime("%F %T")).otherwise(pl.lit("#####"))
        return save(tmp_path / "a.csv", LOG.with_columns(timestamp=stamps))

    with pytest.raises(SourceError, match=r"only 6 of its 120 rows.*timestamp_unreadable"):
        read(path(6))
    assert read(path(6), "skip_checks = 'losses'").matches(LOG[:6])
    assert read(path(80)).notes == ["40 rows of cell 'c' are quarantined as timestamp_unreadable."]


def test_dates_in_a_column_that_we_do_not_know_are_not_ignored(tmp_path):
    rows = LOG.select(AMPS, VOLTS, time_s=(TIME - START).dt.total_seconds(), pc_date=TIME)
    with pytest.raises(SourceError, match='timestamp = "pc_date"'):
        read(save(tmp_path / "a.csv", rows))


@pytest.mark.parametrize("shape", [lambda log: log, as_long])
@pytest.mark.parametrize("back_s", [1200, 1207])
def test_both_accounts_of_a_time_that_the_clock_logs_twice_are_quarantined(tmp_path, back_s, shape):
    log = day().with_columns(TIME - pl.duration(seconds=back_s * (ROW >= 1000)))
    reading = read(save(tmp_path / "a.csv", shape(log)))
    assert reading.matches(
        log.filter(~TIME.is_between(log["timestamp"][1000], log["timestamp"][999]))
    )
    assert "clock steps back" in reading.notes[0]


def test_rows_that_are_late_repeated_or_newest_first_are_no_stepped_clock(tmp_path):
    log = day()
    late = pl.concat([log[:900], log[950:1100], log[900:950], log[1100:]])
    for rows in (late, pl.concat([log[:1000], log[900:]]), log.reverse()):
        assert read(save(tmp_path / "a.parquet", rows)).matches(rows)


@pytest.mark.parametrize(("modulus", "digits"), [(655.36, 2), (6553.6, 1), (65.536, 3)])
def test_a_negative_current_stored_as_unsigned_is_named_and_unwrapped(tmp_path, modulus, digits):
    log = day().with_columns(AMPS.round(digits))
    path = save(tmp_path / "a.csv", log.with_columns((AMPS % modulus).round(digits)))
    with pytest.raises(SourceError, match=f"current_wraps_at = {modulus} "):
        read(path)
    assert read(path, f"current_wraps_at = {modulus}").matches(log)


def test_a_true_charge_at_nearly_65_amperes_is_not_taken_for_wrapping(tmp_path):
    log = day().filter(AMPS > -0.05).with_columns(AMPS.abs() * 64 / AMPS.max())
    assert read(save(tmp_path / "a.parquet", log), types="").matches(log)
