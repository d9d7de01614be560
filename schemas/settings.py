"""The model of `fleet.toml`."""

from fnmatch import fnmatchcase
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from schemas.alert_settings import AlertSettings
from schemas.mapping import Mapping
from schemas.strict import StrictModel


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
    ocv_table: str | None = None

    @field_validator("chemistry", mode="before")
    @classmethod
    def _in_any_case(cls, value: object) -> object:
        return value.lower() if isinstance(value, str) else value

    @model_validator(mode="after")
    def _voltages_are_ordered(self) -> Self:
        if self.min_voltage_v >= self.max_voltage_v:
            raise ValueError("min_voltage_v must be below max_voltage_v")
        return self


class Settings(StrictModel):
    """A whole `fleet.toml`."""

    sources: tuple[str, ...] = ()
    lake: str = Field(default="lake", min_length=1)
    staging: str = Field(default="staging", min_length=1)
    workers: int | None = Field(default=None, ge=1)
    soc_interval_s: float = Field(default=60.0, ge=0)
    cell_types: dict[str, CellType] = Field(default_factory=dict)
    cell_info: str | None = None
    mappings: dict[str, Mapping] = Field(default_factory=dict)
    methods: dict[str, dict[str, bool | float | str]] = Field(default_factory=dict)
    alerts: AlertSettings = AlertSettings()

    def type_of(self, cell_id: str) -> str | None:
        """The name of the first cell type, in the file's order, whose globs match the cell."""
        for name, cell_type in self.cell_types.items():
            if any(fnmatchcase(cell_id, pattern) for pattern in cell_type.cells):
                return name
        return None

    def mapping_of(self, *paths: str) -> Mapping:
        """The first mapping, in the file's order, that matches one of a file's names."""
        for mapping in self.mappings.values():
            if any(mapping.matches(path) for path in paths):
                return mapping
        return Mapping()
