"""The 18650PF files as published."""

import numpy as np
import polars as pl
import pytest
from scipy.io import loadmat

from fleetgauge.warehouse.readers import SourceError
from testbed.logs import faults_in, moved_ah, read


@pytest.fixture
def find(data_dir):
    return lambda pattern: next((data_dir / "panasonic-18650pf").glob(pattern))


def steps_s(rows):
    return rows["timestamp"].diff().dt.total_microseconds().to_numpy()[1:] / 1e6


def test_a_drive_cycle_keeps_its_exact_spacing_from_its_first_wall_clock_time(find):
    path = find("25degC/*/*US06*")
    rows, meas = read(path).rows, loadmat(path, simplify_cells=True)["meas"]
    assert str(rows["timestamp"][0]) == "2017-03-20 01:43:49+00:00"
    np.testing.assert_allclose(steps_s(rows), np.diff(meas["Time"]), atol=3e-6)
    np.testing.assert_array_equal(rows["current_a"], meas["Current"])
    assert "Ah" not in rows.columns


def test_a_suspended_test_becomes_a_gap(find):
    gaps_s = steps_s(read(find("25degC/*/*Cycle_1*")).rows)
    np.testing.assert_allclose(gaps_s[gaps_s > 60], [59111, 10994], atol=2)


def test_interleaved_files_make_one_log_in_which_charge_balances(find):
    folder = find("25degC/C20*")
    rows = pl.concat(read(path).rows for path in folder.glob("*Rp.mat")).sort("timestamp")
    charged_ah, discharged_ah = moved_ah(rows)
    assert discharged_ah == pytest.approx(charged_ah, rel=0.03)


def test_rows_in_a_long_file_and_in_its_part_get_the_same_stamps(find):
    whole, part = (read(find(f"0degC/*/*0degC_{name}_Pan*")).rows for name in ("LA92_NN", "NN"))
    assert part.join(whole, on=["timestamp", "voltage_v"], how="anti").is_empty()


def test_a_bare_date_is_midnight(find):
    reading = read(find("10degC/*/*Cycle_4*"))
    assert reading.rows.height == 98987
    assert steps_s(reading.rows).max() < 5


def test_a_clock_that_ignored_daylight_saving_refuses_a_zone_that_has_it(find):
    path = find("25degC/*/*HPPC*")
    with pytest.raises(SourceError, match="fixed offset"):
        read(path, "time_zone = 'America/Chicago'")


def test_small_files_from_every_temperature_pass_all_checks(data_dir):
    paths = [p for p in (data_dir / "panasonic-18650pf").rglob("*.mat") if p.stat().st_size < 2e5]
    readings = [read(path, "positive_current = 'charge'") for path in paths]
    rows = pl.concat(reading.rows for reading in readings).unique("timestamp").sort("timestamp")
    assert len(paths) > 100
    assert min(reading.rows.height for reading in readings) == 1
    assert all(note.startswith("Unused") for reading in readings for note in reading.notes)
    assert faults_in(rows).is_empty()
