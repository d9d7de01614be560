"""Refusals of a current that is wrong for some cells or for a time, with the mapping to mend it."""

import glob
from collections.abc import Callable
from typing import Any

import polars as pl

from fleetgauge.schemas.mapping import Mapping
from fleetgauge.schemas.telemetry import TIMESTAMP
from fleetgauge.warehouse.readers.check.logs import moment
from fleetgauge.warehouse.readers.check.stretches import Stretch
from fleetgauge.warehouse.readers.formats.headers import quoted
from fleetgauge.warehouse.readers.records import Proposal, Refusal
from fleetgauge.warehouse.readers.understand.plan import Plan
from fleetgauge.warehouse.readers.understand.scope import scopes

_DAY_S = 86_400
_LISTED_CELLS = 50


def unsigned(cell: str) -> Refusal:
    """The refusal of a current that has no sign."""
    return Refusal(
        f"the voltage of cell {cell!r} both rises and falls under a current that never "
        "changes sign, so the current is unsigned, or its sign flips partway",
        "Name the column that tells charge from discharge, as in {keys}",
        'columns.state = "..."',
        'states = { charge = "C", discharge = "D" }',
    )


def reversed_sign(stretches: list[Stretch], plan: Plan, others_are_right: bool) -> Refusal:
    """The refusal of the first stretch, and of other cells that are wrong throughout as it is."""
    first = stretches[0]
    is_throughout = not (first.begins or first.ends)
    if first.is_one_signed and not is_throughout:
        return unsigned(first.cell)
    cause = f"{_when(first)}the voltage of cell {first.cell!r} falls when the current says that it "
    cause += "charges, and rises when it discharges, so the current's sign is the other way round"
    if plan.positive_current == "state" and is_throughout and not others_are_right:
        return Refusal(cause, "Correct {keys}", 'states = { charge = "...", discharge = "..." }')
    alike = [own for own in stretches if not (own.begins or own.ends)] if is_throughout else [first]
    cause += f", as in {len(alike) - 1:,} more cells" if len(alike) > 1 else ""
    is_scoped = others_are_right or len(alike) < len(stretches) or not is_throughout
    keys = _scope(first, [own.cell for own in alike[:_LISTED_CELLS]]) if is_scoped else []
    if stated := _stated(plan, first, lambda own: own.positive_current):
        return Refusal(cause, f"Correct the mapping that sets positive_current = {stated!r} there")
    other = "charge" if plan.positive_current == "discharge" else "discharge"
    fix = "Set {keys}" if is_throughout else "Check when it changed, and set {keys}"
    return Proposal(cause, fix, *keys, f'positive_current = "{other}"')


def rescaled(stretch: Stretch, evidence: str, plan: Plan | None = None) -> Refusal:
    """The refusal of a stretch whose current is in another unit than the rows before it."""
    is_milli, wrong = False, stretch
    if plan is not None:
        unit = _stated(plan, stretch, lambda own: own.units.current) or plan.units["current"]
        is_milli = unit == "mA"
    # Read as amperes, it is the larger values that are wrong. Read as mA, it is the smaller.
    if stretch.begins and (stretch.factor > 1) == is_milli:
        wrong = Stretch(stretch.cell, None, stretch.begins)
    return Refusal(
        f"{_when(stretch)}the current of cell {stretch.cell!r} {evidence}, so its unit differs",
        "Check which rows are wrong, and set for example {keys}",
        *_scope(wrong, [stretch.cell]),
        f"units.current = {quoted('A' if is_milli else 'mA')}",
    )


def _stated(plan: Plan, stretch: Stretch, setting: Callable[[Mapping], Any]) -> Any:
    """What a correction sets for this stretch, if one does."""
    where = pl.Series([stretch.cell]), pl.Series([int(_inside(stretch) * 1e6)]).cast(TIMESTAMP)
    return next((own for own, rows in scopes(plan.corrections, setting, *where) if rows[0]), None)


def _when(stretch: Stretch) -> str:
    spans = {"from": stretch.begins, "until": stretch.ends}
    return "".join(
        f"{word} some time between {moment(span[0])} and {moment(span[1])}, "
        for word, span in spans.items()
        if span
    )


def _scope(stretch: Stretch, cells: list[str]) -> list[str]:
    keys = [f"cells = [{', '.join(quoted(glob.escape(cell)) for cell in cells)}]"]
    for key, span in (("since", stretch.begins), ("until", stretch.ends)):
        if span:
            keys.append(f"{key} = {moment(_likeliest(*span))}")
    return keys


def _likeliest(earliest_s: float, latest_s: float) -> float:
    """A midnight if the span holds one, and else its middle."""
    midnight_s = latest_s // _DAY_S * _DAY_S
    return midnight_s if midnight_s > earliest_s else (earliest_s + latest_s) / 2


def _inside(stretch: Stretch) -> float:
    return stretch.begins[1] if stretch.begins else stretch.ends[0] if stretch.ends else 0.0
