from datetime import UTC, datetime

import numpy as np
import polars as pl
import pytest

from fleetgauge.warehouse.readers import SourceError
from testbed.logs import START, as_csv, cell_type, drive, read, save

LOG = drive()
TIME, AMPS, VOLTS = pl.col("timestamp"), pl.col("current_a"), pl.col("voltage_v")
CELSIUS = pl.col("temperature_c")
# An hour's full discharge at 1 C.
STEADY = drive(360).with_columns(current_a=-2.9, voltage_v=np.linspace(4.1, 2.8, 360))


def stretched(log, factor):
    return log.with_columns(timestamp=START + (TIME - START) * factor)


MISREAD = {
    "sign": (LOG.with_columns(-AMPS), 'positive_current = "discharge"'),
    "sign of a constant current": (STEADY.with_columns(-AMPS), 'positive_current = "discharge"'),
    "sign of one cell among two": (
        pl.concat([LOG, drive(cell="d").with_columns(-AMPS)]),
        "cell 'd' falls",
    ),
    "no sign": (LOG.with_columns(AMPS.abs()), "unsigned"),
    "no sign, steady": (
        drive(720).with_columns(
            current_a=2.9 * (np.arange(720) % 360 > 20),
            voltage_v=3.0 + np.abs(np.linspace(-1.1, 1.1, 720)),
        ),
        "unsigned",
    ),
    "mA": (LOG.with_columns(AMPS * 1000), 'units.current = "mA"'),
    "mA of a slow test": (stretched(STEADY, 40).with_columns(AMPS * 25), 'units.current = "mA"'),
    "A taken for mA": (STEADY.with_columns(AMPS / 1000), "another unit"),
    "mV": (LOG.with_columns(VOLTS * 1000), 'units.voltage = "mV"'),
    "pack": (LOG.with_columns(VOLTS * 96), r"series .*about 96"),
    "kelvin": (LOG.with_columns(CELSIUS + 273.15), 'units.temperature = "K"'),
    "Fahrenheit": (
        LOG.select(pl.exclude("temperature_c"), temperature=CELSIUS * 1.8 + 32),
        'units.temperature = "F"',
    ),
    "per cent": (LOG.with_columns(bms_soc_fraction=55.0), 'units.bms_soc = "%"'),
    "ms taken for s": (stretched(STEADY, 1000), "another unit"),
    "ms taken for s, in a drive": (stretched(drive(3000, 1), 1000), "another unit"),
    "hours taken for s": (stretched(STEADY, 1 / 3600), "another unit"),
    "Unix s taken for ms": (
        LOG.with_columns(TIME.dt.epoch("ms").cast(pl.Datetime("us", "UTC"))),
        "another unit",
    ),
    "seconds lost": (LOG.with_columns(TIME.dt.truncate("1m")), "lost its seconds"),
}


@pytest.mark.parametrize("name", MISREAD)
def test_a_misreading_is_refused_with_its_fix(tmp_path, name):
    log, fix = MISREAD[name]
    with pytest.raises(SourceError, match=fix):
        read(save(tmp_path / "a.parquet", log))


def test_an_elapsed_time_that_restarts_is_refused_but_a_repeated_export_is_not(tmp_path):
    first, second = (
        drive(seed=seed).select(AMPS, VOLTS, time_s=(TIME - START).dt.total_seconds())
        for seed in (0, 1)
    )
    assert read(save(tmp_path / "a.csv", pl.concat([first, first]))).rows.height == 240
    time_of_day = LOG.select(AMPS, VOLTS, time=TIME.dt.strftime("%H:%M:%S"))
    for log in (pl.concat([first, second]), time_of_day):
        with pytest.raises(SourceError, match="starts again"):
            read(save(tmp_path / "a.csv", log))


def test_a_cell_is_refused_where_its_type_is_a_pack(tmp_path):
    with pytest.raises(SourceError, match="series = 1"):
        read(save(tmp_path / "a.parquet", LOG), types=cell_type(series=96))


def test_a_stated_sign_is_checked_too_unless_the_check_is_skipped(tmp_path):
    path = save(tmp_path / "a.parquet", LOG)
    with pytest.raises(SourceError, match='positive_current = "charge"'):
        read(path, "positive_current = 'discharge'")
    reading = read(path, "positive_current = 'discharge'\nskip_checks = ['sign']")
    assert reading.matches(LOG.with_columns(-AMPS))


def test_noise_and_a_sensors_offset_at_rest_raise_no_alarm(tmp_path):
    for seed in range(20):
        random, rows = np.random.default_rng(seed), 10 + seed**3
        rest = drive(rows, 60).with_columns(
            current_a=random.normal(-0.05, 0.002 * (seed % 5), rows),
            voltage_v=3.3 - 0.7 / np.arange(1, rows + 1) + random.normal(0, 0.003, rows),
        )
        assert read(save(tmp_path / "a.parquet", rest)).rows.height == rows


def test_a_voltage_sampled_a_row_late_is_not_taken_for_the_other_sign(tmp_path):
    current_a = np.random.default_rng(0).normal(0, 2, 2000)
    log = drive(2000).with_columns(
        current_a=current_a, voltage_v=3.7 + 0.03 * np.roll(current_a, 1)
    )
    assert read(save(tmp_path / "a.parquet", log)).matches(log)


def test_day_and_month_that_could_be_either_way_are_refused_until_stated(tmp_path):
    log = drive(start=datetime(2024, 2, 1, 8, tzinfo=UTC))
    path = save(tmp_path / "a.csv", as_csv(log, "%d/%m/%Y %H:%M:%S"))
    with pytest.raises(SourceError, match="either way round in '01/02/2024"):
        read(path)
    assert read(path, "date_order = 'dmy'").matches(log)


@pytest.mark.parametrize(
    ("zone", "start"),
    [
        ("Europe/Berlin", datetime(2024, 3, 30, 23, tzinfo=UTC)),
        ("Europe/London", datetime(2024, 10, 26, 23, tzinfo=UTC)),
        ("America/Chicago", datetime(2024, 3, 10, 6, tzinfo=UTC)),
        ("America/Chicago", datetime(2024, 11, 3, 5, tzinfo=UTC)),
    ],
)
def test_local_time_across_daylight_saving_is_refused_until_its_zone_is_named(
    tmp_path, zone, start
):
    log = drive(300, 60, start=start)
    path = save(tmp_path / "a.csv", as_csv(log.with_columns(TIME.dt.convert_time_zone(zone))))
    with pytest.raises(SourceError, match="daylight saving"):
        read(path)
    assert read(path, f"time_zone = '{zone}'").matches(log)
    assert read(save(path, log.sample(fraction=1, shuffle=True, seed=0))).rows.height == 300


def test_an_elapsed_time_that_disagrees_with_the_wall_clock_is_refused(tmp_path):
    seconds = (TIME - START).dt.total_seconds()
    log = LOG.select(
        Data_Point=1, Test_Time=seconds / 60, Date_Time=TIME, Current=AMPS, Voltage=VOLTS
    )
    with pytest.raises(SourceError, match=r"units\.elapsed = 60"):
        read(save(tmp_path / "a.csv", log))


@pytest.mark.parametrize("way", [1, -1])
def test_a_log_of_charges_alone_or_of_discharges_alone_is_read_whole(tmp_path, way):
    """Each ends with one row in which the current is cut back while the voltage runs on."""
    one_v = 3.6 + way * np.r_[np.linspace(-0.4, 0.4, 119), 0.55]
    log = drive(120 * 40, 30).with_columns(
        TIME + pl.duration(hours=pl.int_range(pl.len()) // 120 * 3),
        current_a=way * np.tile(np.r_[np.full(119, 2.9), 0.9], 40),
        voltage_v=np.tile(one_v, 40),
    )
    assert read(save(tmp_path / "a.parquet", log)).matches(log)


def test_a_discharge_that_runs_on_to_its_limit_between_two_rows_is_no_reversed_sign(tmp_path):
    """Logged every five minutes, the rest after it begins below its last voltage."""
    log = drive(15 * 40, 300).with_columns(
        TIME + pl.duration(hours=pl.int_range(pl.len()) // 15 * 3),
        current_a=np.tile([-2.9] * 11 + [0.0] * 4, 40),
        voltage_v=np.tile([*np.linspace(4.0, 3.2, 11), 3.05, 3.07, 3.08, 3.08], 40),
    )
    assert read(save(tmp_path / "a.parquet", log)).matches(log)
