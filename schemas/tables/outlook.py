"""Alerts, forecasts, energy and warranties."""

import pandera.polars as pa
import polars as pl

from fleetgauge.schemas.alert_settings import ALERT_KINDS
from fleetgauge.schemas.columns import (
    ANY_TEXT,
    COUNT,
    DAY,
    NOT_NEGATIVE,
    NUMBER,
    SIZE,
    TEXT,
    TIME,
    optional,
    required,
    table,
)

_DATE, _ANY_DATE = required(pl.Date), optional(pl.Date)
_AMOUNT, _SIGNED = required(pl.Float64, NOT_NEGATIVE), required(pl.Float64)
_SHARE = pa.Check.between(0, 1)
_KIND = required(pl.String, pa.Check.isin(ALERT_KINDS))
_ENERGY = {
    **dict.fromkeys(("usable_capacity_ah", "usable_capacity_std_ah"), SIZE),
    **dict.fromkeys(("usable_energy_wh", "usable_energy_std_wh", "power_w", "power_std_w"), SIZE),
    **dict.fromkeys(("round_trip_efficiency", "round_trip_efficiency_std"), SIZE),
    **dict.fromkeys(("window_energy_wh", "window_energy_std_wh"), SIZE),
    **dict.fromkeys(("certified_energy_wh", "soce", "soce_std"), SIZE),
    **dict.fromkeys(("power_at_80_w", "power_at_20_w"), SIZE),
    "certified_by": optional(pl.String, pa.Check.isin(["ratings", "rated_capacity"])),
    "self_discharge_per_month": NUMBER,
    "self_discharge_std": SIZE,
    "reason": ANY_TEXT,
    "run_id": TEXT,
}
_MEANS = (
    "soh",
    "soh_std",
    "own_std",
    "usable_soh",
    "usable_soh_std",
    "resistance_ohm",
    "resistance_std_ohm",
    "usable_energy_wh",
    "soc_std",
    "mean_rest_spread_v",
    "mean_load_spread_v",
    "last_odometer_km",
    "highest_c_rate",
)
_SUBJECT = {
    "cell_id": ANY_TEXT,
    "scope": required(pl.String, pa.Check.isin(["cell", "pack", "type"])),
    "subject": TEXT,
    "cell_ids": required(pl.List(pl.String)),
}
_SUMS = ("logged_h", "charged_ah", "discharged_ah", "discharged_kwh", "full_cycles")

TABLES = {
    "health_history": table(
        cell_id=TEXT,
        method=TEXT,
        start_date=_DATE,
        period_days=COUNT,
        first_date=_DATE,
        last_date=_DATE,
        days=COUNT,
        measured_days=COUNT,
        mean_day=_SIGNED,
        **dict.fromkeys((*_MEANS, *_SUMS), SIZE),
        **dict.fromkeys(("mean_soc", "last_soc", "bms_error"), NUMBER),
        run_id=TEXT,
    ),
    "self_discharge": table(
        cell_id=TEXT,
        method=TEXT,
        quarter=_DATE,
        parked_days=COUNT,
        per_month=_SIGNED,
        per_month_std=_AMOUNT,
        run_id=TEXT,
    ),
    "cell_energy": table(**DAY, **_ENERGY, leak_per_month=NUMBER, leak_std=SIZE),
    "pack_energy": table(
        pack_id=TEXT,
        method=TEXT,
        date=_DATE,
        cells=COUNT,
        weakest_cell_id=ANY_TEXT,
        **dict.fromkeys(("weakest_cell_cost_wh", "weakest_cell_cost_std_wh"), SIZE),
        **dict.fromkeys(("balancing_gain_wh", "balancing_gain_std_wh"), SIZE),
        **_ENERGY,
    ),
    "soh_forecast": table(
        **DAY,
        end_of_life_soh=required(pl.Float64, _SHARE),
        **dict.fromkeys(("end_of_life_date", "earliest_date", "latest_date"), _ANY_DATE),
        fade_per_month=NUMBER,
        siblings=SIZE,
        reason=ANY_TEXT,
        run_id=TEXT,
    ),
    "soh_outlook": table(
        cell_id=TEXT,
        month=_DATE,
        **dict.fromkeys(("soh", "low_soh", "high_soh"), _AMOUNT),
        run_id=TEXT,
    ),
    "replacements": table(
        cell_type=TEXT,
        quarter=_DATE,
        **dict.fromkeys(("expected_cells", "already_due_cells", "cumulative_cells"), _AMOUNT),
        **dict.fromkeys(("cumulative_low", "cumulative_high"), _AMOUNT),
        unforecast_cells=COUNT,
        run_id=TEXT,
    ),
    "warranty_status": table(
        cell_id=TEXT,
        warranty=TEXT,
        date=_DATE,
        status=required(
            pl.String, pa.Check.isin(["claim_due", "at_risk", "on_track", "unknown", "expired"])
        ),
        start_date=_DATE,
        end_date=_ANY_DATE,
        ends_by=optional(pl.String, pa.Check.isin(["years", "throughput_kwh", "full_cycles"])),
        **dict.fromkeys(("throughput_kwh", "full_cycles", "soh", "soh_std"), SIZE),
        soh_floor=required(pl.Float64, _SHARE),
        **dict.fromkeys(("probability_now", "probability_by_end"), optional(pl.Float64, _SHARE)),
        reason=ANY_TEXT,
        run_id=TEXT,
    ),
    "alerts": table(
        **DAY | _SUBJECT,
        kind=_KIND,
        value=_SIGNED,
        value_std=_AMOUNT,
        threshold=_SIGNED,
        unit=TEXT,
        message=TEXT,
        run_id=TEXT,
    ),
    "alert_log": table(
        alert_id=TEXT,
        **_SUBJECT,
        kind=_KIND,
        message=TEXT,
        first_date=_DATE,
        last_date=_DATE,
        first_seen=required(TIME),
        cleared_at=optional(TIME),
        acknowledged_at=optional(TIME),
        note=ANY_TEXT,
    ),
    "notifications": table(
        alert_id=TEXT,
        target=TEXT,
        attempted_at=required(TIME),
        delivered=required(pl.Boolean),
        error=ANY_TEXT,
    ),
}
