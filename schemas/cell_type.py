"""A `[cell_types.NAME]` table of `fleet.toml`."""

from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from fleetgauge.schemas.limits import Limits
from fleetgauge.schemas.strict import StrictModel

LIFE_KEYS = ("cycle_life", "calendar_life_years")  # Only the health model reads these.
_DATA_SHEET = ("chemistry", "rated_capacity_ah", "min_voltage_v", "max_voltage_v")
_NOMINAL_V = 3.6


class CellType(StrictModel):
    """A make of cell. Voltages are one cell's, whatever `series` is.

    A type with `rated_energy_wh` needs no data sheet. Without one, its four keys hold stand-ins
    that serve only to check what is ingested, and `has_data_sheet` is false.
    """

    cells: tuple[str, ...] = ("*",)
    chemistry: Literal["nca", "nmc", "lco", "lfp"]
    rated_capacity_ah: float = Field(gt=0)
    min_voltage_v: float = Field(gt=0, lt=6)
    max_voltage_v: float = Field(gt=0, lt=6)
    initial_capacity_ah: float | None = Field(default=None, gt=0)
    reference_c_rate: float = Field(default=1.0, gt=0)
    series: int = Field(default=1, ge=1)
    track_capacity: bool = True
    cycle_life: float | None = Field(default=None, gt=0)
    calendar_life_years: float | None = Field(default=None, gt=0)
    ocv_table: str | None = None
    limits: Limits = Limits()
    rated_energy_wh: float | None = Field(default=None, gt=0, exclude=True)
    has_data_sheet: bool = Field(default=True, exclude=True)

    @model_validator(mode="before")
    @classmethod
    def _an_energy_is_enough(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or keys.keys() >= set(_DATA_SHEET):
            return keys
        wh, series = keys.get("rated_energy_wh"), keys.get("series", 1)
        if not all(isinstance(own, int | float) and own > 0 for own in (wh, series)):
            return keys
        stand_ins = ("nmc", keys["rated_energy_wh"] / series / _NOMINAL_V, 2.5, 4.2)
        return dict(zip(_DATA_SHEET, stand_ins, strict=True)) | keys | {"has_data_sheet": False}

    @property
    def max_discharge_a(self) -> float:
        return self.limits.max_discharge_c_rate * self.rated_capacity_ah

    @field_validator("chemistry", mode="before")
    @classmethod
    def _in_any_case(cls, value: object) -> object:
        return value.lower() if isinstance(value, str) else value

    @model_validator(mode="after")
    def _voltages_are_ordered(self) -> Self:
        if self.min_voltage_v >= self.max_voltage_v:
            raise ValueError("min_voltage_v must be below max_voltage_v")
        return self
