"""Learn what the cells of a type have in common, from a sample of them."""

from dataclasses import replace

import numpy as np

from fleetgauge.estimation.cell_model import CellModel
from fleetgauge.estimation.health.ageing import Ageing, typical_ageing
from fleetgauge.estimation.health.days import Days
from fleetgauge.estimation.health.features import COUNT, DROPS, day_features
from fleetgauge.estimation.health.observing import Observer
from fleetgauge.estimation.health.reading import SETTLING_DAYS, first_features, read_fade
from fleetgauge.estimation.health.signs import GROUPS
from fleetgauge.estimation.health.state import new_cells
from fleetgauge.estimation.health.teaching import TELLING_FADE, pace_of, taught
from fleetgauge.estimation.health.tracking import anchored, note_starts
from fleetgauge.estimation.parameters import Parameters
from fleetgauge.estimation.telemetry import CellSpec, Floats, Integers

TELLING_K = 2.0  # Smaller changes of temperature say little of a feature's dependence on it.


def learn_change(
    model: CellModel, spec: CellSpec, days: Days, by: Parameters, observer: Observer
) -> tuple[Ageing, np.ndarray, np.ndarray, tuple[Floats, Floats]]:
    """The type's ageing but for its level, and what `anchored` needs to follow these days.

    Tested cells show the pace and the signs. All cells show the references.
    """
    found, features = days.evidence, day_features(days.evidence)
    excess = _median((found["charge_test"] - found["discharge_test"])[:, None])
    ageing = replace(
        typical_ageing(model, spec, _median(features[:, DROPS])[0], by),
        charge_excess=float(np.nan_to_num(excess)[0]),
        per_kelvin=_per_kelvin(days, features) * GROUPS.any(axis=1),
    )
    history, seen = observer(ageing, new_cells(int(days.cell.max()) + 1), days)
    lives = np.split(np.arange(len(days)), np.flatnonzero(days.begins_life(seen["replaced"])))

    ageing = _with_references(ageing, history, lives)
    own = anchored(ageing, days, history, seen, fade := read_fade(ageing, history))
    tested = [rows[np.isfinite(seen["test"][rows])] for rows in lives]
    if tested := [rows for rows in tested if len(rows) > 1]:
        ageing = taught(ageing, own, tested)
        own = anchored(ageing, days, history, seen, fade := read_fade(ageing, history))
    ends = own.anchored[[rows[-1] for rows in lives]]
    unsure = np.median(ends["retained_std"] / (np.abs(ends["retained"]) + 1e-3))
    spread = min(np.hypot(by.sibling_pace_spread, unsure), by.pace_spread)
    ageing = replace(ageing, pace=pace_of(by, own, lives, np.ones(len(lives)), spread))
    note_starts(ageing, history, days)
    return ageing, history, seen, fade


def _per_kelvin(days: Days, features: Floats) -> Floats:
    """Each feature's slope over temperature, beside a smooth trend of each cell's own."""
    slopes, celsius = [], days.evidence["temperature_c"]
    for rows in days.rows_of_cells():
        rows = rows[np.isfinite(celsius[rows])]
        years, known = (days.day[rows] - days.day[rows[:1]]) / 365, np.isfinite(features[rows])
        terms = np.c_[np.ones(len(rows)), np.sqrt(years), years, celsius[rows]]
        normal = np.einsum("nk,ni,nj->kij", known, terms, terms, optimize=True) + 1e-6 * np.eye(4)
        normal[:, -1, -1] += TELLING_K**2 * (known.sum(axis=0) + SETTLING_DAYS)
        sums = np.nan_to_num(features[rows]).T @ terms
        slope = np.linalg.solve(normal, sums[:, :, None])[:, -1, 0]
        slopes.append(np.where(known.sum(axis=0) >= SETTLING_DAYS, slope, np.nan))
    return np.nan_to_num(_median(np.reshape(slopes, (-1, COUNT))))


def _with_references(ageing: Ageing, history: np.ndarray, lives: list[Integers]) -> Ageing:
    """With the median first features of the youngest cells."""
    cells = history[[rows[history["used_days"][rows] <= SETTLING_DAYS][-1] for rows in lives]]
    before = cells["expected_before"]
    youngest = before <= np.sort(before)[:2].max() + TELLING_FADE / 2
    cells = cells[youngest & np.isfinite(cells["model"])]
    references, apart = {}, first_features(cells)
    for tag in np.unique(cells["model"]):
        references[float(tag)] = _median(apart[cells["model"] == tag])
        apart[cells["model"] == tag] -= references[float(tag)]
    # The upper quartile of a few cells' distances from their median is about their deviation.
    scatter = _median(np.where(np.abs(apart) >= _median(np.abs(apart)), np.abs(apart), np.nan))
    return replace(
        ageing,
        references=references,
        reference_scatter=np.nan_to_num(scatter),
        reference_expected=float(np.median(before[youngest])),
    )


def _median(rows: Floats) -> Floats:
    """Of each column's known values; NaN if it has none."""
    return np.ma.median(np.ma.masked_invalid(rows), axis=0).filled(np.nan)
