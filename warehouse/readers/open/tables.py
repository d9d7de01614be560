"""Opening a source as tables. A file's kind is told by its content, not its name."""

import zipfile
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePath

from fleetgauge.schemas.mapping import Mapping
from fleetgauge.schemas.settings import Settings
from fleetgauge.warehouse.readers.open.archives import Member, members
from fleetgauge.warehouse.readers.open.cyclers import arbin_tables, biologic_tables, neware_tables
from fleetgauge.warehouse.readers.open.excel import excel_tables
from fleetgauge.warehouse.readers.open.feeds.delta import delta_tables
from fleetgauge.warehouse.readers.open.feeds.iceberg import iceberg_tables
from fleetgauge.warehouse.readers.open.feeds.sql import database_file_tables, query_tables
from fleetgauge.warehouse.readers.open.hdf5 import hdf5_tables
from fleetgauge.warehouse.readers.open.joined import joined
from fleetgauge.warehouse.readers.open.json_records import is_json, json_tables
from fleetgauge.warehouse.readers.open.long import pivoted
from fleetgauge.warehouse.readers.open.matlab import matlab_tables
from fleetgauge.warehouse.readers.open.mdf import mdf_tables
from fleetgauge.warehouse.readers.open.own_clocks import with_own_clocks
from fleetgauge.warehouse.readers.open.parquet import parquet_tables
from fleetgauge.warehouse.readers.open.same_signals import with_same_signals
from fleetgauge.warehouse.readers.open.table import Table, recognised
from fleetgauge.warehouse.readers.open.text import text_tables
from fleetgauge.warehouse.readers.records import NoTelemetry, Refusal

Opener = Callable[[Path, Mapping], Iterator[Table]]

# A file with such a name that holds no table at all is damaged, not merely something else.
_TABLE_SUFFIXES = ".parquet .pq .mat .xlsx .zip .gz .csv .tsv .jsonl .ndjson .h5 .hdf5 .mf4 .mpr"
_TABLE_SUFFIXES += " .nda .ndax .res"


@dataclass(frozen=True)
class Context:
    """The project's settings and folder, and how far a feed has been read."""

    settings: Settings
    directory: Path = Path()
    cursor: str | None = None


def open_tables(member: Member, context: Context) -> Iterator[Table]:
    """The telemetry tables of a plain file or a feed. Each lasts until the next is asked for."""
    mapping = context.settings.mapping_of(*member.names)
    opener = _of_feed if member.kind != "file" else _of_files if member.others else _of_file
    for table in opener(member, mapping, context):
        if not table.layout.is_long:
            table = with_own_clocks(table)
        elif table.layout.columns.keys() >= {"signal", "value"}:
            table = recognised(pivoted(table, mapping), mapping)
        else:  # Its partners are missing.
            table = joined({member.label: table}, mapping)
        yield with_same_signals(table, mapping)


def _of_files(first: Member, mapping: Mapping, context: Context) -> Iterator[Table]:
    """The one table of several files. Those that hold no telemetry are left out, with a note."""
    with ExitStack() as stack:
        tables, rests, notes = {}, {}, []
        others = [next(stack.enter_context(closing(members(own)))) for own in first.others]
        for file in (first, *others):
            rests[file.label] = stack.enter_context(closing(_of_file(file, mapping, context)))
            try:
                tables[file.label] = next(rests[file.label])
            except NoTelemetry as refusal:
                notes.append(f"Skipped {file.label}: {refusal.cause}.")
            except Refusal as refusal:
                raise refusal.of(file.label) from refusal
        if not tables:
            raise NoTelemetry("none of its files holds telemetry", "Leave them out")
        yield replace(joined(tables, mapping), notes=tuple(notes))
        for name in (name for name, rest in rests.items() if next(rest, None)):
            raise Refusal(f"the header of {name} changes partway", "Split the files there")


def _of_feed(member: Member, mapping: Mapping, context: Context) -> Iterator[Table]:
    if member.kind != "sql":
        tables = delta_tables if member.kind == "delta" else iceberg_tables
        return tables(member.label, mapping, context.cursor)
    if (database := context.settings.database_of(member.label)) is None:
        raise Refusal("fleet.toml has no such database", "Add a [databases.NAME] table for it")
    return query_tables(database, mapping, context.cursor, context.directory)


def _of_file(member: Member, mapping: Mapping, context: Context) -> Generator[Table]:
    with member.local.open("rb") as file:
        magic = file.read(32)
    if opener := _binary_opener(magic, context.directory):
        yield from opener(member.local, mapping)
        return
    suffix = PurePath(member.names[-1]).suffix.lower()
    if suffix == ".xls" and magic.startswith(b"\xd0\xcf"):
        raise Refusal("it is a workbook in Excel's old binary format", "Save it as xlsx or CSV")
    try:
        yield from (json_tables if is_json(member.local) else text_tables)(member.local, mapping)
    except NoTelemetry as refusal:
        if suffix in _TABLE_SUFFIXES.split() and not refusal.keys:
            state = "damaged" if magic else "empty"
            cause = f"it is {state}: despite its name it holds no table"
            raise Refusal(cause, "Copy or export it again") from None
        raise


def _binary_opener(magic: bytes, directory: Path) -> Opener | None:
    mdf = partial(mdf_tables, directory=directory)
    # Each signature with its offset in the file.
    openers: dict[tuple[bytes, int], Opener] = {
        (b"PAR1", 0): parquet_tables,
        (b"MATLAB 7.3", 0): hdf5_tables,
        (b"MATLAB", 0): matlab_tables,
        (b"\x89HDF", 0): hdf5_tables,
        (b"PK\x03\x04", 0): _zipped_tables,
        (b"MDF     ", 0): mdf,
        (b"UnFinMF ", 0): mdf,
        (b"BIO-LOGIC MODULAR", 0): biologic_tables,
        (b"Standard Jet DB", 4): arbin_tables,
        (b"SQLite format 3", 0): partial(database_file_tables, "sqlite"),
        (b"DUCK", 8): partial(database_file_tables, "duckdb"),
        (b"NEWARE", 0): neware_tables,
    }
    if b"\0" not in magic:  # These words may also begin a text file.
        del openers[b"NEWARE", 0], openers[b"DUCK", 8]
    found = (opener for (mark, at), opener in openers.items() if magic.startswith(mark, at))
    return next(found, None)


def _zipped_tables(path: Path, mapping: Mapping) -> Iterator[Table]:
    with zipfile.ZipFile(path) as archive:
        is_neware = "data.ndc" in archive.namelist()
    return (neware_tables if is_neware else excel_tables)(path, mapping)
