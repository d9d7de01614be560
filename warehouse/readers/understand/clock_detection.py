"""Working out from a table's content how it tells the time."""

from dataclasses import replace
from datetime import UTC, datetime, time, timedelta

import numpy as np
import polars as pl

from fleetgauge.schemas.mapping import parse_zone
from fleetgauge.warehouse.readers.formats.headers import FACTORS, quoted, squash, unit_in
from fleetgauge.warehouse.readers.formats.layout import Column
from fleetgauge.warehouse.readers.records import Proposal, Refusal
from fleetgauge.warehouse.readers.understand.clock import ClockPlan
from fleetgauge.warehouse.readers.understand.clock_columns import (
    TELLING_VALUES,
    holds_dates,
    mostly,
    refuse_ignored_dates,
    spread,
    stated_zone,
)
from fleetgauge.warehouse.readers.understand.sample import Sample
from fleetgauge.warehouse.readers.values import dates
from fleetgauge.warehouse.readers.values.numbers import as_text, parse_durations, parse_numbers

# The wall clock must run this many of its ticks before it can tell the elapsed time's unit.
_TELLING_TICKS = 5
_ELAPSED_UNITS = ("s", "min", "h", "ms", "d")


def plan_clock(sample: Sample, columns: dict[str, Column], decimal: str) -> ClockPlan:
    """Which columns give the time, and how each is read."""
    mapping = sample.mapping
    plan = _choose_columns(sample, columns, decimal)
    plan = replace(plan, zone=mapping.time_zone or stated_zone(sample, plan))
    if plan.wall is not None:
        plan = _plan_wall(plan, sample, decimal)
    if plan.elapsed is not None:
        plan = _plan_elapsed(plan, sample, decimal)
    if plan.wall is None:
        plan = replace(plan, start=_start(sample, plan, columns.get("timestamp"), decimal))
        if plan.start is None:
            refuse_ignored_dates(sample, columns)
            sample.doubt(
                "It gives no date, so its times count from 1970-01-01",
                "start = 2024-01-31T08:00:00",
            )
    return plan


def _choose_columns(sample: Sample, columns: dict[str, Column], decimal: str) -> ClockPlan:
    wall, day, elapsed = (columns.get(name) for name in ("timestamp", "date", "elapsed"))
    mapping, is_plain = sample.mapping, sample.table.layout.format.strict
    if wall and elapsed and _values(sample, wall).is_empty():
        wall = None
    if wall and elapsed and not (day or is_plain) and mostly(_times_of_day(sample, wall) >= 0):
        wall = None  # It only tells at what time the test began.
    if day and (clock := wall or elapsed):
        is_time = as_text(_values(sample, clock)).str.contains(r"^\s*(1899-12-3. )?\d+:\d\d")
        if mapping.columns.date or (mostly(is_time) and not _has_time_of_day(sample, day)):
            return ClockPlan(wall=clock, date=day)
    if wall is None and elapsed and not mapping.columns.elapsed and not mapping.start:
        values = _values(sample, elapsed)
        typical = parse_numbers(values, decimal).median() if _is_numeric(values, decimal) else None
        is_count = (
            is_plain and isinstance(typical, float) and bool(dates.count_unit(typical, False))
        )
        if is_plain and not (elapsed.unit or mapping.units.elapsed):
            is_count = is_count or _counts_days(sample, elapsed, decimal)
        if mapping.time_format or mapping.units.timestamp or is_count or holds_dates(values):
            return ClockPlan(wall=replace(elapsed, unit=unit_in(elapsed.header, "timestamp")))
    if wall and is_plain and not mapping.columns.elapsed:
        if elapsed is None and mapping.units.elapsed and _counts_from_boot(sample, wall, decimal):
            return ClockPlan(elapsed=wall)
        if not (elapsed and elapsed.unit and _is_finer(sample, elapsed, wall, decimal)):
            elapsed = None
    if (
        wall is None
        and day
        and (not elapsed or sample.first.is_empty() or _has_time_of_day(sample, day))
    ):
        wall = day
    if wall is None and day:
        cause = f"it is not clear how {day.header!r} and its elapsed time combine"
        raise Refusal(
            cause, "Give the moment of time zero as {keys}", "start = 2024-01-31T08:00:00"
        )
    return ClockPlan(wall=wall, elapsed=elapsed)


def _counts_from_boot(sample: Sample, column: Column, decimal: str) -> bool:
    """Whether a column holds numbers that nothing says are dates."""
    if sample.mapping.time_format or sample.mapping.units.timestamp:
        return False
    values = _values(sample, column)
    if values.dtype.is_temporal() or not _is_numeric(values, decimal) or holds_dates(values):
        return False
    typical = float(np.nanmedian(parse_numbers(values, decimal).to_numpy()))
    return dates.count_unit(typical, _counts_days(sample, column, decimal)) is None


def _is_finer(sample: Sample, elapsed: Column, wall: Column, decimal: str) -> bool:
    """Whether the elapsed time counts on, also between rows that share the wall clock's stamp."""
    stamps, values = sample.first[wall.key], sample.first[elapsed.key]
    if not (is_shared := stamps == stamps.shift()).any():
        return False
    numbers = parse_numbers(values, decimal)
    steps = (parse_durations(values) if numbers.is_null().all() else numbers).diff()
    return bool((steps < 0).sum() < (is_shared & (steps > 0)).sum() / 10)


def _plan_wall(plan: ClockPlan, sample: Sample, decimal: str) -> ClockPlan:
    assert plan.wall is not None
    mapping, values = sample.mapping, plan.wall_values(sample.first)
    if values.dtype.is_temporal() or mapping.time_format or (values := spread(values)).is_empty():
        return plan
    if mapping.units.timestamp:
        return replace(plan, wall_unit=mapping.units.timestamp)
    if not _is_numeric(values, decimal) or holds_dates(values):
        return replace(plan, date_order=mapping.date_order or _date_order(plan, sample, decimal))
    typical = float(np.nanmedian(parse_numbers(values, decimal).to_numpy()))
    is_cycler = not sample.table.layout.format.strict
    unit = dates.count_unit(
        typical, day_numbers=is_cycler or _counts_days(sample, plan.wall, decimal)
    )
    if unit is None and is_cycler and plan.elapsed:
        return replace(plan, wall=None)
    if unit is None:
        raise _unclear_number(plan.wall, values, typical)
    return replace(plan, wall_unit=unit)


def _counts_days(sample: Sample, column: Column, decimal: str) -> bool:
    """Whether a column holds a spreadsheet's serial dates, rather than seconds of that size."""
    days = parse_numbers(sample.first[column.key].head(10 * TELLING_VALUES), decimal).to_numpy()
    days = np.unique(days[np.isfinite(days)])
    if len(days) < 2 or dates.count_unit(days[len(days) // 2], True) not in ("excel", "matlab"):
        return False
    # Seconds are logged to three decimals at most, and no log's steps are hours long.
    is_fine = np.abs(days * 1000 - np.round(days * 1000)) > 1e-3
    return bool(is_fine.mean() > 0.5 and np.median(np.diff(days)) < 0.05)


def _unclear_number(column: Column, values: pl.Series, typical: float) -> Refusal:
    cause = f"its column {column.header!r} holds numbers such as {values[0]} that are no Unix time"
    if unit := dates.count_unit(typical, day_numbers=True):
        return Proposal(cause, "If they count days, set {keys}", f'units.timestamp = "{unit}"')
    as_digits = dates.parse_with_format(values, "%m%d%H%M%S", 2024)["moment"]
    if as_digits.null_count() <= len(values) / 20:
        keys = ('time_format = "%m%d%H%M%S"', "year = 2024")
        fix = "If they are the digits of a date, set {keys}, with the right year"
        return Proposal(cause, fix, *keys)
    keys = (f"columns.elapsed = {quoted(column.header)}", 'units.elapsed = "s"')
    fix = 'If they count from a start or a boot, set {keys}, or "ms" or "us" for the unit'
    return Refusal(cause, fix, *keys)


def _date_order(plan: ClockPlan, sample: Sample, decimal: str) -> str | None:
    """The one order of day and month that fits the whole file."""
    file_format = sample.table.layout.format
    if file_format.date_order_is_fixed:
        return file_format.date_order
    orders, example = set(dates.ORDERS), None
    for batch in sample.batches():
        values = as_text(plan.wall_values(batch))
        if values.str.contains(r"^\s*\d{4}\D").all():
            return None
        # One value of each day is enough, and much quicker.
        days = values.str.extract(r"^(.*?)[ T]+\d+:").fill_null(values)
        values = values.filter(days.is_first_distinct())
        readings = dates.possible_orders(values)
        if not readings:
            return None
        orders = orders & readings.keys() or orders
        if len(orders) > 1 and plan.elapsed:
            rows = batch.filter(days.is_first_distinct())
            orders = _keeping_pace(plan, rows, {o: readings[o] for o in orders}, decimal)
        if len(orders) == 1:
            return orders.pop()
        one, *others = (readings[order] for order in orders if order in readings)
        for other in others:
            example = example or values.filter(one != other).first()
    if example is None:
        return min(orders)
    cause = f"day and month could be either way round in {str(example).strip()!r}"
    habit = file_format.date_order
    if habit not in orders:
        rest = " or ".join(f'"{order}"' for order in sorted(orders)[1:])
        raise Refusal(cause, f"Set {{keys}}, or {rest}", f'date_order = "{min(orders)}"')
    first = "month" if habit == "mdy" else "day"
    sample.doubt(
        f"Its dates could be either way round; the {first} is taken first, as in most "
        f"{file_format.title} files",
        f'date_order = "{habit}"',
    )
    return habit


def _keeping_pace(
    plan: ClockPlan, rows: pl.DataFrame, readings: dict[str, pl.Series], decimal: str
) -> set[str]:
    """The orders in which a day of elapsed time does not become a month on the calendar."""
    numbers = parse_numbers(rows[plan.elapsed.key], decimal) if plan.elapsed else pl.Series()
    if plan.elapsed and numbers.is_null().all():
        numbers = parse_durations(rows[plan.elapsed.key])
    if len(rows) < 2 or not numbers.drop_nulls().is_sorted():
        return set(readings)
    steps = {
        order: moment.diff().dt.total_hours().drop_nulls() for order, moment in readings.items()
    }
    paced = {order for order, hours in steps.items() if hours.is_between(0, 48).all()}
    return paced or set(readings)


def _plan_elapsed(plan: ClockPlan, sample: Sample, decimal: str) -> ClockPlan:
    assert plan.elapsed is not None
    column, values = plan.elapsed, _values(sample, plan.elapsed)
    unit = sample.mapping.units.elapsed or column.unit
    unit = unit or sample.table.layout.format.units.get("elapsed")
    factor = FACTORS[unit] if isinstance(unit, str) else unit
    is_text = not _is_numeric(values, decimal) and mostly(parse_durations(values).is_not_null())
    plan = replace(plan, elapsed_factor=None if is_text else factor or 1.0)
    pace = None
    if plan.wall is not None:
        wall = plan.read_wall(sample.first, sample.mapping, decimal)["moment"].cast(pl.Int64)
        has_fractions = mostly(wall.drop_nulls() % 10**6 != 0)
        if values.is_empty() or (
            has_fractions and not _is_finer(sample, column, plan.wall, decimal)
        ):
            return replace(plan, elapsed=None)
        resolution_s = 1 if (wall % (60 * 10**6) != 0).any() else 60
        plan = replace(plan, wall_resolution_s=resolution_s)
        pace = _pace(wall / 1e6, plan.read_elapsed_s(sample.first, decimal), resolution_s)
    if not is_text and factor is None and not values.is_empty():
        fitting = [name for name in _ELAPSED_UNITS if pace and 0.7 < pace / FACTORS[name] < 1.4]
        if fitting:
            return replace(plan, elapsed_factor=FACTORS[fitting[0]])
        if plan.wall is not None and not sample.table.layout.format.strict:
            return replace(plan, elapsed=None)
        typical = parse_numbers(values, decimal).median()
        if isinstance(typical, float) and typical > 1e8:
            raise _unclear_number(column, values, typical)
        cause = f"its column {column.header!r} states no unit of time"
        raise Refusal(cause, 'Set {keys}, or "ms", "min" or "h"', 'units.elapsed = "s"')
    if pace and not 0.5 < pace < 2 and "time" not in sample.mapping.skip_checks:
        raise Refusal(
            f"its wall clock runs {pace:.3g} times as fast as its column {column.header!r}, so "
            "that time is in another unit",
            "Give the right one, as in {keys}",
            f"units.elapsed = {pace * (plan.elapsed_factor or 1):.3g}",
        )
    return plan


def _pace(wall_s: pl.Series, elapsed_s: pl.Series, resolution_s: int) -> float | None:
    """Seconds of wall clock in a second of elapsed time, apart from suspensions."""
    both = pl.DataFrame({"wall": wall_s, "elapsed": elapsed_s}).drop_nulls().drop_nans()
    ticks = both.group_by("wall").agg(pl.col("elapsed").min()).sort("wall").to_numpy()
    if len(ticks) <= _TELLING_TICKS:
        return None
    wall, elapsed = (ticks[_TELLING_TICKS:] - ticks[:-_TELLING_TICKS]).T
    telling = (elapsed > 0) & (wall >= _TELLING_TICKS * resolution_s)
    return float(np.median(wall[telling] / elapsed[telling])) if telling.any() else None


def _start(sample: Sample, plan: ClockPlan, clock: Column | None, decimal: str) -> datetime | None:
    mapping, start = sample.mapping, sample.mapping.start
    file_format = sample.table.layout.format
    for label in file_format.start_labels:
        for line in sample.table.preamble:
            if start is None and squash(label) in squash(line):
                rest = line[max(line.lower().find(label.lower()), 0) :]
                start = dates.find_date(rest, mapping.date_order or file_format.date_order)
    if start and clock and not mapping.start and start.time() == time.min:
        first = sample.first.head(TELLING_VALUES)
        began_s = _times_of_day(sample, clock) - plan.read_elapsed_s(first, decimal)
        start += timedelta(seconds=round(began_s.drop_nans().drop_nulls().head(1).sum()) % 86_400)
    if start is None or start.tzinfo is not None:
        return start
    return start.replace(tzinfo=parse_zone(mapping.time_zone) if mapping.time_zone else UTC)


def _times_of_day(sample: Sample, column: Column) -> pl.Series:
    """Seconds since midnight in the first rows, where they hold a time and no date."""
    text = as_text(sample.first[column.key].head(TELLING_VALUES)).str.strip_chars()
    return dates.parse_dates("1970-01-01 " + text, None)["moment"].dt.epoch("us") / 1e6


def _values(sample: Sample, column: Column) -> pl.Series:
    return spread(sample.first[column.key])


def _is_numeric(values: pl.Series, decimal: str) -> bool:
    return mostly(parse_numbers(values, decimal).is_not_null())


def _has_time_of_day(sample: Sample, column: Column) -> bool:
    text = as_text(_values(sample, column))
    return bool((text.str.contains(":") & ~text.str.contains(r" 00:00:00(\.0+)?$")).any())
