"""Fit the health model's parameters on the CRPS: on all sets, and with each real one left out.

Every fit begins at the first guesses. A step takes each scored test's error and the logarithm of
its error bar to be linear in the logarithms of the parameters, and goes to the least CRPS of that
within a radius, which halves when a step fails. The fits walk together and share those slopes,
which are measured at their mean place. A set that is left out has no part in its fit's loss.
"""

import json
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from scipy.optimize import minimize

from fleetgauge.estimation import parameters
from fleetgauge.estimation.capacity.learning import learn_ageing
from fleetgauge.estimation.health.observing import observe
from fleetgauge.estimation.parameters import Parameters
from testbed.ageing_cases import REAL_SETS, cases, evidence
from testbed.ageing_lives import LIVES
from testbed.ageing_views import Case, crps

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
STEPS, NUDGE, RADIUS, TESTS_PER_CELL = 7, 0.15, 0.6, 60
FITTED = (*REAL_SETS, *LIVES)
Mapper = Callable  # Like `map`, over several processes.


def fit(mapper: Mapper) -> None:
    """Write the parameters into their table, and those without each set into `LEFT_OUT`."""
    without = np.arange(-1, len(REAL_SETS))  # The first fit leaves out no set.
    places, radii = np.zeros((len(without), len(GUESSES))), np.full(len(without), RADIUS)
    here = _weighted(_points(mapper, places[:1]).repeat(len(without), axis=0), without)
    for step in range(STEPS):
        nudges = NUDGE * (-1) ** step * np.eye(len(GUESSES) + 1, len(GUESSES), -1)
        middle, *nudged = _points(mapper, places.mean(axis=0) + nudges)[:, :2]
        slopes = (np.array(nudged) - middle) / nudges[1, 0]
        tried = np.array(list(map(partial(_best_step, slopes), places, here, radii)))
        there = _weighted(_points(mapper, tried), without)
        losses = np.array([list(map(_loss, *own)) for own in ((places, here), (tried, there))])
        better = losses[1] < losses[0]
        places[better], here[better] = tried[better], there[better]
        radii[~better] /= 2
        print(f"Step {step + 1}:", losses.min(axis=0).round(3), flush=True)
    shipped, *others = (
        {name: float(f"{value:.3g}") for name, value in _parameters(place)._asdict().items()}
        for place in places
    )
    table = Path(parameters.__file__)
    text = table.read_text()
    for name, value in shipped.items():
        text = re.sub(rf"(\n    {name}: float = )[\d.e-]+", rf"\g<1>{value}", text)
    table.write_text(text)
    LEFT_OUT.write_text(json.dumps(dict(zip(REAL_SETS, others, strict=True)), indent=1) + "\n")


def left_out(name: str) -> Parameters:
    """The parameters that were fitted without this set."""
    fitted = json.loads(LEFT_OUT.read_text())
    return Parameters(**fitted[name]) if name in fitted else parameters.PARAMETERS


def _parameters(place: np.ndarray) -> Parameters:
    return Parameters(*np.exp(_GUESS + _FACTOR * place).tolist())


def _points(mapper: Mapper, places: np.ndarray) -> np.ndarray:
    """For each place: rows of each test's error, the logarithm of its bar, its weight and set."""
    fitted = [case for name in reversed(FITTED) for case in cases(name)]  # The longest go first.
    return np.concatenate(list(mapper(partial(_case_points, places), fitted)), axis=2)


def _case_points(places: np.ndarray, case: Case) -> np.ndarray:
    own, observed, points = evidence(case), {}, []

    def observer(ageing, cells, days):
        """This stage takes most of the time, and depends on the two lives alone."""
        if (lives := (ageing.by.calendar_life_years, ageing.by.cycle_life)) not in observed:
            observed[lives] = observe(ageing, cells, days)
        return observed[lives][0].copy(), observed[lives][1]

    # A set with many views counts for more than one with a single view, but not in proportion.
    weight = len(cases(case.name)) ** -0.3 / len(own.truths)
    for by in map(_parameters, places):
        anchored = learn_ageing(own.model, own.spec, own.days, by, observer)[1].anchored
        ah, columns = np.exp(anchored["usable"]), []
        for cell in own.errors(ah, ah * anchored["usable_std"]):
            error, std = cell[:, :: cell.shape[1] // TESTS_PER_CELL + 1]
            each = np.outer([weight / len(error), FITTED.index(case.name)], np.ones(len(error)))
            columns.append([error, np.log(std), *each])
        points.append(np.concatenate(columns, axis=1))
    return np.array(points)


def _weighted(points: np.ndarray, without: np.ndarray) -> np.ndarray:
    """With weights that sum to 1 for each fit, and are 0 on the set that it goes `without`."""
    points[:, 2] *= points[:, 3] != without[:, None]
    points[:, 2] /= points[:, 2].sum(axis=1, keepdims=True)
    return points


def _loss(place: np.ndarray, points: np.ndarray) -> float:
    return float(points[2] @ crps(points[0], np.exp(points[1]))[0] + SHRINKAGE * place @ place)


def _best_step(
    slopes: np.ndarray, place: np.ndarray, points: np.ndarray, radius: float
) -> np.ndarray:
    def loss(step: np.ndarray) -> tuple[float, np.ndarray]:
        error, log_std = points[:2] + np.tensordot(step, slopes, 1)
        scores, *by = crps(error, np.exp(log_std))
        moved = place + step
        gradient = np.tensordot(slopes, np.array(by) * points[2], 2) + 2 * SHRINKAGE * moved
        return points[2] @ scores + SHRINKAGE * moved @ moved, gradient

    return place + minimize(loss, 0 * place, jac=True, bounds=[(-radius, radius)] * len(place)).x
