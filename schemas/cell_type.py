"""A `[cell_types.NAME]` table of `fleet.toml`."""

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from fleetgauge.schemas.limits import Limits
from fleetgauge.schemas.strict import StrictModel

LIFE_KEYS = ("cycle_life", "calendar_life_years")  # Only the health model reads these.


class CellType(StrictModel):
    """A make of cell. Voltages are one cell's, whatever `series` is."""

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

    @field_validator("chemistry", mode="before")
    @classmethod
    def _in_any_case(cls, value: object) -> object:
        return value.lower() if isinstance(value, str) else value

    @model_validator(mode="after")
    def _voltages_are_ordered(self) -> Self:
        if self.min_voltage_v >= self.max_voltage_v:
            raise ValueError("min_voltage_v must be below max_voltage_v")
        return self
