"""Other layouts of the makes' exports, written here from one known log."""

import gzip
import zipfile

import polars as pl
import pytest
import xlsxwriter

from fleetgauge.warehouse.readers import SourceError
from testbed.logs import START, as_csv, cell_type, drive, read, save

LOG = drive().select("timestamp", "current_a", "voltage_v")
TIME, AMPS, VOLTS = pl.col("timestamp"), pl.col("current_a"), pl.col("voltage_v")
SECONDS = (TIME - START).dt.total_seconds()
CLOCK = (pl.datetime(2000, 1, 1) + (TIME - START)).dt.strftime("%H:%M:%S")
US_DATE = TIME.dt.strftime("%m/%d/%Y %I:%M:%S %p")
ISO_DATE = TIME.dt.strftime("%Y-%m-%d %H:%M:%S")
ROW = pl.int_range(pl.len())


def state(charge, discharge):
    return pl.when(AMPS > 0).then(pl.lit(charge)).otherwise(pl.lit(discharge))


LAYOUTS = {
    "bdf labels": (
        "",
        {
            "Test Time / s": SECONDS,
            "Unix Time / s": TIME.dt.epoch("s"),
            "Voltage / V": VOLTS,
            "Current / A": AMPS,
        },
    ),
    "bdf names": (
        "",
        {"unix_time_second": TIME.dt.epoch("s"), "voltage_volt": VOLTS, "current_ampere": AMPS},
    ),
    "arbin with Excel day numbers": (
        "",
        {
            "Data_Point": ROW,
            "Test_Time(s)": SECONDS,
            "Date_Time": TIME.dt.epoch("s") / 86400 + 25569,
            "Current(mA)": AMPS * 1000,
            "Voltage(V)": VOLTS,
        },
    ),
    "maccor, unsigned, in minutes": (
        "Today's Date 06/01/2024\n",
        {
            "Rec#": ROW,
            "Cyc#": 1,
            "Step": 1,
            "Test (Min)": SECONDS / 60,
            "Amps": AMPS.abs(),
            "Volts": VOLTS,
            "State": state("C", "D"),
            "DPt Time": US_DATE,
        },
    ),
    "maccor with no date in its rows": (
        "Today's Date 06/01/2024  Date of Test:\t05/14/2024\n",
        {"Test (Sec)": SECONDS, "Amps": AMPS, "Volts": VOLTS, "DPt Time": TIME.dt.strftime("%r")},
    ),
    "maccor with no clock": (
        "Today's Date:\t1 June 2024\tDate of Test:\t14 May 2024, 11:50:00 PM\n",
        {"Cyc#": 1, "Test (Sec)": SECONDS, "Amps": AMPS, "Volts": VOLTS},
    ),
    "neware in Chinese": (
        "",
        {"数据序号": ROW, "总时间": CLOCK, "电流(A)": AMPS, "电压(V)": VOLTS, "绝对时间": ISO_DATE},
    ),
    "neware 7, unsigned": (
        "",
        {
            "Record ID": ROW,
            "Status": state("CC_Chg", "CC_DChg"),
            "Time(h:min:s.ms)": pl.lit("0:00:01.000"),
            "Vol(mV)": VOLTS * 1000,
            "Cur(mA)": AMPS.abs() * 1000,
            "Realtime": ISO_DATE,
        },
    ),
    "biologic with a start": (
        "EC-Lab ASCII FILE\nAcquisition started on : 05/14/2024 23:50:00.000\n",
        {"mode": 1, "time/s": SECONDS, "Ewe/V": VOLTS, "<I>/mA": AMPS * 1000},
    ),
    "basytec in hours": (
        "~Start of Test: 14.05.2024 23:50:00\n",
        {"~Time[h]": SECONDS / 3600, "DataSet": ROW, "U[V]": VOLTS, "I[A]": AMPS},
    ),
    "basytec with a unit after each time": (
        "~Start of Test: 14.05.2024 23:50:00\n",
        {"~Time[s]": pl.format("{} s", SECONDS), "DataSet": ROW, "U[V]": VOLTS, "I[A]": AMPS},
    ),
    "digatron in German": (
        "",
        {
            "Zeitstempel": TIME.dt.strftime("%d.%m.%Y %H:%M:%S"),
            "Programmdauer": CLOCK,
            "Spannung": VOLTS,
            "Strom": AMPS,
        },
    ),
    "landt": (
        "",
        {
            "channel_index": ROW,
            "date_time_iso_string": TIME.dt.strftime("%m/%d/%Y %H:%M:%S"),
            "test_time_s": SECONDS,
            "current_A": AMPS,
            "voltage_V": VOLTS,
        },
    ),
    "battery data hub": (
        "",
        {
            "Cycle_Index": 1,
            "Time_s": SECONDS,
            "Current_A": AMPS,
            "Voltage_V": VOLTS,
            "Datenum_d": (TIME.dt.epoch("s") / 86400 + 719529).round(9),
            "Frequency_Hz": float("nan"),
        },
    ),
    "novonix": (
        "[Summary]\nCell: a\n[End Summary]\n[Protocol]\n{}\n[End Protocol]\n[Data]\n",
        {
            "Date and Time": US_DATE,
            "Cycle Number": 1,
            "Run Time (h)": SECONDS / 3600,
            "Current (A)": AMPS,
            "Potential (V)": VOLTS,
        },
    ),
    "grafana, with a unit after each value": (
        "sep=\t\n",
        {
            "Time": ISO_DATE,
            "Voltage": pl.format("{} V", VOLTS),
            "Current": pl.when(AMPS.abs() < 1)
            .then(pl.format("{} mA", (AMPS * 1000).round()))
            .otherwise(pl.format("{} A", AMPS)),
        },
    ),
    "power in place of current": (
        "",
        {"timestamp": ISO_DATE, "Power (kW)": AMPS * VOLTS / 1000, "Voltage (V)": VOLTS},
    ),
    "a spreadsheet's serial dates": (
        "",
        {"Time": TIME.dt.epoch("s") / 86400 + 25569, "current_a": AMPS, "voltage_v": VOLTS},
    ),
    "plain, date and time apart": (
        "",
        {
            "Date": TIME.dt.date(),
            "Time": TIME.dt.strftime("%H:%M:%S"),
            "I [mA]": AMPS * 1000,
            "U [mV]": VOLTS * 1000,
        },
    ),
    "plain, Unix milliseconds": (
        "",
        {"time": TIME.dt.epoch("ms"), "current": AMPS, "voltage": VOLTS},
    ),
    "our own, unsigned": (
        "",
        {
            "timestamp": ISO_DATE,
            "current_a": AMPS.abs(),
            "voltage_v": VOLTS,
            "state": state("Charging", "Discharging"),
        },
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_layout_is_recognised_by_its_content(tmp_path, name):
    preamble, columns = LAYOUTS[name]
    text = preamble + LOG.select(**columns).write_csv(separator="\t")
    assert read(save(tmp_path / "export.001", text)).matches(LOG)


def test_bdf_is_read_from_parquet(tmp_path):
    assert read(save(tmp_path / "a.bdf.parquet", LOG.select(**LAYOUTS["bdf labels"][1]))).matches(
        LOG
    )


def test_a_signed_current_keeps_its_regeneration_while_the_state_says_discharge(tmp_path):
    assert read(save(tmp_path / "a.csv", LOG.with_columns(state=pl.lit("discharge")))).matches(LOG)


def test_an_unsigned_current_in_an_unknown_state_is_quarantined(tmp_path):
    states = pl.when(ROW == 0).then(pl.lit("pulse")).otherwise(state("C", "D"))
    reading = read(save(tmp_path / "a.csv", LOG.with_columns(AMPS.abs(), state=states)))
    assert reading.counts == {("unknown_state", "quarantined"): 1}


def test_a_garbled_micro_sign_is_not_read_as_amperes(tmp_path):
    with pytest.raises(SourceError, match="recognised"):
        read(save(tmp_path / "a.csv", LOG.rename({"current_a": "Current(?A)"})))


def test_leafspy_gives_the_pack_and_its_temperature_or_each_cell_without_its_flag(tmp_path):
    columns = {
        "Date/Time": US_DATE,
        "Gids": 200,
        "SOC": 812_000,
        "Pack Volts": VOLTS * 96,
        "Pack Amps": -AMPS,
        "Pack T1 F": 68.0,
        "Pack T1 C": 20.0,
        "CP1": (VOLTS * 1000 * (1 - 2 * (ROW % 2))).round(1),
        "12v Bat Volts": pl.lit("12.9V"),
        "Motor Temp": 75,
    }
    path = save(tmp_path / "a.csv", LOG.select(**columns))
    pack = LOG.with_columns(VOLTS * 96, temperature_c=20.0, bms_soc=0.812)
    assert read(path, types=cell_type(series=96)).matches(pack)
    cells = read(path, "cell_voltages = 'CP[0-9]*'")
    assert cells.matches(LOG.with_columns(cell_id=pl.lit("c-CP1")))
    assert cells.counts == {("voltage_sign", "repaired"): 60}


def test_json_lines_may_be_nested_and_a_broken_line_is_counted(tmp_path):
    lines = LOG.select(TIME, fields=pl.struct(AMPS, VOLTS)).write_ndjson().splitlines()
    reading = read(save(tmp_path / "a.log", "\n".join([lines[0][:30], *lines[1:]])))
    assert reading.matches(LOG[1:])
    assert reading.counts == {("malformed_row", "quarantined"): 1}
    assert read(save(tmp_path / "a.json", LOG.write_json())).matches(LOG)


def write_workbook(path, sheets):
    with xlsxwriter.Workbook(path) as workbook:
        for name, log in sheets.items():
            naive = log.with_columns(pl.selectors.datetime().dt.replace_time_zone(None))
            naive.write_excel(workbook, name, position="B3")
    return path


def test_a_log_that_runs_on_over_sheets_is_joined(tmp_path):
    sheets = {"Info": pl.DataFrame({"note": ["x"]}), "Channel_1": LOG[:70], "Channel_1_1": LOG[70:]}
    assert read(write_workbook(tmp_path / "a.xlsx", sheets)).matches(LOG)


@pytest.mark.parametrize("names", [("Cell A", "Cell B"), ("Channel_1", "Channel_2")])
def test_sheets_that_may_be_two_cells_are_refused_until_one_is_chosen(tmp_path, names):
    path = write_workbook(tmp_path / "a.xlsx", dict(zip(names, (LOG[:70], LOG), strict=True)))
    with pytest.raises(SourceError, match="sheet = "):
        read(path)
    assert read(path, f"sheet = '{names[1]}'").matches(LOG)


def test_archives_are_opened_and_their_other_members_named(tmp_path):
    with zipfile.ZipFile(tmp_path / "logs.zip", "w") as archive:
        archive.writestr("a/1.csv.gz", gzip.compress(as_csv(LOG[:70]).encode()))
        archive.writestr("a/2.csv", as_csv(LOG[70:]))
        archive.writestr("notes.txt", "Logged on the bench.")
    reading = read(tmp_path / "logs.zip")
    assert reading.matches(LOG)
    assert "notes.txt" in reading.notes[0]
