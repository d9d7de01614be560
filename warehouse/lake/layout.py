"""The lake's folders and file names, and the columns of its catalog."""

import re
import uuid
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from fleetgauge.warehouse.store import Store

FORMAT = 2
MARKER = "lake.json"
# Delta's VACUUM spares folders that begin with an underscore, whoever runs it.
TELEMETRY, SET_ASIDE, QUARANTINE, CATALOG = "telemetry", "_set_aside", "_quarantine", "_catalog"
FOLDERS = (TELEMETRY, SET_ASIDE, QUARANTINE, CATALOG)
FORMAT_1_FOLDERS = ("catalog", "quarantine")
CELL_DAY = ["cell_id", "day"]
KEPT = "kept"
# Each row that was read has one of these. A row that was repaired or nulled is also counted so.
FATES = (KEPT, "quarantined", "dropped")

_OUR_FILE = re.compile(r"(?:^|[/.])(?:(\d{8,})-)?[0-9a-f]{32}(-\w+)?\.(parquet|json)[\w.]*$")


def _columns(**types: Any) -> pl.Schema:
    return pl.Schema(types)


# `source_id` numbers the deliveries. Where two disagree the higher `rank` wins; the same bytes
# always have the same rank. `previous_rank` is that of the source's version before. A reading of a
# table or database has a `cursor`. Its `previous_rank` is the number of the reading that it goes on
# from, and null if the user asked to begin anew.
DELIVERIES = _columns(
    source_id=pl.Int32,
    source=pl.String,
    given_cell=pl.String,
    size=pl.Int64,
    modified=pl.String,
    digest=pl.String,
    reading_key=pl.String,
    cursor=pl.String,
    rank=pl.Int32,
    previous_rank=pl.Int32,
    any_voltage=pl.Boolean,
    must_reread=pl.Boolean,
    row_count=pl.Int64,
    run_id=pl.String,
    version=pl.Int64,
)
# Rows of some deliveries that are not to be shown: all, or those of some cells or times, or those
# that the delivery `shared_id` holds too. One that `by_id` caused lapses if that is taken back.
WITHDRAWALS = _columns(
    kind=pl.String,
    version=pl.Int64,
    source_ids=pl.List(pl.Int32),
    cell_ids=pl.List(pl.String),
    since_us=pl.Int64,
    until_us=pl.Int64,
    shared_id=pl.Int32,
    by_id=pl.Int32,
)
# The time that a delivery covers for each of its cells.
SPANS = _columns(source_id=pl.Int32, cell_id=pl.String, first_us=pl.Int64, last_us=pl.Int64)
# Where each cell-day lies. Days count from 1970.
CELL_DAYS = _columns(
    cell_id=pl.String,
    day=pl.Int32,
    first_row=pl.Int64,
    row_count=pl.Int64,
    first_us=pl.Int64,
    last_us=pl.Int64,
    file=pl.String,
    aside_count=pl.Int64,
)
# A file of rows set aside has the telemetry file of the same cell-days as its `owner`. A file of
# the quarantine has a `source_id`. A telemetry file has neither, and gives its range of voltage.
FILES = _columns(
    file=pl.String,
    size=pl.Int64,
    checksum=pl.Int64,
    owner=pl.String,
    source_id=pl.Int32,
    low_v=pl.Float64,
    high_v=pl.Float64,
)
# The earliest day of a cell that each version of the lake changed.
CHANGES = _columns(cell_id=pl.String, day=pl.Int32, version=pl.Int64)
# What became of rows for good: the readers' counts, and rows that expired or were erased or lost.
COUNTS = _columns(
    source_id=pl.Int32, cell_id=pl.String, rule=pl.String, action=pl.String, row_count=pl.Int64
)
# The verdicts on the rows of each telemetry file and its rows set aside. They end with the file.
VERDICTS = _columns(**COUNTS, file=pl.String)
# The days, up to `last_day`, whose raw rows have gone by `keep_raw_days`.
EXPIRED = _columns(cell_id=pl.String, last_day=pl.Int32, first_us=pl.Int64, last_us=pl.Int64)
# Hashes of the ids of erased cells, whose rows up to the time of erasure are never stored again.
ERASED = _columns(cell_hash=pl.String, until_us=pl.Int64)

TABLES = {
    "deliveries": DELIVERIES,
    "withdrawals": WITHDRAWALS,
    "spans": SPANS,
    "cell_days": CELL_DAYS,
    "files": FILES,
    "changes": CHANGES,
    "counts": COUNTS,
    "verdicts": VERDICTS,
    "expired": EXPIRED,
    "erased": ERASED,
}


@dataclass(frozen=True)
class Attempt:
    """One attempt to write a version of the lake. It names the files that it writes.

    A name begins with that version. Once the version is committed, by anyone, a file of it that
    the catalog lacks can never be committed. So leftovers are known without a lock or a clock.
    """

    lake: Store
    version: int
    token: str = field(default_factory=lambda: uuid.uuid4().hex[:12])

    @property
    def prefix(self) -> str:
        return f"{self.version:08}-{self.token}"

    def new_name(self, folder: str, ending: str = ".parquet") -> str:
        return f"{folder}/{self.prefix}{uuid.uuid4().hex[12:]}{ending}"

    def discard(self) -> None:
        """Delete all that this attempt wrote."""
        names = [name for folder in FOLDERS for name in self.lake.names(folder)]
        self.lake.remove(name for name in names if self.prefix in name)


def version_of(name: str) -> int | None:
    """The version that a file was written for: 0 in format 1, and None if it is not ours."""
    found = _OUR_FILE.search(name)
    return int(found[1] or 0) if found else None
