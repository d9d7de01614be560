"""Where the next reading of a query starts: before its latest rows, by as much as rows are late."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from typing import Any

import polars as pl

from fleetgauge.schemas.source_settings import Database
from fleetgauge.warehouse.readers.records import Refusal
from fleetgauge.warehouse.readers.values.dates import TICKS_PER_SECOND, count_unit

# The watermark is that of the tenth latest row, so that a few wrong clocks cannot carry it off.
_LATEST_ROWS = 10
# This many values from the future are remembered, so that they do not count once their day comes.
_REMEMBERED = 100
_ISO_DATE = r"^\d{4}-(0[1-9]|1[0-2])-[0-3]\d"
_ID_NAME = re.compile(r"(?i:(^|[\W_])(id|rowid|seq|sequence|serial|offset))$|[a-z]I[Dd]$")
_DAY = timedelta(days=1)


@dataclass(frozen=True)
class _Scale:
    """A kind of watermark: its values for now and tomorrow, and the step back for late rows."""

    step_back: Callable[[Any], Any]
    now: Any = None
    tomorrow: Any = None


def watermarks(frame: pl.DataFrame, database: Database) -> pl.Series:
    values = frame[database.watermark]
    if values.dtype.is_decimal():
        return values.cast(pl.Float64)
    return values.cast(pl.Datetime("us")) if values.dtype == pl.Date else values


def next_start(
    frames: Callable[[], Iterable[pl.DataFrame]], database: Database, ahead: list[str]
) -> tuple[Any, list[str]]:
    """The value to start from, or None if no row tells; and the values that were seen `ahead`."""
    columns = (_usable(watermarks(frame, database)) for frame in frames())
    middles = [(len(own), own.sort()[len(own) // 2], own.min()) for own in columns if len(own)]
    if not middles:
        found = (watermarks(frame, database).drop_nulls().head(1) for frame in frames())
        raise _unsortable(database, next((own[0] for own in found if len(own)), None))
    typical = max(middles, key=lambda own: own[0])[1]
    is_text = isinstance(typical, str)  # SQLite may mix numbers and text in one column.
    least = min(own[2] for own in middles if isinstance(own[2], str) == is_text)  # type: ignore[type-var]
    scale, latest, future = _scale(typical, least, database), [], set[Any]()
    for frame in frames():
        values = _usable(watermarks(frame, database))
        if values.is_empty() or (values.dtype == pl.String) != is_text:
            continue
        if scale.now is not None:
            future.update(values.filter(values > scale.tomorrow).unique().bottom_k(_REMEMBERED))
            values = values.filter(values <= scale.now)
        latest += [own for own in values.top_k(_LATEST_ROWS + 10**4) if str(own) not in ahead]
        latest = sorted(latest)[-_LATEST_ROWS:]
    ahead = list(dict.fromkeys([*map(str, sorted(future)), *ahead]))[:_REMEMBERED]
    return (scale.step_back(latest[0]) if latest else None), ahead


def _usable(values: pl.Series) -> pl.Series:
    if values.dtype == pl.String:
        return values.filter(values.str.contains(_ISO_DATE))
    return values.filter(values.is_finite()) if values.dtype.is_float() else values.drop_nulls()


def _scale(typical: Any, least: Any, database: Database) -> _Scale:
    now, late = datetime.now(UTC), timedelta(seconds=database.late_s)
    if isinstance(typical, datetime):
        now = now if typical.tzinfo else now.replace(tzinfo=None)
        return _Scale(lambda latest: latest - late, now, now + _DAY)
    if isinstance(typical, str):
        # A bare date sorts before every spelling of a time on that day, in any zone.
        back, today = timedelta(days=late.days + 1), now.date()
        return _Scale(
            lambda latest: str(date.fromisoformat(latest[:10]) - back),
            str(today + _DAY),
            str(today + 2 * _DAY),
        )
    if not isinstance(typical, int | float):
        raise _unsortable(database, typical)
    unit = count_unit(typical, day_numbers=False) or count_unit(least, day_numbers=False)
    if unit and not _is_id(database):
        ticks = TICKS_PER_SECOND[unit]
        present, tomorrow = (int(own.timestamp() * ticks) for own in (now, now + _DAY))
        if least <= tomorrow:
            return _Scale(lambda latest: int(latest - database.late_s * ticks), present, tomorrow)
    return _Scale(lambda latest: int(latest) - database.late_ids)


def _is_id(database: Database) -> bool:
    """Whether the settings say that the watermark is an id, which a number's size cannot tell."""
    given = database.model_fields_set
    is_stated = {"late_ids", "watermark"} <= given and "late_s" not in given
    return is_stated or _ID_NAME.search(database.watermark) is not None


def _unsortable(database: Database, value: Any) -> Refusal:
    cause = f"its watermark {database.watermark!r} holds {value!r}, which does not sort by time"
    return Refusal(cause, "Choose a time stamp, an ISO date, a Unix time or a rising id")
