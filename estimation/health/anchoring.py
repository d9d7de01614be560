"""Stage 3: correct what the features say by the cell's own capacity tests.

    usable capacity = first capacity - fade + factor x fade's error + walk

A Kalman filter follows the three unknowns from test to test. A day uses the tests before it and
the next one, so a test corrects the days since the last and leaves no step.
"""

from typing import NamedTuple

import numpy as np

from fleetgauge.estimation.health.days import Days, in_turns
from fleetgauge.estimation.parameters import Parameters
from fleetgauge.estimation.telemetry import Floats, Integers

FIRST, FACTOR, WALK = range(3)
PERSISTENCE = 0.5  # Of the variance of a fade's error, the share that is one constant factor.
DISPUTED_SIGMAS = 3.0  # A test this far from its estimate is believed outright.

ANCHORED = np.dtype([(name, "f8") for name in ("usable", "usable_std", "retained", "retained_std")])
_TEST = np.dtype(
    [("errors", "f8", 3), ("covariance", "f8", (3, 3))]
    + [(name, "f8") for name in ("walk", "surprise", "variance", "since")]
)
"""The filter before a test, the variance that the walk added since, and the test's surprise."""
_KEPT = [
    "test_day",
    "test_expected",
    "test_cycles",
    "referenced",
    "disputed",
    "scatter",
    "errors",
    "covariance",
]


class Untested(NamedTuple):
    """Each day's capacity at the cell's start and its fade since then, by the features alone."""

    first: Floats
    first_std: Floats
    fade: Floats
    fade_std: Floats


def anchor(
    by: Parameters,
    history: np.ndarray,
    days: Days,
    life: Integers,
    seen: np.ndarray,
    untested: Untested,
) -> np.ndarray:
    """An `ANCHORED` record for each day. Notes each test in the states of `history` from it on."""
    slopes = np.column_stack([np.ones(len(days)), untested.fade_std, np.ones(len(days))])
    rows, tests = np.flatnonzero(np.isfinite(seen["test"])), np.zeros(len(days), _TEST)
    lives = history[np.searchsorted(life, np.unique(life))]
    for turn in in_turns(life[rows]):
        at, cells = rows[turn], lives[life[rows[turn]]]
        tests[at] = _before(
            by, cells, history["expected"][at], Untested(*(v[at] for v in untested))
        )
        tests[at] = _take_test(cells, tests[at], slopes[at], seen[at], untested.fade[at], days[at])
        cells["test_expected"], cells["test_cycles"] = (
            history["expected"][at],
            history["cycles"][at],
        )
        lives[life[at]] = cells
        for name in _KEPT:
            history[name][at] = cells[name]
    last, following = _nearest_tests(life, rows)
    for name in _KEPT:
        history[name][last >= 0] = history[name][last[last >= 0]]

    own = _before(by, history, history["expected"], untested)
    ahead, test = following >= 0, tests[following]
    done = (history["expected"] - test["since"]) / (history["expected"][following] - test["since"])
    walk = np.where(ahead, test["walk"] * done, own["walk"])
    errors = np.where(ahead[:, None], test["errors"], own["errors"])
    covariance = np.where(ahead[:, None, None], test["covariance"], own["covariance"])
    weight, out = ahead / np.where(ahead, test["variance"], 1.0), np.zeros(len(days), ANCHORED)
    sway = (
        np.isnan(seen["test"]) * np.minimum(by.sway, untested.fade_std) ** 2 * ((last >= 0) | ahead)
    )
    for name, along in (("usable", slopes), ("retained", slopes * [0, 1, 1])):
        spread = np.einsum("nij,nj->ni", covariance, along)
        shared = (spread * slopes[following]).sum(axis=1) + walk
        out[name] = (
            (along * errors).sum(axis=1) - untested.fade + shared * weight * test["surprise"]
        )
        variance = (spread * along).sum(axis=1) + walk - shared**2 * weight
        out[f"{name}_std"] = np.sqrt(np.maximum(variance, 0.0) + history["scatter"] + sway)
    # A cell's tests share their errors, so the estimate is never better than one of them.
    out["usable_std"] = np.maximum(out["usable_std"], seen["test_std"])
    return out


def _before(by: Parameters, cells: np.ndarray, expected: Floats, untested: Untested) -> np.ndarray:
    """The filter of each cell as its last test left it, and the walk from there to `expected`."""
    out, first = np.zeros(len(cells), _TEST), np.isnan(cells["test_day"])
    out["errors"], out["covariance"] = cells["errors"], cells["covariance"]
    out["errors"][first, FIRST] = untested.first[first]
    out["covariance"][first, FIRST, FIRST] = untested.first_std[first] ** 2
    out["covariance"][first, FACTOR, FACTOR] = PERSISTENCE
    out["since"] = cells["test_expected"]
    out["walk"] = (1 - PERSISTENCE) * untested.fade_std**2 * (1 - out["since"] / expected)
    out["walk"] += ~first * (by.sway / 2) ** 2
    return out


def _take_test(
    cells: np.ndarray, test: np.ndarray, slopes: Floats, seen: np.ndarray, fade: Floats, today: Days
) -> np.ndarray:
    first = np.isnan(cells["test_day"])
    test["surprise"] = seen["test"] + fade - (slopes * test["errors"]).sum(axis=1)
    test["variance"] = np.einsum("ni,nij,nj->n", slopes, test["covariance"], slopes)
    test["variance"] += test["walk"] + seen["test_std"] ** 2
    # A first test that disputes the estimate corrects the start, and a later one the fade since.
    extra = test["surprise"] ** 2 * (test["surprise"] ** 2 > DISPUTED_SIGMAS**2 * test["variance"])
    test["covariance"][:, FIRST, FIRST] += first * extra
    test["walk"] += ~first * extra
    test["variance"] += extra

    covariance = test["covariance"].copy()
    covariance[:, WALK, WALK] += test["walk"]
    spread = np.einsum("nij,nj->ni", covariance, slopes)
    gain = spread / test["variance"][:, None]
    cells["errors"] = test["errors"] + gain * test["surprise"][:, None]
    cells["covariance"] = covariance - gain[:, :, None] * spread[:, None]
    # A cell's capacity differs from cycle to cycle, so a day's figure is only as sure as that.
    often = today.day - cells["test_day"] <= 2
    cells["scatter"] += (
        often * 0.15 * (np.minimum(test["surprise"] ** 2, 0.02**2) / 2 - cells["scatter"])
    )
    cells["test_day"], cells["referenced"] = today.day, np.isfinite(today.reference)
    cells["disputed"] = test["surprise"] * (extra > 0)
    return test


def _nearest_tests(life: Integers, rows: Integers) -> tuple[Integers, Integers]:
    """For each day, the row of its life's last test up to it and of the next from it on, or -1."""
    padded, days = np.r_[rows, -1], np.arange(len(life))
    nearest = padded[np.searchsorted(rows, days, "right") - 1], padded[np.searchsorted(rows, days)]
    last, following = (np.where(life[own] == life, own, -1) for own in nearest)
    return last, following
