"""From the lake and `fleet.toml` to what estimation takes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from datetime import datetime
from fnmatch import fnmatchcase

import numpy as np
import polars as pl

from fleetgauge.errors import FleetgaugeError
from fleetgauge.estimation.pipeline import TypeModel
from fleetgauge.estimation.telemetry import CellSpec, Floats, Integers, Telemetry, read_only
from fleetgauge.flows.requests import microseconds
from fleetgauge.schemas.cell_type import CellType
from fleetgauge.schemas.settings import Settings
from fleetgauge.schemas.telemetry import EXTRAS
from fleetgauge.warehouse.bookkeeping import latest_models
from fleetgauge.warehouse.database import reading
from fleetgauge.warehouse.lake.catalog import Catalog
from fleetgauge.warehouse.lake.reading import read_cell_days
from fleetgauge.warehouse.lake.rows import Array
from fleetgauge.warehouse.project import Project
from fleetgauge.warehouse.store import Store

NO_TYPE = "it matches no cell type; add it to the `cells` of one in fleet.toml"
NO_VOLTAGE = "its log has only power and SOC; give its cell type a rated_energy_wh in fleet.toml"


@dataclass(frozen=True)
class CellData:
    """One cell. `model` is None until its type is learnt; `method_settings` is by method."""

    log: Telemetry
    spec: CellSpec
    model: TypeModel | None
    method_settings: Mapping[str, Mapping[str, bool | float | str]]


def load_cell_data(
    project: Project, cell_id: str, since: datetime | None, until: datetime | None
) -> CellData:
    """A cell's samples from `since` up to `until`, with its type's settings and model."""
    cell_days = Catalog.load(project.lake, whole=False).consistently(
        lambda catalog: catalog.filled_days(catalog.cell_months().filter(cell_id=cell_id))
    )
    if cell_days.is_empty():
        raise FleetgaugeError(f"the lake has no cell {cell_id!r}; the table `cells` lists them")
    if (name := project.settings.type_of(cell_id)) is None:
        raise FleetgaugeError(f"cell {cell_id}: {NO_TYPE}")
    cell_type = project.settings.cell_types[name]
    log = read_log(project.lake, within(cell_days, since, until), cell_type.series, since, until)
    if log is None:
        raise FleetgaugeError(f"cell {cell_id} has no samples between those dates")
    with reading(project, with_lake=False) as connection:
        row = latest_models(connection).get(name)
    model = TypeModel.from_json(row["model_json"]) if row else None
    return CellData(log, spec_of(cell_type), model, project.settings.methods)


def spec_of(cell_type: CellType) -> CellSpec:
    return CellSpec(**{field.name: getattr(cell_type, field.name) for field in fields(CellSpec)})


def is_match(cell_id: str, pattern: str) -> bool:
    """Whether a glob names the cell. An id names itself, even one with brackets in it."""
    return cell_id == pattern or fnmatchcase(cell_id, pattern)


def matching(cell_ids: Iterable[str], pattern: str) -> list[str]:
    """The cells that a glob names, of which there must be some."""
    cell_ids = list(cell_ids)
    if not cell_ids:
        raise FleetgaugeError(
            "the lake is empty; run `fleetgauge ingest PATH`, or set `sources` in fleet.toml"
        )
    found = [cell for cell in cell_ids if is_match(cell, pattern)]
    if not found:
        raise FleetgaugeError(f"no cell matches {pattern!r}; ids look like {cell_ids[0]!r}")
    return found


def strings_among(cell_ids: Iterable[str], settings: Settings) -> dict[str, tuple[str, ...]]:
    """For each cell of a wide table, all cells of its string and type, if there are several."""
    strings: dict[tuple[str, str | None], list[str]] = {}
    for cell_id in cell_ids if any(own.cell_voltages for own in settings.mappings.values()) else ():
        if (string := settings.string_of(cell_id)) is not None:
            strings.setdefault((string, settings.type_of(cell_id)), []).append(cell_id)
    several = (tuple(sorted(own)) for own in strings.values() if len(own) > 1)
    return {cell_id: own for own in several for cell_id in own}


def within(cell_days: pl.DataFrame, since: datetime | None, until: datetime | None) -> pl.DataFrame:
    """The cell-days, or the cell-months, that reach into a span of time."""
    start_us, stop_us = _microseconds(since, until)
    return cell_days.filter(pl.col("last_us") >= start_us, pl.col("first_us") < stop_us)


def read_log(
    lake: Store,
    cell_days: pl.DataFrame,
    series: int,
    since: datetime | None,
    until: datetime | None,
) -> Telemetry | None:
    """One cell's samples from `since` up to `until`; None if there are none."""
    if cell_days.is_empty():
        return None
    time_us, log = as_log(read_cell_days(lake, cell_days), series)
    if not len(time_us):
        raise FleetgaugeError(NO_VOLTAGE)
    start, stop = time_us.searchsorted(_microseconds(since, until))
    return log[start:stop] if stop > start else None


def as_log(days: Sequence[dict[str, Array]], series: int) -> tuple[Integers, Telemetry]:
    """A cell's days as one log in a single cell's volts, with its exact time stamps."""
    days = _with_voltage(days)

    def column(name: str) -> Array:
        return days[0][name] if len(days) == 1 else np.concatenate([day[name] for day in days])

    def optional(name: str) -> Floats | None:
        return None if all(np.isnan(day[name]).all() for day in days) else read_only(column(name))

    time_us, voltage_v = column("timestamp"), column("voltage_v")
    temperature_c = optional("temperature_c")
    return time_us, Telemetry(
        read_only(time_us / 1e6),
        read_only(column("current_a")),
        read_only(voltage_v if series == 1 else voltage_v / series),
        _between_extremes(days) if temperature_c is None else temperature_c,
        optional("bms_soc"),
    )


def as_extras(days: Sequence[dict[str, Array]]) -> dict[str, Floats]:
    """Those of the `EXTRAS` that these days have, row for row with `as_log`."""
    days = _with_voltage(days)
    return {
        name: np.concatenate([day.get(name, np.nan * day["voltage_v"]) for day in days])
        for name in EXTRAS
        if any(name in day and not np.isnan(day[name]).all() for day in days)
    }


def _between_extremes(days: Sequence[dict[str, Array]]) -> Floats | None:
    ends = [own for name, own in as_extras(days).items() if name.endswith("temperature_c")]
    return read_only(np.mean(ends, axis=0)) if ends else None


def _with_voltage(days: Sequence[dict[str, Array]]) -> Sequence[dict[str, Array]]:
    """Without the rows that have only a power."""
    if not any("power_w" in day and np.isnan(day["voltage_v"]).any() for day in days):
        return days
    return [{k: v[..., np.isfinite(day["voltage_v"])] for k, v in day.items()} for day in days]


def _microseconds(since: datetime | None, until: datetime | None) -> tuple[int, int]:
    first, last = microseconds(since), microseconds(until)
    return -(2**63) if first is None else first, 2**63 - 1 if last is None else last
