"""What the lake holds. A file belongs to the lake from the commit whose catalog names it."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import polars as pl

from fleetgauge.errors import FleetgaugeError
from fleetgauge.warehouse.damage import DamageError
from fleetgauge.warehouse.lake import delta_log, format_1, layout, manifests, parts
from fleetgauge.warehouse.lake.layout import FORMAT, MARKER, TABLES, Attempt, version_of
from fleetgauge.warehouse.store import MissingFileError, Store

_FACTS = ("lake_id", "version", "run_id", "flow", "voltage_limits", "owner")
Result = TypeVar("Result")


class OvertakenError(FleetgaugeError):
    """Another writer committed while this one was at work."""


@dataclass(frozen=True)
class Catalog:
    """One version of the lake. `layout` describes the tables.

    `run_id` and `flow` made it, and its rows were judged by `voltage_limits`. `commit_number` is
    its place in the Delta log, or None if the lake is not yet a Delta table. `owner` is the id of
    the project that may change it. It `is_rearranged` if another tool has since moved its rows.

    Unless it was loaded whole, each table in `parts.SUMMARIES` holds only the parts that
    `with_parts` has read. `summary`, `select` and `filled_days` see the other parts too.
    """

    lake_id: str = ""
    version: int = 0
    run_id: str = ""
    flow: str = ""
    voltage_limits: list = field(default_factory=list)
    owner: str = ""
    is_rearranged: bool = False
    deliveries: pl.DataFrame = field(default_factory=layout.DELIVERIES.to_frame)
    withdrawals: pl.DataFrame = field(default_factory=layout.WITHDRAWALS.to_frame)
    spans: pl.DataFrame = field(default_factory=layout.SPANS.to_frame)
    cell_days: pl.DataFrame = field(default_factory=layout.CELL_DAYS.to_frame)
    files: pl.DataFrame = field(default_factory=layout.FILES.to_frame)
    changes: pl.DataFrame = field(default_factory=layout.CHANGES.to_frame)
    counts: pl.DataFrame = field(default_factory=layout.COUNTS.to_frame)
    verdicts: pl.DataFrame = field(default_factory=layout.VERDICTS.to_frame)
    expired: pl.DataFrame = field(default_factory=layout.EXPIRED.to_frame)
    erased: pl.DataFrame = field(default_factory=layout.ERASED.to_frame)
    commit_number: int | None = None
    manifest_file: str = ""
    manifest: dict[str, Any] = field(default_factory=dict)
    lake: Store | None = None
    parts_read: dict[str, dict[int, pl.DataFrame]] = field(default_factory=dict)
    _summaries: dict[str, pl.DataFrame] = field(default_factory=dict, init=False)

    @classmethod
    def load(cls, lake: Store, *, whole: bool = True) -> Catalog:
        """The newest version; an empty one where there is no lake yet."""
        marker = read_marker(lake)
        while found := delta_log.newest(lake):
            try:
                catalog = cls.of_manifest(lake, found.manifest, whole=whole)
                return replace(
                    catalog, commit_number=found.number, is_rearranged=found.is_rearranged
                )
            except DamageError:
                if delta_log.newest(lake) == found:  # Or another writer has just replaced it.
                    raise
        if "tables" in marker:
            return cls(marker["lake_id"], marker["version"], **format_1.read_tables(lake, marker))
        written = [*lake.names(layout.TELEMETRY), *filter(version_of, lake.names(layout.CATALOG))]
        if any(version_of(name) is not None for name in written):
            if delta_log.newest(lake):  # Another writer has made the lake meanwhile.
                return cls.load(lake, whole=whole)
            raise DamageError(lake.url(delta_log.FOLDER), "is lost")
        return cls()

    @classmethod
    def of_manifest(cls, lake: Store, file: str, *, whole: bool = True) -> Catalog:
        manifest = manifests.read_manifest(lake, file)
        facts = {name: manifest[name] for name in _FACTS if name in manifest}
        empty = cls(**facts, lake=lake, manifest_file=file, manifest=manifest)
        stored = manifest["tables"]
        catalog = empty.with_parts(name for name in stored if name not in parts.SUMMARIES)
        return catalog.whole() if whole else catalog

    def with_parts(self, tables: Iterable[str], months: Collection[int] | None = None) -> Catalog:
        """The catalog with some tables' stored parts read in as well: all, or some months'."""
        read, longer = dict(self.parts_read), dict[str, Any]()
        for table in tables:
            new = {number: self._part(table, number) for number in self._unread(table, months)}
            read[table] = read.get(table, {}) | new
            if new and table in TABLES:
                longer[table] = parts.joined(table, [*new.values(), getattr(self, table)])
        return replace(self, parts_read=read, **longer)

    def whole(self) -> Catalog:
        """The catalog with all its rows in memory."""
        return self.with_parts(parts.SUMMARIES)

    def select(
        self, table: str, months: Collection[int], wanted: Callable[[pl.DataFrame], pl.DataFrame]
    ) -> pl.DataFrame:
        """The `wanted` rows of a table, of which none may lie outside these months."""
        unread = [wanted(self._part(table, month)) for month in self._unread(table, months)]
        return pl.concat([*unread, wanted(getattr(self, table))])

    def summary(self, table: str) -> pl.DataFrame:
        """A table's summary for each month, whether or not that month's rows are in memory."""
        if table not in self._summaries:
            unread = pl.col(parts.MONTH).is_in(self._unread(table))
            stored = self.parts_read.get(parts.summary_name(table), {}).values()
            own = {0: TABLES[table].to_frame()} | self._cut(table)
            fresh = [parts.summarised(table, month, rows) for month, rows in own.items()]
            self._summaries[table] = pl.concat([*(year.filter(unread) for year in stored), *fresh])
        return self._summaries[table]

    def consistently(self, read: Callable[[Catalog], Result]) -> Result:
        """What `read` finds in this version, or in a newer one if that has replaced its parts."""
        catalog = self
        while True:
            try:
                return read(catalog)
            except OvertakenError:
                assert self.lake is not None
                catalog = Catalog.load(self.lake, whole=False)

    def commit(
        self, attempt: Attempt, before: Catalog, rearranged: set[str] | None = None
    ) -> Catalog:
        """Make this the version after `before`. Raises if another writer has come between.

        `rearranged` are the files that the Delta table lists, if they are not those of `before`.
        """
        # Rows that were added to a part which was never read must join its stored rows.
        catalog = self
        for table in parts.SUMMARIES:
            if months := self._unread(table, self._cut(table)):
                catalog = catalog.with_parts([table], months)
        read = {table: catalog._cut(table) for table in TABLES}
        for table in parts.SUMMARIES:
            name, rows = parts.summary_name(table), catalog.summary(table)
            read[name] = parts.cut(name, rows.sort(parts.MONTH, maintain_order=True), rows)
        tables = {table: catalog._write(attempt, table, own) for table, own in read.items()}
        facts = {name: getattr(self, name) for name in _FACTS} | {"version": attempt.version}
        manifest = {"format": FORMAT, **facts, "tables": tables}
        file = manifests.write_manifest(attempt, manifest)

        listed = set() if before.commit_number is None else set(before.telemetry_files())
        listed = listed if rearranged is None else rearranged
        added = (
            self.cell_days.filter(~pl.col("file").is_in(listed))
            .group_by("file")
            .agg(pl.col("row_count").sum(), pl.col("first_us").min(), pl.col("last_us").max())
            .join(self.files.select("file", "size"), on="file")
        )
        removed = sorted(listed.difference(self.telemetry_files()))
        number = delta_log.commit(
            attempt.lake,
            before.commit_number,
            file,
            added,
            removed,
            changes_data=rearranged is None,
        )
        return replace(
            catalog,
            lake=attempt.lake,
            parts_read=read,
            version=attempt.version,
            commit_number=number,
            is_rearranged=False,
            manifest_file=file,
            manifest=manifest,
        )

    def begin_new_log(self, lake: Store) -> None:
        """Put a Delta log whose one commit holds this version in the place of the old one."""
        unlisted = replace(self.whole(), commit_number=None)
        # The newest commits go last, so that a kill never leaves an older version current.
        lake.remove(lake.names(delta_log.FOLDER))
        unlisted.commit(Attempt(lake, self.version + 1), unlisted)

    def sweep(self, lake: Store) -> dict[str, int]:
        """Delete replaced files and the leftovers of broken runs. Gives the others' sizes."""
        folders = (*layout.FOLDERS, *layout.FORMAT_1_FOLDERS)
        sizes = {name: size for folder in folders for name, size in lake.sizes(folder).items()}
        unlisted = sizes.keys() - set(self.stored_files()["file"])
        lake.remove(
            name
            for name in sorted(unlisted)
            if (version := version_of(name)) is not None and version <= self.version
        )
        return sizes

    def stored_files(self) -> pl.DataFrame:
        """Every file of this version, the catalog's own included."""
        own = manifests.stored_files(self.manifest_file, self.manifest) if self.manifest else []
        return pl.concat([self.files, pl.DataFrame(own, layout.FILES)])

    def telemetry_files(self) -> list[str]:
        is_telemetry = pl.col("owner").is_null() & pl.col("source_id").is_null()
        return self.files.filter(is_telemetry)["file"].sort().to_list()

    def cell_months(self) -> pl.DataFrame:
        """Each cell's months, with their number of days, row_count, first_us and last_us."""
        return self.summary("cell_days")

    def filled_days(self, cell_months: pl.DataFrame) -> pl.DataFrame:
        """The cell-days of some rows of `cell_months`, in order, but for those that show no row."""

        def wanted(days: pl.DataFrame) -> pl.DataFrame:
            own = days.filter(pl.col("row_count") > 0).with_columns(parts.DAY_MONTH)
            return own.join(cell_months, ["cell_id", parts.MONTH], "semi").drop(parts.MONTH)

        months = set(cell_months[parts.MONTH].unique())
        return self.select("cell_days", months, wanted).sort(layout.CELL_DAY)

    def holding(self, source_ids: Iterable[int]) -> set[str]:
        """The telemetry files that have rows of these deliveries, shown or set aside."""
        return set(self.verdicts.filter(pl.col("source_id").is_in(list(source_ids)))["file"])

    def extended(self, **tables: pl.DataFrame) -> Catalog:
        """The catalog with more rows in some tables."""
        longer: dict[str, Any] = {
            name: pl.concat([getattr(self, name), rows]) for name, rows in tables.items()
        }
        return replace(self, **longer)

    def _cut(self, table: str) -> dict[int, pl.DataFrame]:
        return parts.cut(table, getattr(self, table), self.deliveries)

    def _entries(self, table: str) -> dict[int, dict[str, Any]]:
        stored = self.manifest.get("tables", {}).get(table, {})
        return {int(number): entry for number, entry in stored.items()}

    def _unread(self, table: str, among: Collection[int] | None = None) -> list[int]:
        unread = self._entries(table).keys() - self.parts_read.get(table, {}).keys()
        return sorted(number for number in unread if among is None or number in among)

    def _part(self, table: str, number: int) -> pl.DataFrame:
        assert self.lake is not None
        try:
            return manifests.read_part(self.lake, self._entries(table)[number])
        except DamageError:
            if self.commit_number is not None:
                require_newest(self.lake, self)
            raise

    def _write(
        self, attempt: Attempt, table: str, own: dict[int, pl.DataFrame]
    ) -> dict[str, dict[str, Any]]:
        """Store the parts that differ from what was read. Gives the manifest's entries of all."""
        stored = self._entries(table)
        entries = {number: stored[number] for number in self._unread(table)}
        for number, rows in own.items():
            is_same = number in stored and rows.equals(self.parts_read[table][number])
            entries[number] = (
                stored[number] if is_same else manifests.write_part(attempt, table, number, rows)
            )
        return {str(number): entries[number] for number in sorted(entries)}


def require_newest(lake: Store, catalog: Catalog, but: Attempt | None = None) -> None:
    """Raise if the lake has gone on since `catalog`, other than by the attempt `but`."""
    found = delta_log.newest(lake)
    if not found or (but and but.prefix in found.manifest):
        return
    if (found.number, found.manifest) != (catalog.commit_number, catalog.manifest_file):
        raise OvertakenError(f"other runs keep changing the lake at {lake.root}; run again later")


def hashed(lake_id: str, text: str) -> str:
    """What stands in the catalog for the id or file name of a cell that was erased."""
    return "erased-" + hashlib.sha256(f"{lake_id}{text}".encode()).hexdigest()[:24]


def read_marker(lake: Store) -> dict[str, Any]:
    """`lake.json`, which tells every release the lake's format. Empty if it is lost or damaged."""
    try:
        marker = json.loads(lake.read(MARKER))
        manifests.require_known_format(lake, marker["format"])
    except (MissingFileError, ValueError, KeyError, TypeError):
        return {}
    return marker


def write_marker(lake: Store, **facts: Any) -> None:
    lake.write(MARKER, json.dumps(facts | {"format": FORMAT}, indent=1).encode())
