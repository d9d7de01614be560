"""A sign or unit that is wrong for some cells or for a time, and the mappings that correct it."""

import re
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from pydantic import ValidationError

from fleetgauge.schemas.mapping import Mapping
from fleetgauge.warehouse.readers import SourceError, limits
from testbed.logs import as_csv, day, drive, read, save

TIME, AMPS = pl.col("timestamp"), pl.col("current_a")
WEEK = pl.concat(day(number) for number in range(5))
FLEET = pl.concat(day(cell=f"c{number}") for number in range(50)).sort(TIME, "cell_id")


def on(*days):
    return TIME.dt.day().is_in([14 + number for number in days])


def scaled(log, rows, factor):
    return log.with_columns(pl.when(rows).then(AMPS * factor).otherwise(AMPS))


def proposed(path):
    """The refusal's keys as a second mapping."""
    with pytest.raises(SourceError) as refusal:
        read(path)
    keys = re.search(r"(cells = .*) in a mapping", refusal.value.fix)[1]
    return "[mappings.fix]\n" + re.sub(r", (?=[\w.]+ = )", "\n", keys)


@pytest.mark.parametrize("days", [(4,), (0,), (2,), (1, 2, 3, 4)])
def test_a_sign_that_flips_for_a_time_is_refused_with_the_mapping_that_mends_it(tmp_path, days):
    path = save(tmp_path / "a.parquet", scaled(WEEK, on(*days), -1))
    assert read(path, proposed(path)).matches(WEEK)


def test_a_flip_that_only_the_last_charge_shows_is_found(tmp_path):
    path = save(tmp_path / "a.parquet", scaled(WEEK, on(4) & (TIME.dt.hour() > 12), -1))
    assert "since = 2024-05-18T1" in proposed(path)


def test_one_reversed_cell_is_found_among_many_and_over_many_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "CHUNK_ROWS", 20_000)
    path = save(tmp_path / "a.parquet", scaled(FLEET, pl.col("cell_id") == "c37", -1))
    mapping = proposed(path)
    assert 'cells = ["c37"]\npositive_current' in mapping
    assert read(path, mapping).matches(FLEET)


def test_a_flip_is_found_in_a_log_of_steady_charges_alone(tmp_path):
    charges = drive(120 * 12, 30).with_columns(
        TIME + pl.duration(days=pl.int_range(pl.len()) // 120),
        current_a=np.repeat([2.9] * 9 + [-2.9] * 3, 120),
        voltage_v=np.tile(np.linspace(3.3, 4.2, 120), 12),
    )
    with pytest.raises(SourceError, match=r"from some time between 2024-05-23.*sign"):
        read(save(tmp_path / "a.parquet", charges))


@pytest.mark.parametrize("factor", [1000, 0.001])
def test_a_current_that_changes_its_unit_is_refused(tmp_path, factor):
    with pytest.raises(SourceError, match="its unit differs"):
        read(save(tmp_path / "a.parquet", scaled(WEEK, on(3, 4), factor)))


def test_one_cell_in_milliamperes_is_found_among_many(tmp_path):
    path = save(tmp_path / "a.parquet", scaled(FLEET, pl.col("cell_id") == "c37", 1000))
    with pytest.raises(SourceError, match="cell 'c37' is often"):
        read(path)
    assert read(path, "cells = 'c37'\nunits.current = 'mA'").matches(FLEET)


def test_a_temperature_that_turns_to_fahrenheit_is_refused_with_its_mapping(tmp_path):
    log = WEEK.with_columns(temperature_c=25.0)
    turned = log.with_columns(temperature_c=pl.when(on(4)).then(77.0).otherwise(25.0))
    path = save(tmp_path / "a.parquet", turned)
    assert read(path, proposed(path)).matches(log)


def test_a_wrong_gain_and_clipping_are_no_cause_for_refusal(tmp_path):
    log = scaled(WEEK, on(2, 3), 1.5).with_columns(AMPS.clip(-0.8, 0.8))
    assert read(save(tmp_path / "a.parquet", log)).matches(log)


def test_a_correction_applies_on_top_of_the_files_mapping_and_the_first_one_wins(tmp_path):
    logged = scaled(scaled(WEEK, on(1), 0.5), on(2), 0.25).with_columns(AMPS * -1000)
    mappings = """
        positive_current = "discharge"
        units.current = "mA"
        [mappings.first_shunt]
        since = 2024-05-15
        until = 2024-05-16T02:00:00+02:00
        units.current = 0.002
        [mappings.second_shunt]
        since = 2024-05-15T00:00:00
        until = 2024-05-17T00:00:00
        units.current = 0.004
        [mappings.other_files]
        files = "b.*"
        cells = "*"
        units.current = 5
    """
    path = save(tmp_path / "a.parquet", logged.rename({"current_a": "current"}))
    assert read(path, mappings).matches(WEEK)


def test_cells_may_have_their_own_zone_and_their_own_error_of_the_clock(tmp_path):
    zoned = drive(cell="ny").with_columns(TIME - timedelta(hours=4))
    late = drive(cell="slow").with_columns(TIME - timedelta(seconds=90))
    path = save(tmp_path / "a.csv", as_csv(pl.concat([drive(), zoned, late])))
    mappings = "cells = 'ny'\ntime_zone = 'America/New_York'\n"
    mappings += "[mappings.slow]\ncells = 's*'\ntime_shift_s = 90"
    assert read(path, mappings).matches(pl.concat(drive(cell=own) for own in ("c", "ny", "slow")))


def test_a_correction_cannot_set_what_holds_for_a_whole_file():
    with pytest.raises(ValidationError, match="delimiter holds for a whole file"):
        Mapping(since=datetime(2024, 1, 1, tzinfo=UTC), delimiter=";")
