"""The JSON that `fleetgauge passport` writes. Its JSON Schema is made from these classes."""

from datetime import date
from typing import Final, Literal

from pydantic import Field

from fleetgauge.schemas.strict import StrictModel

NOTICE: Final = (
    "These figures are estimated from logged telemetry, for the parameters of Annex VII of "
    "Regulation (EU) 2023/1542. They are not a certification, a conformity assessment, or a whole "
    "battery passport."
)


class Figure(StrictModel):
    """A quantity. Shares are fractions, with the unit "1"."""

    value: float | None
    std: float | None = Field(description="Standard deviation; null for a count from the log.")
    unit: str
    reason: str | None = Field(description="Why the value is null.")


class Day(StrictModel):
    """A date that only the owner can know."""

    value: date | None
    reason: str | None = Field(description="Why the value is null.")


class Battery(StrictModel):
    """A pack of the cell_info file, or one logged cell or string."""

    id: str
    kind: Literal["cell", "pack"]
    cell_ids: list[str]
    cells_in_series: int
    cell_type: str
    chemistry: str | None = Field(description="Null for a type with only a rated energy.")
    rated_capacity_ah: float | None
    category: Literal["electric_vehicle", "light_transport", "stationary_storage"] | None


class SelfDischarge(StrictModel):
    """The SOC lost in a month of rest, in one quarter. A pack's is that of its worst cell."""

    quarter: date
    per_month: float
    std: float


class StateOfHealth(StrictModel):
    """Annex VII, part A. It also has what the Battery Pass data model asks of performance."""

    state_of_certified_energy: Figure = Field(description="usable_energy over certified_energy.")
    remaining_capacity: Figure = Field(description="In a discharge at reference_c_rate.")
    remaining_power_capability: Figure = Field(description="In a 10 s discharge at half charge.")
    remaining_power_at_80: Figure = Field(description="The same at 80 % SOC.")
    remaining_power_at_20: Figure = Field(description="The same at 20 % SOC.")
    capacity_fade: Figure = Field(description="1 less the SOH; for a pack, of its lowest cell.")
    resistance_increase: Figure = Field(description="Since the log began, as a share of then.")
    state_of_charge: Figure = Field(description="At the end of the log.")
    remaining_round_trip_efficiency: Figure
    self_discharge_rate: Figure = Field(description="The newest of self_discharge_evolution.")
    self_discharge_evolution: list[SelfDischarge]
    ohmic_resistance: Figure = Field(
        description="DC resistance after 10 s at half charge, which includes some polarization."
    )
    usable_energy: Figure
    window_energy: Figure = Field(
        description="Between the BMS's 0 and 100 %. Where known, it gives the certified state."
    )
    certified_energy: Figure
    certified_by: Literal["ratings", "rated_capacity"] | None = Field(
        description="rated_capacity: no certified energy was declared, so a nominal one stands in."
    )


class HarmfulEvents(StrictModel):
    """Against the cell type's limits. A pack has the highest figure of any of its cells."""

    deep_discharges: Figure
    over_voltages: Figure
    over_currents: Figure
    time_too_cold: Figure
    time_too_hot: Figure
    time_charging_too_cold: Figure
    time_charging_too_hot: Figure


class DepthBand(StrictModel):
    """Rainflow cycles whose depth in SOC is from `depth_from` to 0.1 more."""

    depth_from: float
    cycles: float


class ExpectedLifetime(StrictModel):
    """Annex VII, part B. Totals cover only the time that the log does."""

    date_of_manufacture: Day
    date_of_putting_into_service: Day
    energy_throughput: Figure = Field(description="Energy discharged.")
    capacity_throughput: Figure = Field(description="Charge discharged.")
    harmful_events: HarmfulEvents
    full_equivalent_cycles: Figure = Field(description="By rainflow counting of the SOC.")
    cycles_by_depth: list[DepthBand]


class EndOfLife(StrictModel):
    """The forecast for the cell that is due first, with its 90 % interval."""

    soh: float
    expected: date | None
    earliest: date | None
    latest: date | None
    reason: str | None = Field(description="Why there is no date.")


class Evidence(StrictModel):
    """What the figures rest on. For a pack, `basis` is the weakest of its cells'."""

    method: str
    basis: Literal["test", "deep_cycle", "fleet", "bms", "typical"] | None
    last_measured: date | None = Field(description="The last day that informed the capacity.")
    model_id: str
    anchor: str | None = Field(description="What set the scale of every capacity of the type.")
    log_begins: date
    logged_share: float = Field(description="The share of the time since then that is logged.")
    replaced: bool = Field(description="Whether a cell was replaced, and counts from then on.")
    capacity_tests: int
    audit_tests: int = Field(description="Tests of this cell type that `validate` has scored.")
    audit_error: float | None = Field(description="Their RMS error, as a share of the rating.")
    audit_coverage: float | None = Field(description="The share of them within the ±2σ bar.")
    open_alerts: list[str]


class Passport(StrictModel):
    """The state of health and expected lifetime of one battery."""

    format: Literal[1]
    notice: str
    written_by: str
    as_of: date
    battery: Battery
    state_of_health: StateOfHealth
    expected_lifetime: ExpectedLifetime
    end_of_life: EndOfLife
    evidence: Evidence
