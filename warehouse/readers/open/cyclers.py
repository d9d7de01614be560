"""The cyclers' own binary files, each through the library that knows it."""

import re
import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any

import polars as pl

from fleetgauge.schemas.mapping import Mapping
from fleetgauge.warehouse.readers import limits
from fleetgauge.warehouse.readers.open.spool import series_of
from fleetgauge.warehouse.readers.open.table import Table, frame_table
from fleetgauge.warehouse.readers.records import NoTelemetry, Refusal, library_errors, require

_MOST_UNKNOWN_COLUMNS = 3


def neware_tables(path: Path, mapping: Mapping) -> Iterator[Table]:
    """A Neware .nda or .ndax file."""
    fastnda = require("fastnda", "neware", "a Neware binary file")
    limits.enforce("size in bytes", path.stat().st_size, limits.IN_MEMORY_BYTES)
    with path.open("rb") as file:
        suffix = ".ndax" if file.read(2) == b"PK" else ".nda"
    with TemporaryDirectory(prefix="fleetgauge-") as folder, library_errors("Neware file"):
        # The library goes by the name, which an unpacked or downloaded file has lost.
        named = path if path.suffix == suffix else shutil.copy(path, Path(folder, f"log{suffix}"))
        frame = fastnda.read(named)
    yield frame_table("Neware binary", frame, mapping)


def biologic_tables(path: Path, mapping: Mapping) -> Iterator[Table]:
    """A BioLogic .mpr file."""
    biologic = require("galvani.BioLogic", "biologic", "a BioLogic binary file")
    limits.enforce("size in bytes", path.stat().st_size, limits.IN_MEMORY_BYTES)
    with library_errors("BioLogic file"):
        readings = _mpr_readings(biologic, path, _MOST_UNKNOWN_COLUMNS)
    if len(readings) != 1:
        cause = "it has columns that the library galvani does not know, and whose size is not clear"
        raise Refusal(cause, "Export it as text from EC-Lab, or upgrade galvani")
    (content,) = readings
    frame = pl.DataFrame({name: content.data[name].copy() for name in content.data.dtype.names})
    if "dq/mA.h" in frame and not {"I/mA", "<I>/mA"} & set(frame.columns):
        # Galvanostatic files store each row's charge, from which EC-Lab too derives the current.
        step_s = pl.col("time/s").diff()
        mean_ma = pl.when(step_s > 0).then(pl.col("dq/mA.h") * 3600 / step_s)
        frame = frame.with_columns(mean_ma.alias("<I>/mA"))
    start = getattr(content, "timestamp", None)
    preamble = [f"Acquisition started on : {start.isoformat(' ')}"] if start else []
    yield replace(frame_table("BioLogic binary", frame, mapping), preamble=preamble)


def _mpr_readings(biologic: ModuleType, path: Path, unknown: int) -> list[Any]:
    """Each way to read the file, given that up to `unknown` columns may be of any usual size.

    The library checks that the rows fill the data exactly, so a wrong size fails.
    """
    try:
        with path.open("rb") as file:
            return [biologic.MPRfile(file)]
    except NotImplementedError as error:
        if (found := re.search(r"Column ID (\d+)", str(error))) is None:
            raise
    readings, known, column = [], biologic.VMPdata_colID_dtype_map, int(found[1])
    for size in (1, 2, 4, 8) if unknown else ():
        known[column] = f"column {column}", f"<u{size}"
        try:
            with suppress(ValueError, AssertionError):
                readings += _mpr_readings(biologic, path, unknown - 1)
        finally:
            del known[column]
    return readings


def arbin_tables(path: Path, mapping: Mapping) -> Iterator[Table]:
    """An Arbin .res file, which is an Access database."""
    access = require("access_parser", "arbin", "an Arbin binary file")
    limits.enforce("size in bytes", path.stat().st_size, limits.ACCESS_BYTES)
    with library_errors("Arbin file"):
        database = access.AccessParser(str(path))
        if "Channel_Normal_Table" not in database.catalog:
            raise NoTelemetry("it is an Access database, but not Arbin's", "Leave it out")
        columns = database.parse_table("Channel_Normal_Table")
        frame = pl.DataFrame({name: series_of(values) for name, values in columns.items()})
        frame = frame.sort("Test_ID", "Data_Point")
    if frame["Test_ID"].n_unique() > 1 and not (mapping.columns.cell_id or mapping.cell_id):
        fix = "If each is another cell's, set {keys}, and else cell_id"
        raise Refusal("it holds several tests", fix, 'columns.cell_id = "Test_ID"')
    yield frame_table("Arbin binary", frame, mapping)
