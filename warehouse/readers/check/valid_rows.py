"""Sorting rows into the valid and the quarantined, and counting every one that is touched."""

import math
from fnmatch import fnmatchcase

import polars as pl
from pandera.errors import SchemaErrors

from fleetgauge.schemas.cell_type import CellType
from fleetgauge.schemas.settings import Settings
from fleetgauge.schemas.telemetry import DTYPES, ELECTRICAL, OPTIONAL, RANGES, telemetry_schema
from fleetgauge.schemas.validation import validated
from fleetgauge.warehouse.readers.check.clock_faults import clock_faults
from fleetgauge.warehouse.readers.convert.conversion import NO_READING, Draft, count_by_cell
from fleetgauge.warehouse.readers.records import Chunk, QualityCount
from fleetgauge.warehouse.readers.values.dates import printable
from fleetgauge.warehouse.readers.values.numbers import as_text

# Shares of a cell type's limits beyond which a reading is the sensor's fault. Real over-discharge
# and overcharge stay inside, for the alerts to see.
_LOWEST_SHARE, _HIGHEST_SHARE = 0.4, 1.25
_OUT_OF_RANGE = "voltage_out_of_range"
_MICROS_RANGE = [own.timestamp() * 1e6 for own in RANGES["timestamp"]]


def voltage_limits(cell_type: CellType) -> tuple[float, float]:
    """The lowest and highest voltage that a cell or pack of this type can show."""
    return (
        _LOWEST_SHARE * cell_type.min_voltage_v * cell_type.series,
        _HIGHEST_SHARE * cell_type.max_voltage_v * cell_type.series,
    )


def exclude(draft: Draft, globs: tuple[str, ...]) -> None:
    """Drop the rows of the cells that a mapping excludes."""
    cells = _distinct(draft.rows) if globs else []
    if unwanted := [cell for cell in cells if any(fnmatchcase(cell, glob) for glob in globs)]:
        keep = ~draft.rows["cell_id"].is_in(unwanted).fill_null(False)
        draft.counts += count_by_cell(draft.rows["cell_id"].filter(~keep), "excluded", "dropped")
        draft.rows = draft.rows.filter(keep)
        draft.raw = {name: values.filter(keep) for name, values in draft.raw.items()}
        draft.faults = {rule: rows.filter(keep) for rule, rows in draft.faults.items()}


def validate(draft: Draft, settings: Settings | None, is_log: bool = True) -> Chunk:
    """The draft's valid rows. Without `settings`, voltages are not held against cell types."""
    faults = {rule: rows for rule, rows in draft.faults.items() if rows.any()}
    if draft.cell is None and (is_blank := draft.rows["cell_id"] == "").any():
        draft.rows = draft.rows.with_columns(draft.rows["cell_id"].set(is_blank, None))
    faults |= {} if _is_plainly_valid(draft) else _schema_faults(draft)
    # A row's reason is its first fault. The voltage comes last, as other limits may release it.
    of_voltage = faults.pop(_OUT_OF_RANGE, None)
    faults |= clock_faults(draft.rows, is_log)
    faults |= {} if of_voltage is None else {_OUT_OF_RANGE: of_voltage}
    if settings and (outside := _outside_cell_type(draft.rows, settings)) is not None:
        faults[_OUT_OF_RANGE] = outside | faults.get(_OUT_OF_RANGE, False)
    if not faults:
        return Chunk(draft.rows, None, draft.counts)

    reason = pl.Series(dtype=pl.String).extend_constant(None, draft.rows.height)
    optional = {
        rule: name
        for name in filter(_is_optional, OPTIONAL)
        for rule in faults
        if rule.startswith(_label(name))
    }
    for rule, rows in faults.items():
        if rule not in optional:
            reason = reason.set(rows.fill_null(False) & reason.is_null(), rule)
    is_bad, cell_ids = reason.is_not_null(), draft.rows["cell_id"]
    counts, kept = list(draft.counts), draft.rows
    for rule, name in optional.items():
        rows = faults[rule].fill_null(False)
        counts += count_by_cell(cell_ids.filter(rows & ~is_bad), rule, "nulled")
        kept = kept.with_columns(kept[name].set(rows, None))
    if not is_bad.any():
        return Chunk(kept, None, counts)
    # The quarantine has a power in the place of the current, as it has where both are logged.
    raw = draft.raw | ({"current_a": draft.raw["power_w"]} if "power_w" in draft.raw else {})
    quarantined = pl.DataFrame(
        {name: as_text(raw.get(name, draft.rows[name]).filter(is_bad)) for name in DTYPES}
    ).with_columns(reason=reason.filter(is_bad))
    tally = quarantined.group_by("cell_id", "reason").len().sort("cell_id", "reason")
    counts += [QualityCount(cell, rule, "quarantined", count) for cell, rule, count in tally.rows()]
    outside_limits = kept.filter(reason.eq_missing(_OUT_OF_RANGE))
    return Chunk(kept.filter(~is_bad), quarantined, counts, outside_limits=outside_limits)


def _distinct(rows: pl.DataFrame) -> list[str]:
    return rows["cell_id"].unique().drop_nulls().to_list()


def _label(name: str) -> str:
    return name if name in ("cell_id", "bms_soc") else name.rsplit("_", 1)[0]


def _is_optional(name: str) -> bool:
    """A draft has a power only where it has no current."""
    return name in OPTIONAL and name != "power_w"


def _columns(draft: Draft) -> list[str]:
    return [n for n in draft.rows.columns if n not in ELECTRICAL or "power_w" not in draft.rows]


def _is_plainly_valid(draft: Draft) -> bool:
    """Whether the extremes show that no row needs sorting out.

    pandera costs 20 ms a call, several times the reading of one cell's day. So here it only finds
    the bad rows of a chunk that has some. The lake runs it on every row, a large file at a time.
    """
    for name in _columns(draft):
        values = draft.rows[name]
        if values.has_nulls() and (
            not _is_optional(name)
            or (name in draft.raw and draft.raw[name].null_count() < values.null_count())
        ):
            return False
        if name in RANGES and values.null_count() < len(values):
            low, high = RANGES[name]
            if name == "timestamp":
                values, (low, high) = values.cast(pl.Int64), _MICROS_RANGE
            # The extremes pass over NaN, but the sum does not.
            has_nan = values.dtype.is_float() and not math.isfinite(values.sum())
            if has_nan or not (low <= values.min() and values.max() <= high):
                return False
    return True


def _schema_faults(draft: Draft) -> dict[str, pl.Series]:
    """The rows that fail the pandera schema, by rule."""
    moments = printable(draft.rows["timestamp"].to_physical()).dt.replace_time_zone("UTC")
    if draft.raw["timestamp"].dtype == pl.Datetime:
        draft.raw["timestamp"] = printable(draft.raw["timestamp"].dt.epoch("us"))
    # pandera lets NaN pass in a nullable column.
    draft.rows = draft.rows.with_columns(moments, pl.col(pl.Float64).fill_nan(None))
    failed: dict[str, pl.Series] = {}
    try:
        validated(telemetry_schema(draft.rows.columns), draft.rows, lazy=True)
    except SchemaErrors as errors:
        for error in errors.schema_errors:
            rows = ~error.check_output.to_series().fill_null(True)
            failed[error.schema.name] = rows | failed.get(error.schema.name, False)
    faults = {}
    for name in _columns(draft):
        values, label = draft.rows[name], _label(name)
        is_absent = values.is_null()
        if _is_optional(name):
            is_absent &= name in draft.raw and draft.raw[name].is_not_null()
        if is_absent.any():
            is_blank = _is_blank(draft.raw.get(name, values))
            faults[f"{label}_missing"] = is_absent & is_blank
            faults[f"{label}_unreadable"] = is_absent & ~is_blank
        if name in failed:
            faults[f"{label}_out_of_range"] = failed[name] & values.is_not_null()
    return {rule: rows for rule, rows in faults.items() if rows.any()}


def _is_blank(raw: pl.Series) -> pl.Series:
    if raw.dtype == pl.String:
        return raw.str.strip_chars().str.to_lowercase().is_in(NO_READING).fill_null(True)
    return raw.is_nan().fill_null(True) if raw.dtype.is_float() else raw.is_null()


def _outside_cell_type(rows: pl.DataFrame, settings: Settings) -> pl.Series | None:
    voltage = rows["voltage_v"]
    lowest, highest = voltage.min(), voltage.max()
    if not isinstance(lowest, float) or not isinstance(highest, float):
        return None
    doubtful = {
        name: bounds
        for name, cell_type in settings.cell_types.items()
        if not (bounds := voltage_limits(cell_type))[0] <= lowest <= highest <= bounds[1]
    }
    members: dict[str | None, list[str]] = {}
    for cell in _distinct(rows) if doubtful else ():
        members.setdefault(settings.type_of(cell), []).append(cell)
    outside = None
    for name in doubtful.keys() & members.keys():
        own = ~voltage.is_between(*doubtful[name]) & rows["cell_id"].is_in(members[name])
        outside = own if outside is None else outside | own
    return outside.fill_null(False) if outside is not None and outside.any() else None
