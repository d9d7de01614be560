"""A cell type's outlook, from its cells and the measured periods of their histories."""

from collections.abc import Mapping
from dataclasses import fields

import numpy as np

from fleetgauge.estimation.forecast.lives import Lives, waits
from fleetgauge.estimation.forecast.model import forecast
from fleetgauge.estimation.forecast.outlook import Outlook
from fleetgauge.estimation.forecast.pace import Histories
from fleetgauge.estimation.telemetry import CellSpec, Floats
from fleetgauge.estimation.trends import LEAST_OWN_STD

LEAST_DAYS = 4  # However many cycles they hold, fewer days give no line.


def type_outlook(
    cells: Mapping[str, Floats],
    periods: Mapping[str, Floats],
    spec: CellSpec,
    least_days: float,
    least_cycles: float,
) -> Outlook:
    """`periods` are sorted by their cell's `place` in `cells`, and then by time.

    A cell's own pace needs a history of `least_days`, or of `least_cycles`.
    """
    counts = np.bincount(periods["place"].astype(int), minlength=len(cells["soh"]))[:, None]
    columns = np.arange(max(counts.max(), 1))
    # Each cell's row of the table repeats its last period. A cell with none gets a row of zeros.
    rows = np.cumsum(counts)[:, None] - counts + np.minimum(columns, counts - 1)
    rows = np.where(counts > 0, rows, counts.sum())

    def table(name: str) -> Floats:
        return np.append(periods[name], 0.0)[rows]

    weight = table("measured_days") * (columns < counts)
    own_std = (weight * table("own_std")).sum(axis=1) / np.maximum(weight.sum(axis=1), 1)
    by_life = waits(Lives(*(cells[field.name] for field in fields(Lives))), spec, least_days)
    has_level = (cells["informed"] > 0) | np.isfinite(by_life.log_days[:, 0])
    histories = Histories(
        table("day"),
        table("cycles"),
        table("level"),
        weight,
        np.where(has_level, cells["level_now"], np.nan),
        cells["level_std"],
        np.maximum(own_std, LEAST_OWN_STD),
    )
    days = table("last_date")[:, -1] - table("first_date")[:, 0]
    cycled = (np.ptp(histories.cycles, axis=1) >= least_cycles) & (days >= LEAST_DAYS)
    too_short = (
        f"under {least_days:g} days and {least_cycles:g} cycles of history, too few older "
        "siblings, and no in_service_date"
    )
    return forecast(histories, (days >= least_days) | cycled, too_short, by_life)
