"""A series string: read its cells as one mean cell, and give each cell that one's rows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl

from fleetgauge.estimation import strings
from fleetgauge.estimation.telemetry import Floats
from fleetgauge.flows.result_rows import EstimatedDays, ResultRows
from fleetgauge.schemas.columns import HIGHEST_SOC, LOWEST_SOC
from fleetgauge.warehouse.lake.reading import read_cell_days
from fleetgauge.warehouse.lake.rows import Array
from fleetgauge.warehouse.store import Store

CELL_VOLTAGES = "cell_voltages"  # In a string's day, a row for each of its cells.
_SOCS = ("min_soc", "mean_soc", "max_soc", "first_soc", "last_soc", "parked_soc")
_VOLTAGE_EVENTS = {"over_voltage": 1, "deep_discharge": -1}


def read_string_days(
    lake: Store, cell_days: pl.DataFrame, members: Sequence[str]
) -> list[dict[str, Array]]:
    """The mean cell's days. Each has the times and other readings of the cell with most rows."""
    longest = cell_days.sort("day", "row_count", descending=[False, True], maintain_order=True)
    longest = longest.unique("day", keep="first", maintain_order=True)
    days = dict(zip(longest["day"], read_cell_days(lake, longest), strict=True))
    for day in days.values():
        day[CELL_VOLTAGES] = np.full((len(members), len(day["timestamp"])), np.nan)
    places = {cell_id: place for place, cell_id in enumerate(members)}
    each = read_cell_days(lake, cell_days, ["voltage_v"])
    for (cell_id, date), own in zip(cell_days["cell_id", "day"].rows(), each, strict=True):
        times, volts = days[date]["timestamp"], days[date][CELL_VOLTAGES][places[cell_id]]
        if np.array_equal(times, own["timestamp"]):
            volts[:] = own["voltage_v"]
        else:
            _, rows, own_rows = np.intersect1d(times, own["timestamp"], True, True)
            volts[rows] = own["voltage_v"][own_rows]
    for day in days.values():
        volts = day[CELL_VOLTAGES]
        day["voltage_v"] = strings.mean_voltage(volts)
        day["min_cell_voltage_v"], day["max_cell_voltage_v"] = (
            own.reduce(volts) for own in (np.fmin, np.fmax)
        )
    return list(days.values())


def add_member_rows(
    rows: ResultRows,
    mean_rows: ResultRows,
    mean: EstimatedDays,
    days: Sequence[Mapping[str, Array]],
    members: Sequence[str],
    deltas: np.ndarray,
) -> dict[int, Floats]:
    """Add each member's rows for the days that it logged. Gives `deltas` after each day."""
    track, series, states = mean.estimate.soc, mean.cell_type.series, {}
    by_date = {table: mean_rows.by_day(table) for table in mean_rows.tables}
    for (date, span), day in zip(mean.log.days(), days, strict=True):
        volts, log = day[CELL_VOLTAGES], mean.log[span]
        tracked = slice(*track.rows.searchsorted([span.start, span.stop]))
        stride = (tracked.stop - tracked.start) // strings.ROWS_A_DAY + 1
        at, soc = track.rows[tracked][::stride] - span.start, track.soc[tracked][::stride]
        c_rate = log.current_a[at] / mean.cell_type.rated_capacity_ah
        apart_v = volts[:, at] / series - log.voltage_v[at]
        apart = strings.take_day(deltas, mean.model.cell, date, soc, c_rate, apart_v)
        states[date] = deltas.view(float).copy()

        present = np.flatnonzero(~np.isnan(np.fmax.reduce(volts, axis=1)))
        apart = strings.Apart(*(values[present] for values in apart))
        cell_ids = [members[place] for place in present.tolist()]
        rows.add_copies(
            "cell_differences", mean.labels | {"date": date}, {}, cell_ids, apart._asdict()
        )
        for table, own in by_date.items():
            for shared, arrays in own.get(date, ()):
                if table == "limit_events" and shared["kind"] in _VOLTAGE_EVENTS:
                    _add_voltage_events(rows, shared, day["timestamp"], volts / series, members)
                else:
                    changed = _own_values({**shared, **arrays}, apart)
                    rows.add_copies(table, shared, arrays, cell_ids, changed)
    return states


def _own_values(values: Mapping[str, Any], apart: strings.Apart) -> dict[str, Floats]:
    """The columns in which the cells differ from the mean one, with a row for each cell."""
    soc, capacity, changed = apart.soc[:, None], apart.capacity[:, None], {}
    for name in values.keys() & {*_SOCS, "soc", "start_soc", "end_soc"}:
        own = strings.own_soc(np.atleast_1d(values[name]), soc, capacity)
        changed[name] = own.clip(LOWEST_SOC, HIGHEST_SOC)
    if "r0_ohm" in values:
        changed["r0_ohm"] = np.maximum(values["r0_ohm"] + apart.resistance_ohm[:, None], 0)
    return changed


def _add_voltage_events(
    rows: ResultRows,
    event: Mapping[str, Any],
    time_us: Array,
    volts: Floats,
    members: Sequence[str],
) -> None:
    """The string's extreme went past a limit. These are the cells that did."""
    during = (time_us >= event["start_time"]) & (time_us <= event["end_time"])
    sign, time_us, volts = _VOLTAGE_EVENTS[event["kind"]], time_us[during], volts[:, during]
    past = sign * (volts - event["threshold"]) > 0
    for place in np.flatnonzero(past.any(axis=1)).tolist():
        times, worst = time_us[past[place]], sign * np.nanmax(sign * volts[place])
        own = {"cell_id": members[place], "value": float(worst), "samples": len(times)}
        ends = {"start_time": int(times[0]), "end_time": int(times[-1])}
        rows.add_row("limit_events", {**event, **own, **ends})
