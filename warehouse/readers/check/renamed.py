"""Noticing a signal that goes on under another name, so that half of it would be lost."""

import polars as pl

from fleetgauge.warehouse.readers.formats.guessing import guess_columns
from fleetgauge.warehouse.readers.formats.headers import OTHER_DEVICE, quoted, unit_in
from fleetgauge.warehouse.readers.formats.layout import Column
from fleetgauge.warehouse.readers.records import Proposal, Refusal
from fleetgauge.warehouse.readers.understand.plan import Plan
from fleetgauge.warehouse.readers.values.numbers import parse_numbers

_QUANTITIES = ("current", "voltage", "temperature", "bms_soc")


def check_renamed(plan: Plan) -> None:
    """Refuse a table in which an unused column of a quantity is filled only while ours is not."""
    table = plan.sample.table
    pairs = [
        (plan.kind_of(quantity), column, other)
        for quantity in _QUANTITIES
        if (column := plan.columns.get(quantity)) and plan.sample.first[column.key].has_nulls()
        for other in plan.unused
        if plan.kind_of(quantity) in guess_columns([other.header])
        and not OTHER_DEVICE.search(other.header)
    ]
    if not pairs:
        return
    signals = {column for _, *both in pairs for column in both}
    clock, spans = plan.new_clock(), dict[Column, tuple[int, int]]()
    for batch in table.batches(sorted({own.index for own in (*signals, *plan.clock.columns)})):
        micros = clock.stamp(batch, pl.repeat("", batch.height, eager=True))[0].to_physical()
        for column in signals:
            own = micros.filter(parse_numbers(batch[column.key], plan.decimal).is_finite())
            if len(times := own.drop_nulls().to_numpy()):
                first, last = spans.get(column, (times[0], times[0]))
                spans[column] = min(first, times.min()), max(last, times.max())
        logged = [pair for pair in pairs if pair[1] in spans and pair[2] in spans]
        apart = [
            (kind, one, other)
            for kind, one, other in logged
            if spans[one][1] < spans[other][0] or spans[other][1] < spans[one][0]
        ]
        if len(logged) == len(pairs) and not apart:
            return
    for kind, one, other in apart:
        cause = f"its {kind} is logged as {one.header!r} for a time, and else as {other.header!r}"
        below = dict(enumerate(table.unit_row))
        if len({(unit_in(own.header, kind), below.get(own.index)) for own in (one, other)}) > 1:
            raise Refusal(f"{cause}, in another unit", "Split the file where the name changes")
        groups = [list(names) for names in plan.mapping.same_signals]
        if (group := next((names for names in groups if one.header in names), None)) is None:
            groups.append(group := [one.header])
        group.append(other.header)
        listed = ", ".join(f"[{', '.join(map(quoted, names))}]" for names in groups)
        fix = 'If it was renamed, set {keys}, and else skip_checks = ["losses"]'
        raise Proposal(cause, fix, f"same_signals = [{listed}]")
