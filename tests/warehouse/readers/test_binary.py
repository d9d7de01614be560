"""Binary formats, each written here from one known log and read through its library."""

import gzip
import struct
import sys
from datetime import datetime
from types import SimpleNamespace

import h5py
import numpy as np
import polars as pl
import pytest
from asammdf import MDF, Signal
from asammdf.blocks import v4_constants as v4
from asammdf.blocks.source_utils import Source

from fleetgauge.warehouse.readers import SourceError, limits
from testbed.logs import START, drive, read, save

LOG = drive().drop("temperature_c")
SECONDS = np.arange(120) * 10.0
AMPS, VOLTS = LOG["current_a"].to_numpy(), LOG["voltage_v"].to_numpy()
DBC = """VERSION ""
BU_: BMS
BO_ 256 Pack: 8 BMS
 SG_ PackCurrent : 0|16@1- (0.001,0) [-32|32] "A" BMS
BO_ 257 Levels: 8 BMS
 SG_ PackVoltage : 0|16@1+ (0.1,0) [0|6553] "mV" BMS
"""


def is_the_log(reading):
    """To the precision of 32 bits."""
    return reading.rows.select(LOG.columns).with_columns(pl.col(pl.Float64).round(4)).equals(LOG)


def write_mdf(path, *groups, **options):
    with MDF(version="4.10") as file:
        file.header.start_time = START
        for signals in groups:
            file.append(signals, **options)
        return file.save(path)


def mdf(folder):
    current = Signal(AMPS, SECONDS, "A", "BMS_Current")
    voltage = Signal(VOLTS * 1000, SECONDS + 0.02, "mV", "BMS_Voltage")
    return write_mdf(
        folder / "a.mf4", [current], [voltage], [Signal(SECONDS, SECONDS, "", "Speed")]
    )


def can(folder):
    fields = {"BusChannel": "u1", "ID": "<u4", "IDE": "u1", "DLC": "u1", "DataBytes": ("u1", (8,))}
    frames = np.zeros(240, [(f"CAN_DataFrame.{name}", kind) for name, kind in fields.items()])
    counts = np.column_stack([AMPS * 1000, VOLTS * 10_000]).round().astype(int).ravel()
    frames["CAN_DataFrame.DataBytes"][:, :2] = counts.astype("<u2").view("u1").reshape(-1, 2)
    frames["CAN_DataFrame.ID"] = [256, 257] * 120
    frames["CAN_DataFrame.BusChannel"], frames["CAN_DataFrame.DLC"] = 1, 8
    bus = Source("CAN", "CAN", "", v4.SOURCE_BUS, v4.BUS_TYPE_CAN)
    times = np.column_stack([SECONDS, SECONDS + 0.01]).ravel()
    return write_mdf(
        folder / "can.mf4",
        [Signal(frames, times, name="CAN_DataFrame", source=bus)],
        acq_source=bus,
    )


def hdf5(folder):
    with h5py.File(folder / "a.h5", "w") as file:
        file["run/timestamp"] = LOG["timestamp"].dt.epoch("s").to_numpy()
        file["run/current"], file["run/voltage"], file["run/gain"] = AMPS * 1000, VOLTS, 1.5
        file["run/current"].attrs["units"] = "mA"
        file["run/again"] = file["run"]
    return folder / "a.h5"


def hdf5_records(folder):
    stamps = LOG["timestamp"].dt.strftime("%F %T").to_numpy().astype("S")
    with h5py.File(folder / "a.hdf", "w") as file:
        file["log"] = np.rec.fromarrays([stamps, AMPS, VOLTS], names=LOG.columns[1:])
    return folder / "a.hdf"


def matlab_73(folder):
    with h5py.File(folder / "a.mat", "w", userblock_size=512) as file:
        references = []
        for number, stamp in enumerate(LOG["timestamp"].dt.strftime("%m/%d/%Y %r")):
            letters = np.frombuffer(stamp.encode("utf-16-le"), "<u2")[:, None]
            references.append(file.create_dataset(f"#refs#/{number}", data=letters).ref)
        cell = file.create_dataset("meas/TimeStamp", data=[references], dtype=h5py.ref_dtype)
        cell.attrs["MATLAB_class"] = np.bytes_("cell")
        vectors = {"Time": SECONDS, "Current": AMPS, "Voltage": VOLTS, "Battery_Temp_degC": VOLTS}
        for name, values in vectors.items():
            file[f"meas/{name}"] = values[None]
    with (folder / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return folder / "a.mat"


def neware(folder):
    """Version 29: a header, then records of 86 bytes."""
    content = b"NEWARE20240514\x1d".ljust(1024, b"\0")
    for row, (_, stamp, current_a, voltage_v) in enumerate(LOG.rows()):
        step = (0x55, row + 1, 0, 1, 1, 1, row * 10_000)
        readings = round(voltage_v * 1e4), round(current_a * 1e4)
        content += struct.pack("<BxIIHBBQii40xH5Bxi4x", *step, *readings, *stamp.timetuple()[:6], 0)
    return save(folder / "a.nda", content)


def biologic(folder, unknown=()):
    """Modules of settings, of data (time, Ewe and I) and of the log, which holds the start."""

    def module(name, version, body):
        return (
            b"MODULE"
            + struct.pack("<10s25sII8s", name, b"", len(body), version, b"05/14/24")
            + body
        )

    columns = [SECONDS, *[SECONDS] * len(unknown), VOLTS, AMPS * 1000]
    records = np.rec.fromarrays(columns, formats=["<f8", *unknown, "<f4", "<f4"])
    ids = [4, *range(9000, 9000 + len(unknown)), 6, 8]
    data = struct.pack(f"<IB{len(ids)}H", 120, len(ids), *ids).ljust(405, b"\0") + records.tobytes()
    days = (START.replace(tzinfo=None) - datetime(1899, 12, 30)).total_seconds() / 86_400
    content = b"BIO-LOGIC MODULAR FILE\x1a".ljust(48) + bytes(4) + module(b"VMP Set   ", 0, b"")
    content += module(b"VMP data  ", 2, data)
    content += module(b"VMP LOG   ", 0, (bytes(465) + struct.pack("<d", days)).ljust(600, b"\0"))
    return save(folder / "a.mpr", content)


WRITERS = {
    mdf: ("asammdf", "mdf"),
    hdf5: ("h5py", "hdf5"),
    hdf5_records: ("h5py", "hdf5"),
    matlab_73: ("h5py", "hdf5"),
    neware: ("fastnda", "neware"),
    biologic: ("galvani.BioLogic", "biologic"),
}


def test_unknown_columns_of_an_mpr_file_are_skipped_if_their_size_is_clear(tmp_path):
    pytest.importorskip("galvani")
    expected = read(biologic(tmp_path)).rows
    for unknown in (["<f4"], ["<f8"], ["<f4", "<f4"]):
        assert read(biologic(tmp_path, unknown)).matches(expected)
    with pytest.raises(SourceError, match="Export it as text"):
        read(biologic(tmp_path, ["<f4", "<f8"]))


@pytest.mark.parametrize("write", WRITERS)
def test_a_format_is_read_also_packed_and_under_another_name(tmp_path, write):
    path = write(tmp_path)
    assert is_the_log(read(path))
    assert is_the_log(read(save(tmp_path / "packed.gz", gzip.compress(path.read_bytes()))))


@pytest.mark.parametrize("write", WRITERS)
def test_without_its_extra_the_message_names_it(tmp_path, monkeypatch, write):
    path, (module, extra) = write(tmp_path), WRITERS[write]
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(SourceError, match=f"fleetgauge's {extra} extra"):
        read(path)


@pytest.mark.parametrize("write", WRITERS)
def test_the_first_bytes_alone_are_called_damaged(tmp_path, write):
    path = write(tmp_path)
    with pytest.raises(SourceError, match="damaged"):
        read(save(path, path.read_bytes()[:600]))


@pytest.mark.parametrize(
    ("write", "limit"),
    [(can, "CAN_BYTES"), *((own, "IN_MEMORY_BYTES") for own in (hdf5, neware, biologic))],
)
def test_a_file_past_its_limit_is_refused(tmp_path, monkeypatch, write, limit):
    monkeypatch.setattr(limits, limit, 100)
    with pytest.raises(SourceError, match="limit of 100"):
        read(write(tmp_path))


def test_mdf_streams_in_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "CHUNK_ROWS", 50)
    assert is_the_log(read(mdf(tmp_path)))


def test_can_frames_ask_for_their_dbc_and_are_decoded_with_it(tmp_path):
    path = can(tmp_path)
    with pytest.raises(SourceError, match=r"raw CAN frames.*dbc = "):
        read(path)
    with pytest.raises(SourceError, match=r"bms\.dbc does not exist"):
        read(path, "dbc = 'bms.dbc'", directory=tmp_path)
    save(tmp_path / "bms.dbc", DBC)
    assert is_the_log(read(path, "dbc = 'bms.dbc'", directory=tmp_path))


def test_two_groups_that_may_be_two_cells_are_refused_until_one_is_chosen(tmp_path):
    with h5py.File(hdf5(tmp_path), "a") as file:
        for name in ("timestamp", "current", "voltage"):
            file.copy(f"run/{name}", f"twin/{name}")
    with pytest.raises(SourceError, match="perhaps of two cells"):
        read(tmp_path / "a.h5")
    assert is_the_log(read(tmp_path / "a.h5", "sheet = 'twin'"))


def test_arbins_table_is_put_in_order_and_dated(tmp_path, monkeypatch):
    """Nothing here can write an Access file, so the library is replaced by the table it gives."""
    columns = {
        "Test_ID": np.ones(120, int),
        "Data_Point": np.arange(120),
        "Test_Time": SECONDS,
        "DateTime": LOG["timestamp"].dt.epoch("s").to_numpy() / 86_400 + 25_569,
        "Current": AMPS,
        "Voltage": VOLTS,
    }
    table = {name: values[::-1].tolist() for name, values in columns.items()}
    database = SimpleNamespace(catalog={"Channel_Normal_Table": 1}, parse_table=lambda _: table)
    path = save(tmp_path / "a.res", b"\0\1\0\0Standard Jet DB\0")
    with pytest.raises(SourceError, match="Arbin file is damaged"):
        read(path)
    monkeypatch.setattr("access_parser.AccessParser", lambda _: database)
    assert is_the_log(read(path))
