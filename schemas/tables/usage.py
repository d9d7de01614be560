"""How each cell was used."""

import pandera.polars as pa
import polars as pl

from fleetgauge.schemas.columns import (
    COUNT,
    DAY,
    NOT_NEGATIVE,
    NUMBER,
    SIZE,
    SOC,
    TEXT,
    TIME,
    optional,
    required,
    table,
)

BREACH_KINDS = (
    "over_voltage",
    "deep_discharge",
    "over_temperature",
    "cold_charging",
    "over_current",
)
_AMOUNT, _SIGNED = required(pl.Float64, NOT_NEGATIVE), required(pl.Float64)
_SOC = optional(pl.Float64, SOC)
_SPAN = {"start_time": required(TIME), "end_time": required(TIME)}

TABLES = {
    "usage_daily": table(
        "date",
        **DAY,
        **dict.fromkeys(("logged_h", "charged_kwh", "discharged_kwh"), _AMOUNT),
        **dict.fromkeys(("charged_ah", "discharged_ah", "odometer_km"), SIZE),
        **dict.fromkeys(("rest_spread_v", "load_spread_v", "temperature_spread_k"), SIZE),
        **dict.fromkeys(("min_soc", "mean_soc", "max_soc", "first_soc", "last_soc"), _SOC),
        soc_std=SIZE,
        bms_error=NUMBER,
        **dict.fromkeys(("min_temperature_c", "mean_temperature_c", "max_temperature_c"), NUMBER),
        **dict.fromkeys(("cold_h", "hot_h", "cold_charging_h", "hot_charging_h"), SIZE),
        full_cycles=SIZE,
        parked_soc=_SOC,
        parked_soc_std=SIZE,
        run_id=TEXT,
    ),
    "exposure_daily": table(
        "date", **DAY, soc_from=_AMOUNT, temperature_from_c=NUMBER, hours=_AMOUNT, run_id=TEXT
    ),
    "cycle_parts": table(
        "date",
        **DAY,
        **_SPAN,
        charge_ah=_SIGNED,
        energy_wh=_SIGNED,
        active_h=_AMOUNT,
        peak_c_rate=_AMOUNT,
        mean_temperature_c=NUMBER,
        start_soc=_SOC,
        end_soc=_SOC,
        run_id=TEXT,
    ),
    "limit_events": table(
        "start_time",
        cell_id=TEXT,
        kind=required(pl.String, pa.Check.isin(BREACH_KINDS)),
        **_SPAN,
        samples=COUNT,
        value=_SIGNED,
        threshold=_SIGNED,
        run_id=TEXT,
    ),
}
