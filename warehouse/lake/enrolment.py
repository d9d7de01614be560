"""Enter new deliveries in the catalog: their rank, and the earlier readings that they replace."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import polars as pl

from fleetgauge.warehouse.lake.catalog import Catalog
from fleetgauge.warehouse.lake.layout import DELIVERIES, SPANS, WITHDRAWALS
from fleetgauge.warehouse.lake.parts import MONTH
from fleetgauge.warehouse.lake.rows import MICROSECONDS_PER_DAY
from fleetgauge.warehouse.lake.rules import ACTIVE, FORGOTTEN, REPLACED, UNDONE, with_status

Row = dict[str, Any]


@dataclass(frozen=True)
class Arrival:
    """A new delivery's row of the catalog, and how it came.

    `insisted` means that the user named the source, so what was forgotten of it comes back.
    `restarted` means that a table which is read bit by bit was read from its start again.
    """

    row: Row
    insisted: bool = False
    replaces: bool = False
    incremental: bool = False
    restarted: bool = False


@dataclass
class Enrolment:
    """Enters arrivals one by one, oldest first. `exists` tells whether a source is still there."""

    old: Catalog
    spans: pl.DataFrame
    exists: Callable[[str], bool]
    notes: list[tuple[str, str]] = field(default_factory=list)

    def entered(self, arrivals: list[Arrival]) -> tuple[Catalog, pl.DataFrame]:
        """The catalog with the arrivals, and the spans of those that overlap earlier versions."""
        self._by_source: dict[str, list[Row]] = defaultdict(list)
        self._by_digest: dict[str, list[Row]] = defaultdict(list)
        self._withdrawals: list[Row] = []
        self._versions: list[tuple[int, str, list[int]]] = []
        self._forgotten = self.old.withdrawals.filter(kind=FORGOTTEN).to_dicts()
        related = pl.any_horizontal(
            pl.col(key).is_in([own.row[key] for own in arrivals]) for key in ("source", "digest")
        )
        for row in with_status(self.old).filter(related).iter_rows(named=True):
            self._remember(row)
        rows = [self._remember(self._enter(arrival)) for arrival in arrivals]
        reread = pl.col("source").is_in([own.row["source"] for own in arrivals if own.restarted])
        known = self.old.deliveries.with_columns(pl.col("must_reread") & ~reread)
        catalog = replace(self.old, deliveries=known).extended(
            deliveries=pl.DataFrame(rows, DELIVERIES), spans=self.spans
        )
        if self._withdrawals:
            catalog = catalog.extended(withdrawals=pl.DataFrame(self._withdrawals, WITHDRAWALS))
        return catalog, self._overlapping_spans()

    def _remember(self, row: Row) -> Row:
        self._by_source[row["source"]].append(row)
        self._by_digest[row["digest"]].append(row)
        return row

    def _enter(self, arrival: Arrival) -> Row:
        row = arrival.row | {"status": ACTIVE, "rank": arrival.row["source_id"]}
        history, twins = self._by_source[row["source"]], self._by_digest[row["digest"]]
        versions = [own for own in history if own["given_cell"] == row["given_cell"]]
        previous = next((own for own in reversed(versions) if own["status"] != UNDONE), None)
        row["previous_rank"] = previous and previous["rank"]
        if twins:
            self._follow_twin(row, arrival, twins, previous)
        if arrival.replaces:
            row["previous_rank"] = None
            self._replace(row, versions)
        elif arrival.restarted and versions:
            row["rank"], row["previous_rank"] = versions[-1]["rank"], None
            self._replace_from_first_row(row, versions)
            if not arrival.insisted:
                row["previous_rank"] = versions[-1]["source_id"]
                self._stay_forgotten(row, versions, whole=False)
        elif not arrival.incremental:
            self._follow_versions(row, versions)
        elif versions:
            # A table goes on from its last reading. If it was named, from the last that stands.
            standing = [own for own in versions if own["status"] == ACTIVE or not arrival.insisted]
            row["previous_rank"] = standing[-1]["source_id"] if standing else None
        return row

    def _follow_twin(
        self, row: Row, arrival: Arrival, twins: list[Row], previous: Row | None
    ) -> None:
        """Bytes that were read before keep their rank, and replace what they were read as."""
        twin = max(
            reversed(twins),
            key=lambda own: (
                own["given_cell"] == row["given_cell"],
                own["source"] == row["source"],
            ),
        )
        # Unless the file was put back to an earlier version, which must beat the one between.
        if previous is None or twin["rank"] >= previous["rank"]:
            row["rank"], row["previous_rank"] = twin["rank"], twin["previous_rank"]
        same_source, same_way = (twin[key] == row[key] for key in ("source", "reading_key"))
        if same_source and same_way and twin["must_reread"]:
            row["run_id"], row["version"] = twin["run_id"], twin["version"]
        same_rows = twin["given_cell"] == row["given_cell"] and (same_source or same_way)
        if same_rows and not arrival.insisted:
            self._stay_forgotten(row, [twin], whole=True)
        readings = []
        for own in twins:
            differs = own["reading_key"] != row["reading_key"]
            if own["source"] == row["source"] or (differs and not self.exists(own["source"])):
                readings.append(own)
        self._replace(row, readings)
        for own in readings:
            if own["reading_key"] != row["reading_key"]:
                # Earlier versions of the file were misread alike in the rows that they share.
                earlier = [
                    other
                    for other in self._by_source[own["source"]]
                    if other["reading_key"] == own["reading_key"]
                    and other["digest"] != own["digest"]
                ]
                self._replace(row, earlier, shared_id=own["source_id"])

    def _stay_forgotten(self, row: Row, earlier: list[Row], *, whole: bool) -> None:
        """Forget of the new delivery the cells and times, or the `whole`, forgotten of others."""
        ids = {own["source_id"] for own in earlier}
        for own in self._forgotten:
            is_window = any(own[key] is not None for key in ("cell_ids", "since_us", "until_us"))
            if (whole or is_window) and not ids.isdisjoint(own["source_ids"]):
                self._withdrawals.append(own | {"source_ids": [row["source_id"]]})

    def _follow_versions(self, row: Row, versions: list[Row]) -> None:
        older = [own for own in versions if own["status"] == ACTIVE]
        if any(own["digest"] == row["digest"] for own in older) or not older:
            return
        self._versions.append((row["source_id"], row["source"], [o["source_id"] for o in older]))
        if older[-1]["reading_key"] != row["reading_key"]:
            note = (
                "its earlier versions were read with another mapping, and their rows stay. If "
                "they are wrong, ingest it with --replace."
            )
            self.notes.append((note, row["source"]))

    def _replace_from_first_row(self, row: Row, versions: list[Row]) -> None:
        """A table may have dropped its oldest rows since, and ours of that time must stay."""
        first_us = self.spans.filter(source_id=row["source_id"])["first_us"].min()
        if isinstance(first_us, int):
            # A corrected time zone moves the rows by less than a day.
            is_older = pl.col("first_us") < first_us - MICROSECONDS_PER_DAY
            begun = set(self.old.summary("spans").filter(is_older)["source_id"].unique())
            self._replace(row, [own for own in versions if own["source_id"] not in begun])
            self._replace(row, [o for o in versions if o["source_id"] in begun], since_us=first_us)

    def _replace(self, row: Row, earlier: list[Row], **scope: int) -> None:
        if earlier:
            ids = [own["source_id"] for own in earlier]
            cause = {"kind": REPLACED, "version": row["version"], "by_id": row["source_id"]}
            self._withdrawals.append(cause | scope | {"source_ids": ids})

    def _overlapping_spans(self) -> pl.DataFrame:
        if not self._versions:
            return pl.DataFrame()
        columns: Row = {"source_id": pl.Int32, "source": pl.String, "old_ids": pl.List(pl.Int32)}
        versions = pl.DataFrame(self._versions, columns, orient="row").explode("old_ids")
        first_us = self.spans.join(versions, on="source_id", how="semi")["first_us"].min()
        may_overlap = pl.col("source_id").is_in(versions["old_ids"].implode()) & (
            pl.col("last_us") >= pl.lit(first_us, pl.Int64)
        )
        months = set(self.old.summary("spans").filter(may_overlap)[MONTH])
        old_spans = self.old.select("spans", months, lambda spans: spans.filter(may_overlap))
        return (
            versions.join(old_spans, left_on="old_ids", right_on="source_id")
            .rename({"first_us": "old_first_us", "last_us": "old_last_us"})
            .join(self.spans, on=["source_id", "cell_id"])
            .filter(pl.col("old_first_us") <= pl.col("last_us"))
            .filter(pl.col("old_last_us") >= pl.col("first_us"))
            .group_by(*SPANS.names(), "source")
            .agg("old_ids")
        )
