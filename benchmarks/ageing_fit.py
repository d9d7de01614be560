"""Fit the health model's parameters on the CRPS: on all sets, and with each real one left out.

Each step takes every scored test's error and the logarithm of its error bar to be linear in the
logarithms of the parameters, and finds the least CRPS of that within a few radii. The steps begin
at the present table. The fits that leave a set out begin at the result, and share its last slopes.
"""

import json
import re
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from benchmarks.ageing_cases import REAL_SETS, cases, evidence
from benchmarks.ageing_lives import LIVES
from benchmarks.ageing_views import crps
from fleetgauge.estimation import parameters
from fleetgauge.estimation.capacity.learning import learn_ageing
from fleetgauge.estimation.parameters import Parameters

LEFT_OUT = Path(__file__).with_name("ageing_left_out.json")
# Each parameter's first guess, and the factor by which it may plausibly differ from that. A life
# test is planned to end within months, so the sets say little of how long real cells last.
GUESSES = {
    "calendar_life_years": (25.0, 1.5),
    "cycle_life": (700.0, 1.3),
    "pace_spread": (1.0, 1.15),
    "sibling_pace_spread": (0.25, 2.0),
    "sway": (0.007, 2.0),
    "drop_growth": (2.0, 2.0),
    "hidden_fade": (0.08, 2.0),
    "charge_gain_v": (0.2, 2.0),
    "curve_gain": (1.0, 2.0),
    "charge_curve_gain": (0.6, 2.0),
    "resistance_gain": (1.3, 2.0),
    "fit_gain": (0.9, 1.2),
    "voltage_floor_v": (0.01, 2.0),
    "curve_floor": (0.04, 2.0),
    "fit_floor": (0.01, 2.0),
    "resistance_floor": (0.2, 2.0),
    "changing_load": (3.0, 1.3),
    "between_cells": (3.0, 1.5),
    "sign_spread": (0.35, 1.5),
    "hiding": (1.5, 1.5),
    "sibling_share": (0.7, 1.3),
    "unseen_error": (0.15, 1.3),
    "new_over_rated": (1.02, 1.01),
    "rating_std": (0.04, 1.5),
    "cell_size_std": (0.01, 1.3),
}
_GUESS, _FACTOR = np.log([GUESSES[name] for name in Parameters._fields]).T
SHRINKAGE = 0.004  # Points of CRPS that it costs to be one such factor from a guess.
STEPS, NUDGE, RADII, TESTS_PER_CELL = 2, 0.15, (0.3, 1.5), 60
FITTED = (*REAL_SETS, *LIVES)
Mapper = Callable  # Like `map`, over several processes.


def fit(mapper: Mapper) -> None:
    """Write the parameters into their table, and those without each set into `LEFT_OUT`."""
    shipped = (np.log(parameters.PARAMETERS) - _GUESS) / _FACTOR
    (here,) = _points_at(mapper, [shipped])
    for step in range(STEPS):
        nudge = NUDGE * (-1) ** step
        nudged = _points_at(mapper, list(shipped + nudge * np.eye(len(shipped))))
        slopes = (np.array(nudged) - here)[:, :2] / nudge
        shipped, here = _step(mapper, shipped, here, slopes, "")
    table = Path(parameters.__file__)
    text = table.read_text()
    for name, value in _parameters(shipped)._asdict().items():
        text = re.sub(rf"(\n    {name}: float = )[\d.e-]+", rf"\g<1>{float(f'{value:.3g}')}", text)
    table.write_text(text)
    left_out = {}
    for name in REAL_SETS:
        place, points = shipped, here
        for _ in range(STEPS):
            place, points = _step(mapper, place, points, slopes, name)
        left_out[name] = {k: float(f"{v:.3g}") for k, v in _parameters(place)._asdict().items()}
    LEFT_OUT.write_text(json.dumps(left_out, indent=1) + "\n")


def left_out(name: str) -> Parameters:
    """The parameters that were fitted without this set."""
    fitted = json.loads(LEFT_OUT.read_text())
    return Parameters(**fitted[name]) if name in fitted else parameters.PARAMETERS


def _parameters(place: np.ndarray) -> Parameters:
    return Parameters(*np.exp(_GUESS + _FACTOR * place).tolist())


def _step(
    mapper: Mapper, place: np.ndarray, here: np.ndarray, slopes: np.ndarray, without: str
) -> tuple[np.ndarray, np.ndarray]:
    """The best place within `RADII`, and its points. The set `without` has no weight."""

    def weighted(points: np.ndarray) -> np.ndarray:
        weight = points[2] * (points[3] != (*FITTED, "").index(without))
        return np.vstack([points[:2], weight / weight.sum()])

    tried = [_best_step(place, weighted(here), slopes, radius) for radius in RADII]
    found = [(place, here), *zip(tried, _points_at(mapper, tried), strict=True)]
    losses = [_loss(own, weighted(points)) for own, points in found]
    print(f"Without {without or 'no set'}: from {losses[0]:.4f} to {min(losses):.4f}", flush=True)
    return found[int(np.argmin(losses))]


def _points_at(mapper: Mapper, places: list[np.ndarray]) -> list[np.ndarray]:
    return list(mapper(_points, places))


def _points(place: np.ndarray) -> np.ndarray:
    """Rows of each test's error, the logarithm of its error bar, its weight, and its set."""
    columns, fitted = [], [case for name in FITTED for case in cases(name)]
    for case in fitted:
        own = evidence(case)
        anchored = learn_ageing(own.model, own.spec, own.days, _parameters(place))[1].anchored
        ah = np.exp(anchored["usable"])
        cells = own.errors(ah, ah * anchored["usable_std"])
        # A set with many views counts for more than one with a single view, but not in proportion.
        weight = sum(other.name == case.name for other in fitted) ** -0.3 / len(cells)
        for error, std in (cell[:, :: cell.shape[1] // TESTS_PER_CELL + 1] for cell in cells):
            each = np.outer([weight / len(error), FITTED.index(case.name)], np.ones(len(error)))
            columns.append([error, np.log(std), *each])
    return np.concatenate(columns, axis=1)


def _loss(place: np.ndarray, points: np.ndarray) -> float:
    return float(points[2] @ crps(points[0], np.exp(points[1]))[0] + SHRINKAGE * place @ place)


def _best_step(
    place: np.ndarray, points: np.ndarray, slopes: np.ndarray, radius: float
) -> np.ndarray:
    def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
        error, log_std = points[:2] + np.tensordot(step, slopes, 1)
        scores, *by = crps(error, np.exp(log_std))
        moved = place + step
        gradient = np.tensordot(slopes, np.array(by) * points[2], 2) + 2 * SHRINKAGE * moved
        return points[2] @ scores + SHRINKAGE * moved @ moved, gradient

    return place + minimize(loss, 0 * place, jac=True, bounds=[(-radius, radius)] * len(place)).x
