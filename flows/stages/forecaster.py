"""Each cell type's outlook, from its rows of `health_history`."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from fleetgauge.estimation.forecast.cell_type import type_outlook
from fleetgauge.estimation.forecast.outlook import Outlook
from fleetgauge.estimation.telemetry import CellSpec, Integers
from fleetgauge.flows.cell_data import spec_of
from fleetgauge.flows.stages.trends import as_floats
from fleetgauge.schemas.alert_settings import AlertSettings, Basis
from fleetgauge.schemas.settings import Settings
from fleetgauge.warehouse.database import Connection
from fleetgauge.warehouse.outlook import run


@dataclass(frozen=True)
class TypeForecast:
    """The cells of one type, as `forecast_cells.sql` gives them, and their outlook."""

    cells: pl.DataFrame
    outlook: Outlook

    @property
    def day(self) -> Integers:
        """Each cell's last day, counted from 1970."""
        return self.cells["date"].cast(pl.Int64).to_numpy()


class Forecaster:
    """Forecasts each cell type once for each method and basis that is asked for."""

    def __init__(self, connection: Connection, settings: Settings) -> None:
        self._connection, self.settings = connection, settings.alerts
        self._specs = {name: spec_of(own) for name, own in settings.cell_types.items()}
        groups = connection.table("latest").select("method", "cell_type").distinct().fetchall()
        self._groups = sorted(own for own in groups if own[1] in self._specs)
        self._made: dict[tuple[str, str, Basis], TypeForecast] = {}

    def by_type(self, basis: Basis, *, every_method: bool = False) -> Iterator[TypeForecast]:
        for method, cell_type in self._groups:
            if every_method or method == self.settings.method:
                if (key := (method, cell_type, basis)) not in self._made:
                    self._made[key] = self._forecast(*key)
                yield self._made[key]

    def _forecast(self, method: str, cell_type: str, basis: Basis) -> TypeForecast:
        chosen = {"method": method, "cell_type": cell_type, "usable": basis == "usable_capacity"}
        cells = run(self._connection, "forecast_cells", **chosen)
        periods = run(self._connection, "forecast_periods", **chosen)
        return TypeForecast(
            cells, forecast_type(cells, periods, self._specs[cell_type], self.settings)
        )


def forecast_type(
    cells: pl.DataFrame, periods: pl.DataFrame, spec: CellSpec, settings: AlertSettings
) -> Outlook:
    """The outlook from the results of `forecast_cells.sql` and `forecast_periods.sql`."""
    cycles = pl.col("cycles")
    measured = periods.with_columns(cycles.cum_sum().over("place") - cycles / 2).filter(
        pl.col("measured_days") > 0, pl.col("level").is_not_null()
    )
    least = settings.min_history_days, settings.min_history_cycles
    return type_outlook(as_floats(cells), as_floats(measured), spec, *least)
