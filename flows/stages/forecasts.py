"""Fill `soh_forecast`, `soh_outlook`, `replacements` and `warranty_status`."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from fleetgauge.estimation.forecast.decisions import end_of_life, replacements
from fleetgauge.estimation.telemetry import Floats
from fleetgauge.flows.run import Run
from fleetgauge.flows.stages.forecaster import Forecaster, TypeForecast
from fleetgauge.flows.stages.warranties import update_warranties
from fleetgauge.warehouse.database import Connection
from fleetgauge.warehouse.outlook import replace

QUARTERS = 20
CELLS_AT_ONCE = 10_000  # Bounds the memory that the rows of soh_outlook take.


def update_forecasts(night: Run, connection: Connection) -> list[str]:
    forecaster, run_id = Forecaster(connection, night.project.settings), night.id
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
    return update_warranties(connection, forecaster, night.project.settings.warranties, run_id)


def _dates(days: Floats) -> pl.Series:
    return pl.Series(days.round(), nan_to_null=True).cast(pl.Int32).cast(pl.Date)


def _end_of_life(own: TypeForecast, floor: float) -> pl.DataFrame:
    figures, reason = end_of_life(own.outlook, floor)
    dates = {name: _dates(own.day + figures[name]) for name in figures if name.endswith("_date")}
    return own.cells.with_columns(
        **figures | dates, end_of_life_soh=floor, reason=pl.Series(reason).replace("", None)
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
    edges = (month - month.astype(int) % 3 + 3 * np.arange(QUARTERS + 1)).astype("M8[D]")
    counts = replacements(own.outlook, floor, edges[1:].astype(float) - own.day[:, None])
    return pl.DataFrame({"cell_type": own.cells["cell_type"][0], "quarter": edges[:-1], **counts})
