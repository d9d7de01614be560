"""Decide which row the lake shows for each cell and time stamp, and why the others are set aside.

A verdict depends only on the rules and on the rows of its own cell-day, so it is the same however
they arrived.
"""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from fleetgauge.warehouse.lake.holders import NOBODY, Holders, mapped, spelt
from fleetgauge.warehouse.lake.layout import COUNTS, KEPT
from fleetgauge.warehouse.lake.rows import Array, Rows
from fleetgauge.warehouse.lake.rules import Rules
from fleetgauge.warehouse.readers.check.sensor_faults import find_faults

WITHDRAWN, OUT_OF_RANGE = "withdrawn", "voltage_out_of_range"
# A copy of another row; another reading in the same file; one that a newer file corrects.
REPEATS = DUPLICATE, REPEATED, SUPERSEDED = "duplicate_row", "repeated_timestamp", "superseded"
# Every other reason to set a row aside puts it in the quarantine.
NOT_QUARANTINED = (*REPEATS, WITHDRAWN)

Contradiction = tuple[str, str, bool]
"""A new delivery's source, the other source that it contradicts, and whether the new one wins."""


@dataclass(frozen=True)
class Verdict:
    """`aside` has the other rows, each with its `reason` and the `holders` of its copies."""

    kept: Rows
    aside: pl.DataFrame | None
    counts: pl.DataFrame
    contradictions: Counter[Contradiction] = field(default_factory=Counter)


def judge(rows: Rows, rules: Rules, holders: Holders) -> Verdict:
    """The verdict on whole, sorted cell-days."""
    rows = holders.collapse(rows)
    held, standing = rows["source_id"], rules.standing(rows, holders)
    reasons = [KEPT, WITHDRAWN, OUT_OF_RANGE, SUPERSEDED]
    reason = np.zeros(len(rows), np.uint8)
    reason[rules.impossible(rows, holders)] = reasons.index(OUT_OF_RANGE)
    reason[standing == NOBODY] = reasons.index(WITHDRAWN)
    losers, winners = _contests(rows, standing, reason == 0, rules, holders)
    reason[losers] = reasons.index(SUPERSEDED)

    shown = rows.take(reason == 0) if reason.any() else rows
    lengths = shown.cell_days["row_count"].to_numpy()
    faults = find_faults(shown["timestamp"], shown["current_a"], shown["voltage_v"], lengths)
    if len(faults):
        reasons += faults["rule"].unique().to_list()
        faulty = np.flatnonzero(reason == 0)[faults["row"].to_numpy()]
        reason[faulty] = faults["rule"].cast(pl.Enum(reasons)).to_physical().to_numpy()

    index = np.flatnonzero((reason != 0) | (held < 0))
    if not len(index):
        return Verdict(rows, None, count_kept(rows))
    # Of identical rows the oldest is shown, and the later ones count as its copies.
    labelled = rows
    if standing is not held or held.min() < 0:
        oldest = mapped(standing, lambda code: min(holders.copies(code), default=NOBODY))
        labelled = Rows(rows.cell_ids, rows.columns | {"source_id": oldest})
    winner_held, winner = np.zeros((2, len(rows)), np.int32)
    winner_held[losers], winner[losers] = held[winners], standing[winners]
    cases = (
        labelled.take(index)
        .to_frame()
        .with_columns(
            reason=pl.Series(reasons).gather(reason[index]),
            held=held[index],
            standing=standing[index],
            winner_held=winner_held[index],
            winner=winner[index],
        )
    )
    kept = labelled.take(reason == 0)
    counts = pl.concat([count_kept(kept), _count_others(cases, holders)])
    return Verdict(kept, _aside(cases, holders), counts, _contradictions(cases, rules, holders))


def count_kept(rows: Rows) -> pl.DataFrame:
    """How many of the rows each delivery has."""
    ids = rows["source_id"]
    starts = np.flatnonzero(np.append(len(ids) > 0, ids[1:] != ids[:-1]))
    runs = pl.DataFrame({"source_id": ids[starts], "rows": np.diff(starts, append=len(ids))})
    totals = runs.group_by("source_id").sum().rows()
    return pl.DataFrame([(key, None, KEPT, KEPT, n) for key, n in totals], COUNTS, orient="row")


def _contests(
    rows: Rows, standing: Array, is_candidate: Array, rules: Rules, holders: Holders
) -> tuple[Array, Array]:
    """The candidates that lose to another of their time stamp, and the row that each loses to.

    The higher rank wins, and then the greater reading, so a file's order never matters.
    """
    ties = rows.ties()
    if not len(ties):
        return ties, ties
    follows, tied = np.zeros((2, len(rows)), bool)
    follows[ties + 1] = tied[ties] = tied[ties + 1] = True
    index = np.flatnonzero(tied & is_candidate)
    frame = pl.DataFrame(
        {
            "row": index,
            "stamp": np.cumsum(~follows)[index],
            "held": rows["source_id"][index],
            "standing": standing[index],
        }
    )
    # Only a table's rows are ranked by what else it has had at their time.
    rivals = pl.col("held").sort().cast(pl.String).str.join(" ").over("stamp")
    frame = frame.with_columns(rivals=rivals if rules.feeds else pl.lit(""))
    kinds = frame.select("held", "standing", "rivals").unique()
    ranks = [
        rules.rank(
            holders.copies(held),
            holders.copies(own),
            [holders.copies(code) for code in map(int, others.split()) if code != held],
        )
        for held, own, others in kinds.rows()
    ]
    losers = (
        frame.join(kinds.with_columns(rank=pl.Series(ranks, dtype=pl.Int64)), on=kinds.columns)
        .with_columns(winner=(pl.col("rank") * 2**32 + pl.col("row")).max().over("stamp") % 2**32)
        .filter(pl.col("row") != pl.col("winner"))
    )
    return losers["row"].to_numpy(), losers["winner"].to_numpy()


def _aside(cases: pl.DataFrame, holders: Holders) -> pl.DataFrame:
    """The rows to store beside the telemetry. Of a kept row, that is its other copies."""
    cases = cases.with_columns(shown=pl.col("source_id") * (pl.col("reason") == KEPT))
    kinds = cases.select("held", "shown").unique()
    texts = [spelt(holders.copies(held) - Counter([shown])) for held, shown in kinds.rows()]
    return (
        cases.join(
            kinds.with_columns(holders=pl.Series(texts)), kinds.columns, maintain_order="left"
        )
        .with_columns(pl.col("reason").replace(KEPT, DUPLICATE))
        .drop("held", "standing", "winner_held", "winner", "shown")
    )


def _count_others(cases: pl.DataFrame, holders: Holders) -> pl.DataFrame:
    """Count every copy that is not shown, against the delivery that it came in."""
    counts: Counter[tuple] = Counter()
    kinds = cases.group_by("cell_id", "reason", "held", "standing", "winner").len()
    for cell_id, reason, held, standing, winner, row_count in kinds.iter_rows():
        remaining, winning = holders.copies(standing), holders.copies(winner)
        oldest = min(remaining, default=NOBODY)
        for key, copies in holders.copies(held).items():
            if key not in remaining:
                rule = WITHDRAWN
            elif reason == SUPERSEDED:
                rule = REPEATED if key in winning else SUPERSEDED
            else:
                rule = DUPLICATE
                copies -= key == oldest
                if key == oldest and reason != KEPT:
                    counts[key, cell_id, reason, "quarantined"] += row_count
            counts[key, cell_id, rule, "dropped"] += copies * row_count
    return pl.DataFrame([(*key, n) for key, n in counts.items() if n], COUNTS, orient="row")


def _contradictions(cases: pl.DataFrame, rules: Rules, holders: Holders) -> Counter[Contradiction]:
    """Count the contests between two sources in which one side has only just come."""
    found: Counter[Contradiction] = Counter()
    if not rules.sources:
        return found
    kinds = cases.filter(reason=SUPERSEDED).group_by("winner_held", "winner", "held", "standing")
    for *codes, row_count in kinds.len().iter_rows():
        winner_held, winner, loser_held, loser = map(holders.copies, codes)
        wins = min(winner_held) >= rules.first_new_id
        if wins or min(loser_held) >= rules.first_new_id:
            new, old = (winner, loser) if wins else (loser, winner)
            own = {rules.sources[key] for key in new}
            if others := {rules.sources[key] for key in old} - own:
                found[min(own), min(others), wins] += row_count
    return found
