"""Real exports, read with no mapping and held against their own charge counters."""

import numpy as np
import polars as pl
import pytest

from fleetgauge.warehouse.readers import NotTelemetryError, SourceError
from testbed.logs import cell_type, faults_in, moved_ah, read

ARBIN = ("Charge_Capacity", "Discharge_Capacity")
CS2 = ("Charge_Capacity(Ah)", "Discharge_Capacity(Ah)")
BDF = "bdf/DLR__LiLNMOHydra0b__20221125__POCV__25degC__Basytec.bdf.csv"
ARCHIVE = "batteryarchive/CALCE_CX2-33_prism_LCO_25C_0-100_0.5-0.5C_d_"


def counted_ah(path, names, first=0):
    """All that the named counters gained from row `first` on, found without the readers."""
    if path.suffix == ".xlsx":
        counters = pl.read_excel(path, sheet_id=2).select(names).to_numpy()
    else:
        lines = path.read_text("latin-1").splitlines()
        mark = "\t" if lines[-2].count("\t") > 1 else ","
        rows = [line.split(mark) for line in lines]
        top = max(at for at, row in enumerate(rows) if names[0] in row)
        columns = [rows[top].index(name) for name in names]
        is_nested = rows[top][0] == ""
        records = [
            row
            for row in rows[top + 1 :]
            if len(row) > max(columns) and "[" not in row[columns[0]]
            if not is_nested or row[:2] == ["", ""]
        ]
        counters = np.array([[float(row[column]) for column in columns] for row in records])
    counters = np.abs(counters[first:])
    gains = np.diff(counters, axis=0)
    # A counter that falls was reset, and has since counted up from zero.
    return np.where(gains < 0, counters[1:], gains).sum()


@pytest.mark.parametrize(
    ("name", "counters", "factor"),
    [
        ("arbin/2017-05-09_test-TC-contact_CH33.csv", ARBIN, 1),
        ("arbin/CS2_35_8_17_10.xlsx", CS2, 1),
        ("arbin/CS2_35_8_18_10.xlsx", CS2, 1),
        ("arbin/CS2_35_8_19_10.xlsx", CS2, 1),
        ("arbin/FastCharge_000025_CH8.csv", ARBIN, 1),
        ("basytec/sample_data_basytec.txt", ("Ah[Ah]",), 1),
        ("biologic/Sample_data_biologic_no_header.mpt", ("Capacity/mA.h",), 1e-3),
        ("digatron/551_Cap_1C.csv", ("Capacity",), 1),
        ("maccor/PredictionDiagnostics_000151_test.052", ("Amp-hr",), 1),
        ("maccor/maccor_test_file_4267-66-6519.041", ("Amp-hr",), 1),
        ("maccor/maccor_three.txt", ("mAmp-hr",), 1e-3),
        ("neware/neware_uio.csv", ("Capacity(Ah)",), 1),
        ("neware/nw_regular_export_ife_example.csv", ("Capacity(Ah)",), 1),
    ],
)
def test_integrated_current_agrees_with_the_cyclers_counter(data_dir, name, counters, factor):
    path = data_dir / "cyclers" / name
    rows = read(path, types="").rows
    truth_ah, ours_ah = counted_ah(path, counters) * factor, sum(moved_ah(rows))
    assert ours_ah == pytest.approx(truth_ah, rel=0.02)
    assert faults_in(rows.unique("timestamp").sort("timestamp")).is_empty()


@pytest.mark.parametrize(
    ("name", "counter", "factor", "last_digit_ah"),
    [
        ("arbin/sample_data_arbin.csv", "Charge Capacity (Ah)", 1, 0),
        (f"{ARCHIVE}timeseries.csv", "Charge_Capacity (Ah)", 1, 1e-3),
        ("biologic/Sample_data_biologic_timestamped.txt", "Capacity/mA.h", 1e-3, 0),
        ("maccor/sample_data_maccor.csv", "Capacity", 1, 1e-3),
    ],
)
def test_files_of_a_few_rows_agree_with_the_counter_once_the_current_flows(
    data_dir, name, counter, factor, last_digit_ah
):
    """Much of their charge falls in the one step in which the current starts, at a time unknown."""
    path = data_dir / "cyclers" / name
    rows = read(path, types="").rows
    first = (rows["current_a"] != 0).arg_max()
    truth_ah = counted_ah(path, (counter,), first) * factor
    assert moved_ah(rows[first:])[0] == pytest.approx(truth_ah, rel=0.02, abs=last_digit_ah / 2)


def test_maccor_minutes_and_decimal_commas_are_told_from_the_content(data_dir):
    reading = read(data_dir / "cyclers/maccor/maccor_two.txt", types="")
    assert reading.rows["voltage_v"][0] == 0.1377
    assert reading.rows["timestamp"].diff().dt.total_seconds().drop_nulls().unique().item() == 60
    assert reading.rows.height == 213
    assert reading.counts.total() == 2  # A blank line, and the last, which is cut short.


def test_maccor_millivolts_under_the_header_volts_are_converted_and_announced(data_dir):
    reading = read(data_dir / "cyclers/maccor/maccor_three.txt", types="")
    assert reading.rows["voltage_v"][0] == pytest.approx(1.8538186)
    assert reading.rows["current_a"][-1] == pytest.approx(-0.8960098)
    assert "mV is assumed" in reading.notes[0]


def test_a_start_time_above_the_header_dates_the_rows(data_dir):
    rows = read(data_dir / "cyclers/basytec/sample_data_basytec.txt", types="").rows
    assert str(rows["timestamp"][0]) == "2023-06-19 17:56:53+00:00"


def test_times_that_make_one_cycle_last_17_years_are_refused_until_scaled(data_dir):
    with pytest.raises(SourceError, match="time is in another unit"):
        read(data_dir / "cyclers" / BDF, types="")
    rows = read(data_dir / "cyclers" / BDF, f"units.elapsed = {1 / 3600}", types="").rows
    assert rows["timestamp"].diff().dt.total_milliseconds().median() == pytest.approx(1e4, abs=2)


@pytest.mark.parametrize(
    "name",
    [
        "cyclers/arbin/2017-05-09_test-TC-contact_CH33_Metadata.csv",
        "cyclers/arbin/FastCharge_000025_CH8_Metadata.csv",
        f"cyclers/{ARCHIVE}cycle_data.csv",
        "nasa-rw26/reference_capacity.csv",
        "plett-e2/E2model.mat",
        "panasonic-18650pf/25degC/EIS/3541_EIS00001.csv",
        "panasonic-18650pf/Readme file - desc of tests performed.txt",
    ],
)
def test_files_without_telemetry_say_so(data_dir, name):
    with pytest.raises(NotTelemetryError, match="telemetry"):
        read(data_dir / name)


@pytest.mark.parametrize(
    ("name", "types", "drawn_ah"),
    [
        ("plett-a123/A123_OCV_P25_S1.csv", cell_type(2.06, 2.0, 3.6), 2.06),
        ("plett-a123/A123_DYN_50_P25_s1.csv", cell_type(2.06, 2.0, 3.6), 2.0),
        ("plett-e2/E2_DYN_35_P25.mat", cell_type(5.13, 3.0, 4.15), 5.0),
        ("plett-e2/E2_OCV_P25.mat", cell_type(5.13, 3.0, 4.15), 5.17),
    ],
)
def test_pletts_first_script_discharges_whichever_sign_the_file_uses(
    data_dir, name, types, drawn_ah
):
    rows = read(data_dir / name, types=types).rows
    assert rows["timestamp"].is_sorted()
    pause = (rows["timestamp"].diff().dt.total_seconds() >= 3600).arg_true()
    charged_ah, discharged_ah = moved_ah(rows.head(pause[0]) if len(pause) else rows)
    assert discharged_ah - charged_ah == pytest.approx(drawn_ah, rel=0.03)


@pytest.mark.parametrize(
    ("name", "types", "mapping", "bad_rows"),
    [
        ("nasa-b0005/telemetry.parquet", cell_type(2, 2.7), "", 3),
        ("calce-cs2-35/telemetry.parquet", cell_type(1.1, 2.7), "", 0),
        ("nasa-rw26/RW26.parquet", cell_type(2.15, 3.2), "positive_current = 'discharge'", 0),
    ],
)
def test_ageing_tests_raise_no_false_alarm(data_dir, name, types, mapping, bad_rows):
    reading = read(data_dir / name, mapping, types)
    assert reading.rows.height == pl.read_parquet(data_dir / name).height - bad_rows
    assert faults_in(reading.rows.unique("timestamp").sort("timestamp")).is_empty()


def test_a_real_log_with_the_other_sign_is_refused(data_dir):
    with pytest.raises(SourceError, match='positive_current = "discharge"'):
        read(data_dir / "nasa-rw26/RW26.parquet", types=cell_type(2.15, 3.2))
