"""What each table of the warehouse may hold. Rows are checked before they are written."""

from typing import Any

import pandera.polars as pa
import polars as pl
from pandera.errors import SchemaError, SchemaErrors

from schemas.errors import FleetgaugeError

TIME = pl.Datetime("us", "UTC")
# An estimate may run a little past full and empty. Beyond these it has lost its way.
LOWEST_SOC, HIGHEST_SOC = -1.0, 2.0


class InvalidResultError(FleetgaugeError):
    """Rows broke their table's schema, and were not written."""


def table(**columns: pa.Column) -> pa.DataFrameSchema:
    """A schema with exactly these columns."""
    return pa.DataFrameSchema(columns, strict=True)


def _required(dtype: Any, *checks: pa.Check) -> pa.Column:
    return pa.Column(dtype, list(checks))


def _optional(dtype: Any, *checks: pa.Check) -> pa.Column:
    return pa.Column(dtype, list(checks), nullable=True)


_POSITIVE, _NOT_NEGATIVE = pa.Check.gt(0), pa.Check.ge(0)
_SOC = pa.Check.in_range(LOWEST_SOC, HIGHEST_SOC)
_TEXT, _ANY_TEXT = _required(pl.String), _optional(pl.String)
_COUNT = _required(pl.Int64, _NOT_NEGATIVE)
_NUMBER, _SIZE = _optional(pl.Float64), _optional(pl.Float64, _NOT_NEGATIVE)
_DAY = {"cell_id": _TEXT, "date": _required(pl.Date), "method": _TEXT}

RUN_COUNTS = (
    *("files_read", "files_unchanged", "files_skipped", "files_failed"),
    *("rows_ingested", "rows_duplicate", "rows_quarantined", "models_learnt"),
    *("cells_estimated", "cells_unchanged", "cells_failed", "days_estimated", "rows_estimated"),
)

TABLES = {
    "cells": table(
        cell_id=pa.Column(pl.String, unique=True),
        cell_type=_ANY_TEXT,
        pack_id=_ANY_TEXT,
        tags=_required(pl.List(pl.Struct({"key": pl.String, "value": pl.String}))),
        first_time=_required(TIME),
        last_time=_required(TIME),
        row_count=_COUNT,
        chemistry=_ANY_TEXT,
        rated_capacity_ah=_SIZE,
        series=_optional(pl.Int32, _POSITIVE),
    ),
    "models": table(
        model_id=_TEXT,
        cell_type=_TEXT,
        version=_required(pl.Int32, _POSITIVE),
        learnt_at=_required(TIME),
        anchor=_TEXT,
        capacity_ah=_required(pl.Float64, _POSITIVE),
        scale_std=_required(pl.Float64, _NOT_NEGATIVE),
        notes=_required(pl.List(pl.String)),
        cell_count=_required(pl.Int32, _POSITIVE),
        row_count=_COUNT,
        cells=_TEXT,
        since=_optional(TIME),
        until=_optional(TIME),
        starts_full=_required(pl.Boolean),
        settings_hash=_TEXT,
        model_json=_TEXT,
        run_id=_TEXT,
    ),
    "data_quality": table(
        source=_TEXT, cell_id=_ANY_TEXT, rule=_TEXT, action=_TEXT, row_count=_COUNT, run_id=_TEXT
    ),
    "soc": table(
        cell_id=_TEXT,
        timestamp=_required(TIME),
        method=_TEXT,
        soc=_required(pl.Float64, _SOC),
        soc_std=_SIZE,
        bms_soc=_NUMBER,
        model_id=_TEXT,
        run_id=_TEXT,
    ),
    "soh": table(
        **_DAY,
        capacity_ah=_required(pl.Float64, _POSITIVE),
        capacity_std_ah=_required(pl.Float64, _NOT_NEGATIVE),
        usable_capacity_ah=_SIZE,
        usable_capacity_std_ah=_SIZE,
        soh=_required(pl.Float64, _POSITIVE),
        resistance_ohm=_SIZE,
        resistance_std_ohm=_SIZE,
        current_offset_a=_NUMBER,
        current_offset_std_a=_SIZE,
        status=_required(pl.String, pa.Check.isin(["measured", "carried", "prior"])),
        model_id=_TEXT,
        run_id=_TEXT,
    ),
    "ocv_curves": table(
        cell_type=_TEXT,
        cell_id=_ANY_TEXT,
        method=_ANY_TEXT,
        date=_optional(pl.Date),
        model_id=_TEXT,
        temperature_c=_NUMBER,
        soc=_required(pl.Float64, _SOC),
        ocv_v=_required(pl.Float64),
        ocv_std_v=_required(pl.Float64, _NOT_NEGATIVE),
        observed=_required(pl.Boolean),
        run_id=_TEXT,
    ),
    "ecm_windows": table(
        cell_id=_TEXT,
        start_time=_required(TIME),
        end_time=_required(TIME),
        r0_ohm=_SIZE,
        r1_ohm=_SIZE,
        c1_f=_SIZE,
        ocv_v=_NUMBER,
        ocv_slope_v=_NUMBER,
        rmse_v=_SIZE,
        observability=_SIZE,
        valid=_required(pl.Boolean),
        run_id=_TEXT,
    ),
    "usage_daily": table(
        **_DAY,
        **dict.fromkeys(
            ("logged_h", "charged_ah", "discharged_ah", "charged_kwh", "discharged_kwh"),
            _required(pl.Float64, _NOT_NEGATIVE),
        ),
        **dict.fromkeys(("min_soc", "mean_soc", "max_soc"), _optional(pl.Float64, _SOC)),
        soc_std=_SIZE,
        bms_error=_NUMBER,
        **dict.fromkeys(("min_temperature_c", "mean_temperature_c", "max_temperature_c"), _NUMBER),
        run_id=_TEXT,
    ),
    "runs": table(
        run_id=_TEXT,
        flow=_TEXT,
        method=_ANY_TEXT,
        engine=_TEXT,
        started_at=_required(TIME),
        finished_at=_optional(TIME),
        status=_required(pl.String, pa.Check.isin(["done", "partial", "failed", "interrupted"])),
        message=_ANY_TEXT,
        **dict.fromkeys(RUN_COUNTS, _COUNT),
        version=_TEXT,
        settings_hash=_TEXT,
    ),
    "failures": table(
        run_id=_TEXT,
        source=_ANY_TEXT,
        cell_id=_ANY_TEXT,
        cell_type=_ANY_TEXT,
        method=_ANY_TEXT,
        message=_TEXT,
    ),
    "progress": table(
        cell_id=_TEXT,
        method=_TEXT,
        first_date=_optional(pl.Date),
        last_date=_optional(pl.Date),
        lake_version=_COUNT,
        fingerprint=_TEXT,
        initial_soc=_NUMBER,
        resumed_run_id=_ANY_TEXT,
        run_id=_TEXT,
    ),
    "checkpoints": table(**_DAY, state=_required(pl.Binary), run_id=_TEXT),
}


def dtypes(name: str) -> pl.Schema:
    """The columns of a table and their types."""
    return pl.Schema({key: column.dtype.type for key, column in TABLES[name].columns.items()})


def checked(name: str, frame: pl.DataFrame) -> pl.DataFrame:
    """The rows as the table takes them. NaN and infinity, which pandera passes, become null."""
    floats = pl.col(pl.Float64)
    frame = frame.with_columns(pl.when(floats.is_finite()).then(floats))
    try:
        return TABLES[name].validate(frame)
    except (SchemaError, SchemaErrors) as error:
        cause = " ".join(str(error).split())[:300]
        raise InvalidResultError(f"the rows for {name} are not valid: {cause}") from None
