"""The health model's evidence, its state, and what it finds beside SOH."""

import pandera.polars as pa
import polars as pl

from fleetgauge.schemas.columns import (
    ANY_TEXT,
    DAY,
    NUMBER,
    POSITIVE,
    SIZE,
    TEXT,
    TIME,
    optional,
    required,
    table,
)

_CAPACITY = required(pl.Float64, POSITIVE)
_MODES = ("lithium_loss", "positive_loss", "negative_loss")

TABLES = {
    "evidence": table(
        "date",
        **DAY,
        record=required(pl.Binary),
        slow_curve=optional(pl.Binary),
        has_test=required(pl.Boolean),
        swing_std=SIZE,
        has_bms=optional(pl.Boolean),
        checksum=required(pl.Int64),
        model_id=TEXT,
        run_id=TEXT,
    ),
    "health_states": table(
        "date",
        **DAY,
        path_id=TEXT,
        tests_id=TEXT,
        fade=required(pl.Float64),
        fade_std=required(pl.Float64),
        state=required(pl.Binary),
        after_test=optional(pl.Boolean),
        explanation=ANY_TEXT,
    ),
    "type_ageing": table(
        **dict.fromkeys(("cell_type", "path_id", "ageing_json", "modes_json", "run_id"), TEXT),
        level_ah=_CAPACITY,
        level_std_ah=_CAPACITY,
    ),
    "degradation_modes": table(
        cell_id=TEXT,
        date=required(pl.Date),
        **dict.fromkeys(_MODES, NUMBER),
        **{f"{mode}_std": SIZE for mode in _MODES},
        basis=ANY_TEXT,
        run_id=TEXT,
    ),
    "capacity_tests": table(
        cell_id=TEXT,
        timestamp=required(TIME),
        capacity_ah=_CAPACITY,
        capacity_std_ah=_CAPACITY,
        origin=required(pl.String, pa.Check.isin(["reference", "discharge", "charge"])),
        run_id=TEXT,
    ),
    "validation": table(
        cell_id=TEXT,
        cell_type=TEXT,
        timestamp=required(TIME),
        capacity_ah=_CAPACITY,
        estimate_ah=_CAPACITY,
        estimate_std_ah=_CAPACITY,
        basis=TEXT,
        run_id=TEXT,
    ),
    "test_plan": table(cell_id=TEXT, rank=required(pl.Int32, POSITIVE), reason=TEXT, run_id=TEXT),
    "sensor_faults": table(
        cell_id=TEXT,
        date=required(pl.Date),
        fault=TEXT,
        value=required(pl.Float64),
        message=TEXT,
        run_id=TEXT,
    ),
    "health_events": table(
        cell_id=TEXT,
        kind=TEXT,
        start_time=required(TIME),
        end_time=required(TIME),
        value=NUMBER,
        run_id=TEXT,
    ),
}
