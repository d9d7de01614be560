"""Fill `soh_forecast`, `soh_outlook` and `replacements`."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np
import polars as pl

from fleetgauge.estimation.forecast.lives import Lives, waits
from fleetgauge.estimation.forecast.model import forecast
from fleetgauge.estimation.forecast.outlook import HORIZON_DAYS, INTERVAL_SIGMAS, Outlook
from fleetgauge.estimation.forecast.pace import Histories
from fleetgauge.estimation.telemetry import CellSpec, Floats, Integers
from fleetgauge.flows.cell_data import spec_of
from fleetgauge.schemas.alert_settings import AlertSettings, Basis
from fleetgauge.schemas.settings import Settings
from fleetgauge.warehouse.database import Connection
from fleetgauge.warehouse.outlook import replace, run

DAYS_PER_MONTH = 30.44
LEAST_OWN_STD = 0.002  # No trend is trusted to finer than this share of the rated capacity.
LEAST_DAYS = 4  # However many cycles they hold, fewer days give no line.
QUARTERS = 20
CELLS_AT_ONCE = 10_000  # Bounds the memory that the rows of soh_outlook take.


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
        self._groups = sorted(groups)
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


def update_forecasts(connection: Connection, forecaster: Forecaster, run_id: str) -> None:
    settings = forecaster.settings
    basis, floor = settings.end_of_life_basis, settings.end_of_life_soh
    every = forecaster.by_type(basis, every_method=True)
    replace(connection, "soh_forecast", (_end_of_life(own, floor) for own in every), run_id)

    (fleet_day,) = connection.table("fleet_time").select("fleet_time::DATE").fetchall()[0]
    chosen = list(forecaster.by_type(basis))
    months = (rows for own in chosen for rows in _months(own, settings.outlook_months))
    replace(connection, "soh_outlook", months, run_id)
    quarters = (_replacements(own, floor, np.datetime64(fleet_day, "M")) for own in chosen)
    replace(connection, "replacements", quarters, run_id)


def _dates(days: Floats) -> pl.Series:
    return pl.Series(days.round(), nan_to_null=True).cast(pl.Int32).cast(pl.Date)


def _end_of_life(own: TypeForecast, floor: float) -> pl.DataFrame:
    outlook = own.outlook
    days, earliest, latest = outlook.days_until(floor)
    reason = np.select(
        [outlook.level <= floor, days > HORIZON_DAYS],
        ["already at the end of life", "over 30 years away at this pace"],
        outlook.reason.astype(str),
    )
    day = np.where(reason == "", own.day, np.nan)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        pace = 0 * day + DAYS_PER_MONTH * (outlook.level - floor) / days
    return own.cells.with_columns(
        end_of_life_soh=floor,
        end_of_life_date=_dates(day + days),
        earliest_date=_dates(day + earliest),
        latest_date=_dates(day + np.minimum(latest, HORIZON_DAYS)),
        fade_per_month=pace,
        siblings=0 * day + outlook.siblings,
        reason=pl.Series(reason).replace("", None),
    )


def _months(own: TypeForecast, count: int) -> Iterator[pl.DataFrame]:
    known, day = np.flatnonzero(own.outlook.reason == ""), own.day
    for start in range(0, len(known) if count else 0, CELLS_AT_ONCE):
        at = known[start : start + CELLS_AT_ONCE]
        months = day[at, None].astype("M8[D]").astype("M8[M]") + np.arange(1, count + 1)
        firsts = months.astype("M8[D]")
        soh, low, high = own.outlook[at].levels_after(firsts.astype(float) - day[at, None])
        columns = {"month": firsts, "soh": soh, "low_soh": low, "high_soh": high}
        rows = pl.DataFrame({name: values.ravel() for name, values in columns.items()})
        cell_ids = own.cells["cell_id"].gather(np.repeat(at, count))
        yield rows.with_columns(cell_ids).filter(soh.ravel() > 0)


def _replacements(own: TypeForecast, floor: float, month: np.datetime64) -> pl.DataFrame:
    """A cell with no forecast counts by its chance of being at the end of its life already."""
    edges = (month - month.astype(int) % 3 + 3 * np.arange(QUARTERS + 1)).astype("M8[D]")
    known = own.outlook.reason == ""
    ahead = edges[1:].astype(float) - own.day[known, None]
    due = np.nan_to_num(own.outlook.under_now(floor))

    def cumulative(shared: float) -> Floats:
        now = np.nan_to_num(own.outlook.under_now(floor, shared))
        later = own.outlook[known].under_within(floor, ahead, shared)
        chances = np.maximum.accumulate(np.maximum(later, now[known, None]), axis=1)
        return chances.sum(axis=0) + now[~known].sum()

    # To the error that all cells share, add the scatter of a count of independent chances.
    expected, low, high = cumulative(0), cumulative(-INTERVAL_SIGMAS), cumulative(INTERVAL_SIGMAS)
    scatter = INTERVAL_SIGMAS * np.sqrt(np.maximum(expected * (1 - expected / len(due)), 0) / 2)
    return pl.DataFrame(
        {
            "cell_type": own.cells["cell_type"][0],
            "quarter": edges[:-1],
            "expected_cells": np.maximum(np.diff(expected, prepend=0), 0),
            "already_due_cells": np.r_[due.sum(), np.zeros(QUARTERS - 1)],
            "cumulative_cells": expected,
            "cumulative_low": np.maximum(expected - np.hypot(expected - low, scatter), 0),
            "cumulative_high": np.minimum(expected + np.hypot(high - expected, scatter), len(due)),
            "unforecast_cells": int((~known & (due < 0.5)).sum()),
        }
    )
