"""All that decides, besides the rows themselves, which rows the lake shows."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from fleetgauge.schemas.settings import Settings
from fleetgauge.schemas.telemetry import RANGES
from fleetgauge.warehouse.lake.catalog import Catalog
from fleetgauge.warehouse.lake.holders import Holders, mapped
from fleetgauge.warehouse.lake.rows import Array, Rows
from fleetgauge.warehouse.readers.check.valid_rows import voltage_limits

ACTIVE, REPLACED, UNDONE, FORGOTTEN = "active", "replaced", "undone", "forgotten"
ANY_VOLTAGE = RANGES["voltage_v"]
_IS_WHOLE = pl.all_horizontal(pl.col("cell_ids", "since_us", "until_us", "shared_id").is_null())


def limits_of(settings: Settings) -> list:
    """Each cell type's globs, and the lowest and highest voltage that its cells can show."""
    return [[list(own.cells), *voltage_limits(own)] for own in settings.cell_types.values()]


def cell_limits(limits: list, cell_ids: Sequence[str]) -> Array:
    """A row for each cell, with its lowest and highest possible voltage."""

    def of(cell_id: str) -> tuple[float, float]:
        for globs, low_v, high_v in limits:
            if any(fnmatchcase(cell_id, glob) for glob in globs):
                return max(low_v, ANY_VOLTAGE[0]), min(high_v, ANY_VOLTAGE[1])
        return ANY_VOLTAGE

    return np.array([of(cell_id) for cell_id in cell_ids], float).reshape(-1, 2)


def outside_limits(limits: list, rows: Rows) -> Array:
    """Marks the rows whose voltage their cell cannot show."""
    voltage_v = rows["voltage_v"]
    lowest_v, highest_v = voltage_v.min(), voltage_v.max()
    if all(
        low_v <= lowest_v and highest_v <= high_v for *_, low_v, high_v in [*limits, ANY_VOLTAGE]
    ):
        return np.zeros(len(rows), bool)
    bounds = cell_limits(limits, rows.cell_ids)
    return (voltage_v < bounds[rows["cell"], 0]) | (voltage_v > bounds[rows["cell"], 1])


def in_force(catalog: Catalog) -> pl.DataFrame:
    """The withdrawals, without those of a replacement that was itself taken back."""
    every = catalog.withdrawals
    taken_back = every.filter(_IS_WHOLE, pl.col("kind") != REPLACED)["source_ids"].explode()
    return every.filter(~pl.col("by_id").is_in(taken_back.to_list()).fill_null(False))


def with_status(catalog: Catalog) -> pl.DataFrame:
    """The deliveries in order, each with its `status`."""
    if catalog.withdrawals.is_empty():
        return catalog.deliveries.with_columns(status=pl.lit(ACTIVE))
    statuses = (
        in_force(catalog)
        .filter(_IS_WHOLE)
        .sort(pl.col("kind").cast(pl.Enum([UNDONE, FORGOTTEN, REPLACED])))
        .select(source_id="source_ids", status="kind")
        .explode("source_id")
        .unique("source_id", keep="first")
    )
    joined = catalog.deliveries.join(statuses, on="source_id", how="left", maintain_order="left")
    return joined.with_columns(pl.col("status").fill_null(ACTIVE))


class Feed(NamedTuple):
    """A reading of a table or database, which may hold any of its earlier readings' rows again.

    Such a row keeps its rank among the readings with the same `ranked_from`, and its withdrawal
    among those with the same `withdrawn_from`. Each names such a group.
    """

    ranked_from: int
    withdrawn_from: int
    is_undone: bool


def _feeds(catalog: Catalog, source_ids: list[int]) -> dict[int, Feed]:
    if catalog.deliveries["cursor"].is_null().all():
        return {}
    key, table, is_undone = (
        pl.col("source_id"),
        ["source", "given_cell"],
        pl.col("status") == UNDONE,
    )
    is_anew = pl.col("previous_rank").is_null() & ~is_undone

    def first_since(is_start: pl.Expr) -> pl.Expr:
        return pl.when(is_start).then(key).forward_fill().fill_null(key.min()).over(table)

    # A withdrawn reading whose rows the user has asked for again holds no later one back.
    resumed = pl.when(~is_undone).then("previous_rank").fill_null(2**31 - 1).cum_min(reverse=True)
    is_passed_over = (pl.col("status") != ACTIVE) & (resumed.shift(-1).over(table) < key)
    rows = (
        with_status(catalog)
        .filter(pl.col("cursor").is_not_null())
        .select(
            key,
            ranked_from=first_since(is_anew & (pl.col("rank") == key)),
            withdrawn_from=pl.when(is_passed_over).then(-key).otherwise(first_since(is_anew)),
            is_undone=is_undone,
        )
        .filter(key.is_in(source_ids))
    )
    return {row[0]: Feed(*row[1:]) for row in rows.iter_rows()}


@dataclass(frozen=True)
class Rules:
    """The rules for the rows of some deliveries. Those from `first_new_id` on have just come.

    `ranks` gives each delivery's rank and that of the version before it. The deliveries in
    `any_voltage` were read with the voltage check off.
    """

    limits: list
    any_voltage: Collection[int] = ()
    ranks: dict[int, tuple[int, int | None]] = field(default_factory=dict)
    sources: dict[int, str] = field(default_factory=dict)
    withdrawals: list[dict[str, Any]] = field(default_factory=list)
    first_new_id: int = 0
    feeds: dict[int, Feed] = field(default_factory=dict)

    @classmethod
    def of(cls, catalog: Catalog, source_ids: list[int], first_new_id: int) -> Rules:
        own = catalog.deliveries.filter(pl.col("source_id").is_in(source_ids))
        among = pl.col("source_ids").list.filter(pl.element().is_in(source_ids))
        withdrawals = in_force(catalog).with_columns(among)
        return cls(
            catalog.voltage_limits,
            set(own.filter("any_voltage")["source_id"]),
            {row[0]: row[1:] for row in own.select("source_id", "rank", "previous_rank").rows()},
            dict(own.select("source_id", "source").rows()),
            withdrawals.filter(pl.col("source_ids").list.len() > 0).to_dicts(),
            first_new_id,
            _feeds(catalog, source_ids),
        )

    def standing(self, rows: Rows, holders: Holders) -> Array:
        """Each row's holders, without those from which it was withdrawn."""
        held = rows["source_id"]
        if not self.withdrawals:
            return held
        whole: set[int] = set()
        taken_back: set[int] = set()
        shared: dict[int, set[int]] = {}
        windows = []
        for own in self.withdrawals:
            if own["shared_id"] is not None:
                shared.setdefault(own["shared_id"], set()).update(own["source_ids"])
            elif own["cell_ids"] is own["since_us"] is own["until_us"] is None:
                (whole if own["kind"] == REPLACED else taken_back).update(own["source_ids"])
            else:
                windows.append(own)

        def gone(copies: Counter[int]) -> set[int]:
            replaced = (whole & copies.keys()).union(*(shared.get(key, ()) for key in copies))
            return replaced | self._with_repeats(taken_back, copies)

        codes = holders.without(held, gone)
        for own in windows:
            inside, ids = _inside(rows, own), set(own["source_ids"])
            if own["kind"] != FORGOTTEN or ids.isdisjoint(self.feeds):
                codes[inside] = holders.without(codes[inside], ids.intersection)
                continue
            for code in np.unique(held[inside]).tolist():
                alike, lost = inside & (held == code), self._with_repeats(ids, holders.copies(code))
                codes[alike] = holders.without(codes[alike], lost.intersection)
        return codes

    def _with_repeats(self, withdrawn: set[int], held: Collection[int]) -> set[int]:
        """A row's withdrawn holders, with the readings that only repeat it from one of them."""
        gone, first = withdrawn.intersection(held), dict[int, int]()
        for key in sorted(self.feeds.keys() & set(held)):
            if first.setdefault(self.feeds[key].withdrawn_from, key) in withdrawn:
                gone.add(key)
        return gone

    def impossible(self, rows: Rows, holders: Holders) -> Array:
        """Marks the rows whose voltage is outside the limits that hold for them."""
        outside = outside_limits(self.limits, rows)
        if self.any_voltage and outside.any():
            own = rows.take(outside)
            checked = mapped(
                own["source_id"],
                lambda code: holders.copies(code).keys().isdisjoint(self.any_voltage),
            )
            outside[outside.copy()] = checked.astype(bool) | outside_limits([], own)
        return outside

    def rank(
        self,
        held: Collection[int],
        standing: Collection[int],
        rivals: Sequence[Collection[int]] = (),
    ) -> int:
        """A row's precedence: that of the newest delivery that brought it.

        A version of a file that only repeats a row of the version before does not bring it. So a
        log that grows each night never overrules a correction of its older rows. `rivals` are the
        holders of each other reading at the same time.
        """
        before = dict(self.ranks.get(key, (key, None)) for key in sorted(held))
        best = 0
        for key in standing:
            if key in self.feeds:
                best = max(best, self.ranks[self._bringer(key, held, rivals)][0])
                continue
            rank = self.ranks.get(key, (key, None))[0]
            while (previous := before[rank]) is not None and previous < rank and previous in before:
                rank = previous
            best = max(best, rank)
        return best

    def _bringer(self, key: int, held: Collection[int], rivals: Sequence[Collection[int]]) -> int:
        """The reading since which a table has had a row, with no other value in its place."""
        start = self.feeds[key].ranked_from

        def of_the_table(keys: Collection[int]) -> list[int]:
            feeds = ((own, self.feeds.get(own)) for own in sorted(keys, reverse=True))
            return [own for own, it in feeds if it and it.ranked_from == start and not it.is_undone]

        others = [of_the_table(own) for own in rivals]
        for earlier in (own for own in of_the_table(held) if own < key):
            if any(key not in own and any(earlier < n < key for n in own) for own in others):
                break
            key = earlier
        return key


def _inside(rows: Rows, window: dict[str, Any]) -> Array:
    inside = np.ones(len(rows), bool)
    if window["cell_ids"] is not None:
        wanted = set(window["cell_ids"])
        inside &= np.array([cell_id in wanted for cell_id in rows.cell_ids])[rows["cell"]]
    if window["since_us"] is not None:
        inside &= rows["timestamp"] >= window["since_us"]
    if window["until_us"] is not None:
        inside &= rows["timestamp"] < window["until_us"]
    return inside
