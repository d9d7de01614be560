"""Several methods on one cell, side by side."""

from __future__ import annotations

import html
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
from plotly.colors import qualitative
from plotly.subplots import make_subplots

from fleetgauge.errors import FleetgaugeError, UsageError
from fleetgauge.estimation.methods.registry import METHODS
from fleetgauge.estimation.methods.soc_checks import SocChecks
from fleetgauge.estimation.pipeline import estimate_cell
from fleetgauge.estimation.results import Estimate, EstimationError
from fleetgauge.estimation.telemetry import Floats, Telemetry
from fleetgauge.flows.cell_data import CellData

MOST_POINTS = 4000  # Per method, so that the page stays light on a long log.
LINE_BREAK_S = 1800.0  # No line is drawn across a longer gap.
# The further panels of the plot: a parameter's name, the axis title and the factor to its unit.
PANELS = (("ocv_v", "OCV, V", 1), ("r0_ohm", "R0, mΩ", 1000), ("capacity_ah", "capacity, Ah", 1))
PANEL_HEIGHT_PX = 230


def check_methods(names: Sequence[str]) -> list[str]:
    """The methods named, each once, or all of them if none is."""
    chosen = list(dict.fromkeys(name.strip() for name in names))
    for name in chosen:
        if name not in METHODS:
            raise UsageError(f"there is no method {name!r}; choose from {', '.join(METHODS)}")
    return chosen or list(METHODS)


def run_methods(
    data: CellData, names: Iterable[str], initial_soc: float | None
) -> tuple[dict[str, Estimate], dict[str, str]]:
    """The estimate of each method that ran, and the message of each that failed."""
    if data.model is None:
        raise FleetgaugeError("this cell's type has no model yet; run `fleetgauge backfill-ocv`")
    steps_s = np.diff(data.log.time_s)
    interval_s = float(np.minimum(steps_s, LINE_BREAK_S).sum() // MOST_POINTS)
    results, failures = {}, {}
    for name in names:
        try:
            results[name] = estimate_cell(
                data.log,
                data.spec,
                data.model,
                method=name,
                settings=data.method_settings.get(name),
                soc_interval_s=interval_s,
                initial_soc=initial_soc,
            )
        except EstimationError as error:
            failures[name] = str(error)
    return results, failures


def soc_checks(data: CellData, results: Mapping[str, Estimate]) -> SocChecks:
    """The checks at the rows that all methods report."""
    assert data.model is not None  # No method has run without one.
    rows = next(iter(results.values())).soc.rows
    return SocChecks.of(data.log, data.spec, data.model.cell, rows)


def table(results: Mapping[str, Estimate], log: Telemetry, checks: SocChecks) -> list[list[str]]:
    """A header and one row per method. The first method is the one that others are set against."""
    first, reference = next(iter(results.items()))
    bms_soc = _bms_soc(log, reference)
    others = (first, "BMS", "rests", "count")
    rows = [["method", "last SOC, %", *(f"from {other}" for other in others), "SOH, %", "status"]]
    for name, result in results.items():
        soc, std = result.soc.soc, result.soc.soc_std
        last = f"{100 * soc[-1]:.1f}" + ("" if std is None else f" ± {100 * std[-1]:.1f}")
        apart = [_difference(soc, reference.soc.soc), _difference(soc, bms_soc)]
        apart += [checks.from_rests(soc), checks.from_count(soc)]
        row = [name, last, *("" if np.isnan(own) else f"{100 * own:.2f}" for own in apart), "", ""]
        if result.health and (day := result.health[-1]).soh and day.capacity_ah:
            soh_std = day.soh * (day.capacity_std_ah or 0) / day.capacity_ah
            row[-2:] = f"{100 * day.soh:.1f} ± {100 * soh_std:.1f}", day.status
        rows.append(row)
    filled = [any(column[1:]) for column in zip(*rows, strict=True)]
    return [[text for text, kept in zip(row, filled, strict=True) if kept] for row in rows]


def write_plot(
    results: Mapping[str, Estimate], log: Telemetry, checks: SocChecks, cell_id: str, page: Path
) -> None:
    """One HTML file that works offline, with the methods over one another in every panel."""
    panels = _panels(results, log, checks)
    time_s = log.time_s[next(iter(results.values())).soc.rows]
    steps_s = np.diff(time_s)
    breaks = 1 + np.flatnonzero(
        steps_s > LINE_BREAK_S + (np.median(steps_s) if len(steps_s) else 0)
    )
    times = (1000 * np.insert(time_s, breaks, time_s[breaks])).round()
    figure = make_subplots(rows=len(panels), shared_xaxes=True, vertical_spacing=0.02)
    colours = dict(zip(panels["SOC, %"], qualitative.Dark24, strict=False))
    for row, (title, lines) in enumerate(panels.items(), start=1):
        figure.update_yaxes(title_text=title, row=row)
        for name, values in lines.items():
            figure.add_scatter(
                x=times,
                y=np.insert(values, breaks, np.nan).astype(np.float32),
                name=name,
                legendgroup=name,
                showlegend=row == 1,
                mode="lines",
                line={"color": colours.get(name, "grey"), "width": 1.3},
                row=row,
                col=1,
            )
    figure.update_xaxes(type="date")
    figure.update_xaxes(title_text="UTC", row=len(panels))
    figure.update_layout(
        title=f"Methods on {html.escape(cell_id)}",
        template="plotly_white",
        height=PANEL_HEIGHT_PX * (len(panels) + 1),
    )
    try:
        page.parent.mkdir(parents=True, exist_ok=True)
        figure.write_html(page, include_plotlyjs=True, config={"displaylogo": False})
    except OSError as error:
        raise FleetgaugeError(
            f"cannot write {page} ({error.strerror}); choose another --output"
        ) from error


def _panels(
    results: Mapping[str, Estimate], log: Telemetry, checks: SocChecks
) -> dict[str, dict[str, Floats]]:
    """Each panel's lines by name, under its axis title."""
    first, reference = next(iter(results.items()))
    tracks = {name: result.soc.soc for name, result in results.items()}
    tracks |= {"BMS": _bms_soc(log, reference), "rests and count": checks.soc}
    tracks = {name: 100 * soc for name, soc in tracks.items() if not np.isnan(soc).all()}
    panels = {
        "SOC, %": tracks,
        f"less {first}, points": {name: soc - tracks[first] for name, soc in tracks.items()},
        "voltage, V": {"voltage": log.voltage_v[reference.soc.rows]},
    }
    for column, title, factor in PANELS:
        found = {name: result.soc.parameters.get(column) for name, result in results.items()}
        if lines := {name: factor * own for name, own in found.items() if own is not None}:
            panels[title] = lines
    return panels


def _bms_soc(log: Telemetry, result: Estimate) -> Floats:
    rows = result.soc.rows
    return np.full(len(rows), np.nan) if log.bms_soc is None else log.bms_soc[rows]


def _difference(soc: Floats, other: Floats) -> float:
    known = ~np.isnan(other)
    return float(np.sqrt(np.mean((soc - other)[known] ** 2))) if known.any() else np.nan
