"""Fill `warranty_status`."""

import fnmatch
import re
from collections.abc import Mapping

import numpy as np
import polars as pl

from fleetgauge.estimation.forecast.decisions import warranty_status
from fleetgauge.flows.stages.forecaster import Forecaster, TypeForecast
from fleetgauge.flows.summary import counted
from fleetgauge.schemas.decision_settings import Warranty
from fleetgauge.warehouse.database import Connection
from fleetgauge.warehouse.outlook import replace, run


def update_warranties(
    connection: Connection, forecaster: Forecaster, warranties: Mapping[str, Warranty], run_id: str
) -> list[str]:
    """Judge each cell by each warranty that covers it. Gives sentences for the run's summary."""
    parts, notes = [], []
    if warranties:
        cells = run(connection, "service_dates")
    for name, terms in warranties.items():
        pattern = re.compile("|".join(map(fnmatch.translate, terms.cells)) or "(?!)")
        covered = cells.filter(
            pl.Series(
                [cell in terms.cells or bool(pattern.match(cell)) for cell in cells["cell_id"]]
            ).cast(pl.Boolean)
        )
        if covered.is_empty():
            notes.append(f"The warranty {name} covers no cell; check its `cells` in fleet.toml.")
            continue
        if len(wrong := covered.filter("unreadable")):
            notes.append(
                f"The in_service_date of {counted(len(wrong), 'cell')}, such as "
                f"{wrong['cell_id'][0]}, is not a sure date; write it as YYYY-MM-DD in cell_info."
            )
        ends = run(
            connection,
            "warranty_terms",
            covered=covered.with_columns(
                pl.col("stated_start").fill_null(pl.lit(terms.start, pl.Date))
            ),
            method=forecaster.settings.method,
            usable=terms.basis == "usable_capacity",
            years=terms.years,
            kwh=terms.throughput_kwh,
            cycles=terms.full_cycles,
        ).join(covered.select("cell_id", "unreadable"), on="cell_id")
        parts += [
            _status(own, ends, terms.soh_floor).with_columns(warranty=pl.lit(name))
            for own in forecaster.by_type(terms.basis)
        ]
    replace(connection, "warranty_status", parts, run_id)
    if due := sum(int((rows["status"] == "claim_due").sum()) for rows in parts):
        notes.append(f"{counted(due, 'warranty claim')} due; see `warranty_status`.")
    return list(dict.fromkeys(notes))


def _status(own: TypeForecast, ends: pl.DataFrame, floor: float) -> pl.DataFrame:
    rows = own.cells.with_row_index("place").join(ends, on="cell_id")
    outlook = own.outlook[rows["place"].to_numpy()]
    days_left = (rows["end_date"] - rows["date"]).dt.total_days().cast(float).to_numpy()
    at_end = rows["level_at_end"].to_numpy(), rows["level_at_end_std"].to_numpy()
    expired, unreadable = days_left < 0, rows["unreadable"].to_numpy()
    status, now, by_end = warranty_status(outlook, floor, days_left, at_end, unreadable)
    reason = np.select(
        [~np.isnan(by_end), unreadable, expired, np.isnan(days_left)],
        [
            "",
            "its in_service_date is not a sure date",
            "no capacity was measured before the term ended",
            "at its rate of use the term has no end",
        ],
        outlook.reason.astype(str),
    )
    return rows.with_columns(
        status=pl.Series(status),
        soh=outlook.level,
        soh_std=outlook.level_std + 0 * outlook.level,
        soh_floor=floor,
        probability_now=now,
        probability_by_end=by_end,
        reason=pl.Series(reason).replace("", None),
    )
