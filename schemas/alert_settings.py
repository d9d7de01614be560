"""The `[alerts]` table of `fleet.toml`."""

from typing import Literal

from pydantic import Field

from fleetgauge.schemas.strict import StrictModel

# Signs of danger, most urgent first. The report and the messages list these before the others.
SAFETY_KINDS = (
    "charge_leak",
    "over_temperature",
    "over_voltage",
    "deep_discharge",
    "cold_charging",
    "over_current",
)
ALERT_KINDS = (
    *SAFETY_KINDS,
    "low_soh",
    "knee",
    "fast_fade",
    "rising_resistance",
    "pack_drift",
    "cell_spread",
    "current_sensor",
    "voltage_sensor",
    "temperature_sensor",
    "current_offset",
    "bms_disagrees",
    "silent",
)
Basis = Literal["capacity", "usable_capacity"]


class AlertSettings(StrictModel):
    """Thresholds for alerts and forecasts. SOC and SOH are fractions."""

    method: str = "smoother"
    sigmas: float = Field(default=2.0, ge=0)
    min_history_days: float = Field(default=21.0, gt=0)
    min_history_cycles: float = Field(default=25.0, gt=0)
    outlook_months: int = Field(default=36, ge=0, le=360)
    end_of_life_soh: float = Field(default=0.8, gt=0, lt=1)
    end_of_life_basis: Basis = "capacity"
    low_soh: float = Field(default=0.8, gt=0, le=1)
    fast_fade_ratio: float = Field(default=2.5, gt=1)
    knee_ratio: float = Field(default=2.0, gt=1)
    min_fade_per_month: float = Field(default=0.005, ge=0)
    resistance_rise: float = Field(default=0.25, gt=0)
    pack_soc_drift: float = Field(default=0.04, gt=0, lt=1)
    string_soc_drift: float = Field(default=0.015, gt=0, lt=1)
    rest_spread_v: float = Field(default=0.05, gt=0)
    load_spread_v: float = Field(default=0.1, gt=0)
    pack_soh_drift: float = Field(default=0.05, gt=0, lt=1)
    leak_c_rate: float = Field(default=0.00025, gt=0)
    event_days: float = Field(default=7.0, gt=0)
    offset_c_rate: float = Field(default=0.005, gt=0)
    bms_error: float = Field(default=0.05, gt=0, lt=1)
    silent_days: float = Field(default=3.0, gt=0)
