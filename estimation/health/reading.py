"""Stage 2: what the features say of each state's fade, and of where the cell began."""

import numpy as np

from fleetgauge.estimation.health.ageing import Ageing
from fleetgauge.estimation.health.changes import MOST_OVER_NEW, is_mirrored
from fleetgauge.estimation.health.days import in_turns
from fleetgauge.estimation.health.fade import (
    SMALL_FADE,
    Change,
    log_likelihood,
    log_prior,
    sign_errors,
    summary,
)
from fleetgauge.estimation.health.features import (
    COUNT,
    DROPS,
    FIT,
    RESISTANCE,
    SHALLOW,
    STEADY,
    TEMPERATURE,
)
from fleetgauge.estimation.telemetry import Floats, Integers

SEASON_DAYS = 120
SETTLING_DAYS = 10  # A cell's start is judged by this many days of use.
UNKNOWN_AGE_STD = 0.03  # How far a cell of unknown age may have begun from its siblings.
DROP_PER_KELVIN = 0.01  # What a model's dependence on temperature may miss.
_ROWS_AT_ONCE = 500


def read_fade(ageing: Ageing, history: np.ndarray) -> tuple[Floats, Floats]:
    """The fade since the first day, and its error."""
    by, out = ageing.by, np.empty((2, len(history)))
    for rows in _chunks(len(history)):
        errors = sign_errors(ageing.response, change_since_first(history[rows]), 1.0, by)
        out[:, rows] = summary(fade_prior(ageing, history[rows]) + log_likelihood(*errors))
    return out[0], np.hypot(out[1], by.unseen_error * ageing.untaught * out[0])


def without_seasons(history: np.ndarray, life: Integers, fade: Floats, std: Floats) -> Floats:
    """The fade at its mean ratio to the expected one over the last months, if that is near.

    Everyday use changes with the seasons, and the signs change with it. A steady load has none.
    """
    sums = history["recent"][np.searchsorted(life, np.unique(life))]
    today = np.c_[fade, history["expected"]]
    for rows in in_turns(life):
        history["recent"][rows] = (1 - 1 / SEASON_DAYS) * sums[life[rows]] + today[rows]
        sums[life[rows]] = history["recent"][rows]
    usual = history["expected"] * history["recent"][:, 0] / history["recent"][:, 1]
    weight = np.clip((history["day"] - history["first_day"]) / SEASON_DAYS - 0.5, 0, 1)
    weight *= 1 - history["means"]["latest"][:, STEADY]
    return fade + weight * np.clip(usual - fade, -std, std)


def fade_prior(ageing: Ageing, cells: np.ndarray) -> Floats:
    """What age and use alone say of the fade since the first day."""
    before, since = cells["expected_before"], cells["expected"]
    sway = ageing.by.sway * np.sqrt(since / (since + SMALL_FADE / 2))
    pace = ageing.tested_pace
    # On a day with no log the cell may have been parked, or used far harder than it ever was seen.
    unlogged = 1 - cells["means"]["days"].max(axis=1) / (cells["day"] - cells["first_day"] + 1)
    spread = pace.spread * (1 + ageing.untaught * unlogged)
    return log_prior(pace.between(before, before + since), spread, sway)


def change_since_first(cells: np.ndarray) -> Change:
    """The latest means less the first."""
    means = cells["means"]
    # A feature that came late or is stale has seen only this share of the fade.
    share = (means["latest_at"] - means["first_at"]) / cells["expected"][:, None]
    noise = means["noise"] * sum(1 / np.maximum(means[n], 1) for n in ("first_n", "latest_n"))
    first = np.where(means["first_n"] > 0, means["first"], np.nan)
    return _change(first, means["latest"], noise, share.clip(0, 1))


def read_start(ageing: Ageing, cells: np.ndarray) -> Floats:
    """Rows of `start`, `start_std` and `start_gain`, from the first means less the references'."""
    by, out = ageing.by, np.empty((len(cells), 3))
    for rows in _chunks(len(cells)):
        own, first = cells[rows], first_features(cells[rows])
        reference = np.full(first.shape, np.nan)
        for tag, features in ageing.references.items():
            reference[own["model"] == tag] = features
        noise = own["means"]["noise"] / np.maximum(own["means"]["first_n"], 1)
        noise += 2 * ageing.reference_scatter**2 * (np.arange(COUNT) != FIT)
        noise[:, FIT] += by.cell_size_std**2
        change = _change(reference, first, noise, np.ones(first.shape))

        older = ageing.pace.between(ageing.reference_expected, own["expected_before"])
        alike = by.sibling_pace_spread * ageing.pace.between(0.0, ageing.reference_expected)
        floor = np.hypot(np.hypot(alike, by.sway / 2), UNKNOWN_AGE_STD * np.isnan(own["age_days"]))
        errors = sign_errors(ageing.response, change, by.between_cells, by)
        fade, std = summary(log_prior(older, ageing.pace.spread, floor) + log_likelihood(*errors))

        # What the fit shows beyond that fade is the cell's size, as far as the fit can be trusted.
        fit, resistance = change.features[:, FIT], change.features[:, RESISTANCE]
        doubt = (by.sign_spread * fade) ** 2 + (3 * by.fit_floor * change.steady) ** 2
        gain = change.share[:, FIT] * by.cell_size_std**2 / (1.25 * noise[:, FIT] + doubt)
        size = np.clip(gain * (fit + fade), -3 * by.cell_size_std, 3 * by.cell_size_std)
        suspect = (is_mirrored(fit, resistance, 1.5) & (change.steady < 0.5)) | (
            fit > MOST_OVER_NEW
        )
        out[rows] = np.c_[
            fade - size, np.hypot(std, by.cell_size_std * np.sqrt(1 - gain)), suspect * fit
        ]
    return out


def first_features(cells: np.ndarray) -> Floats:
    """Each cell's first means; NaN for features that it did not show before it had aged."""
    means = cells["means"]
    return np.where(
        (means["first_n"] > 0) & (means["first_at"] < SMALL_FADE), means["first"], np.nan
    )


def _change(before: Floats, after: Floats, noise: Floats, share: Floats) -> Change:
    apart = np.nan_to_num(after - before)
    drop_v = np.maximum(np.nan_to_num(before[:, DROPS]).max(axis=1), 0.02)
    by_current = np.abs(apart[:, DROPS]).max(axis=1) / drop_v / 2
    other_load = np.hypot(by_current, DROP_PER_KELVIN * apart[:, TEMPERATURE])
    shallow, steady = np.nan_to_num(np.fmax(before, after)[:, [SHALLOW, STEADY]]).T
    return Change(apart, noise, share * np.isfinite(after - before), shallow, steady, other_load)


def _chunks(count: int) -> list[slice]:
    return [slice(first, first + _ROWS_AT_ONCE) for first in range(0, count, _ROWS_AT_ONCE)]
