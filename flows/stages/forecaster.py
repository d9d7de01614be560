"""Each cell type's outlook, from its rows of `health_history`."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np
import polars as pl

from fleetgauge.estimation.forecast.lives import Lives, waits
from fleetgauge.estimation.forecast.model import forecast
from fleetgauge.estimation.forecast.outlook import Outlook
from fleetgauge.estimation.forecast.pace import Histories
from fleetgauge.estimation.telemetry import CellSpec, Floats, Integers
from fleetgauge.estimation.trends import LEAST_OWN_STD
from fleetgauge.flows.cell_data import spec_of
from fleetgauge.schemas.alert_settings import AlertSettings, Basis
from fleetgauge.schemas.settings import Settings
from fleetgauge.warehouse.database import Connection
from fleetgauge.warehouse.outlook import run

LEAST_DAYS = 4  # However many cycles they hold, fewer days give no line.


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
    counts = np.bincount(measured["place"], minlength=len(cells))[:, None]
    columns = np.arange(max(counts.max(), 1))
    # Each cell's row of the table repeats its last period. A cell with none gets a row of zeros.
    rows = np.cumsum(counts)[:, None] - counts + np.minimum(columns, counts - 1)
    rows = np.where(counts > 0, rows, len(measured))

    def table(name: str) -> Floats:
        return np.append(measured[name].to_physical().cast(float).to_numpy(), 0.0)[rows]

    weight = table("measured_days") * (columns < counts)
    own_std = (weight * table("own_std")).sum(axis=1) / np.maximum(weight.sum(axis=1), 1)
    lives = Lives(*(cells[field.name].cast(float).to_numpy() for field in fields(Lives)))
    by_life = waits(lives, spec, settings.min_history_days)
    has_level = cells["informed"].to_numpy() | np.isfinite(by_life.log_days[:, 0])
    histories = Histories(
        table("day"),
        table("cycles"),
        table("level"),
        weight,
        np.where(has_level, cells["level_now"].cast(float).to_numpy(), np.nan),
        cells["level_std"].to_numpy(),
        np.maximum(own_std, LEAST_OWN_STD),
    )
    days = table("last_date")[:, -1] - table("first_date")[:, 0]
    cycled = (np.ptp(histories.cycles, axis=1) >= settings.min_history_cycles) & (
        days >= LEAST_DAYS
    )
    too_short = (
        f"under {settings.min_history_days:g} days and {settings.min_history_cycles:g} cycles "
        "of history, too few older siblings, and no in_service_date"
    )
    return forecast(histories, (days >= settings.min_history_days) | cycled, too_short, by_life)
