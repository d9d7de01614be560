"""The fade that the signs of ageing show, by Bayes' rule on a grid of fades f.

    asinh(f / SMALL_FADE)  ~  t(asinh(expected / SMALL_FADE), pace spread)
    log(sign + floor)      ~  t(log(response(f) + floor), sign spread)

So each is known to a factor while it is large, and to its floor while it is small. The errors are
the same on every day, and no number of days averages them away.
"""

from typing import NamedTuple

import numpy as np

from fleetgauge.estimation.cell_model import hat_weights
from fleetgauge.estimation.health.signs import BY_FIT, FADES, GROUPS, SIGNED, Response, aligned
from fleetgauge.estimation.level import DEGREES_OF_FREEDOM, log_student
from fleetgauge.estimation.parameters import Parameters
from fleetgauge.estimation.telemetry import Floats

SMALL_FADE = 0.02
PRIOR_DEGREES = 2.0  # A few cells of any fleet age far faster than the rest.
WHOLE_SHARE = 0.7  # A feature that has seen this share of the fade counts in full.
_STEPS = np.arange(-3.5, 4.6, 0.07)
GRID = SMALL_FADE * np.sinh(_STEPS)
_TO_GRID = hat_weights(np.abs(GRID), FADES).T
# For each sign: its spread over the usual one, and how far a change of the resistive drop moves it.
_SPREADS = np.array([1, 1, 1, 1, 1, 2, 2])
_BY_LOAD = np.array([0.06, 0.06, 0.1, 0.1, 0.03, 0.3, 0])


class Change(NamedTuple):
    """Rows of changed features, the variance of their noise, and the `share` of the fade that
    each has seen: 0 for one that the cell has not shown.

    `shallow` and `steady` run from 0 to 1, and say how little the fit can see. `other_load` is the
    share by which current and temperature alone may have changed the resistive drop.
    """

    features: Floats
    noise: Floats
    share: Floats
    shallow: Floats
    steady: Floats
    other_load: Floats


def log_prior(expected: Floats, spread: Floats | float, floor: Floats) -> Floats:
    """For fades that are `expected` to within a factor of exp(spread), or to within `floor`."""
    width = np.hypot(spread * expected, floor) / np.hypot(expected, SMALL_FADE)
    apart = _STEPS - np.arcsinh(expected / SMALL_FADE)[:, None]
    return log_student((apart / width[:, None]) ** 2, degrees=PRIOR_DEGREES)


def sign_errors(
    response: Response, change: Change, floors: float, by: Parameters
) -> tuple[Floats, Floats]:
    """Each sign's error in sigmas at each fade, and how far the sign counts, from 0 to 1.

    A sign counts as far as its features are fresh. The floors are multiplied by `floors`, but
    for that of a fit under a changing load, which means the same in every cell.
    """
    weights, fresh = change.share**3, change.share**4
    total = (fresh * response.unit) @ GROUPS + 1e-12
    signs = (weights * aligned(change.features)) @ GROUPS / total
    noise = np.sqrt(2 / np.pi) * (weights * np.sqrt(change.noise)) @ GROUPS / total
    taught = (fresh * response.unit * response.taught) @ GROUPS / total
    expected = GROUPS.T * fresh[:, None] @ response.changes / total[:, :, None]
    seen_by_fit = 1 - change.shallow * (1 - by.fit_gain * (1 - change.steady / 2))
    expected[:, BY_FIT] *= (seen_by_fit ** (1 - taught[:, BY_FIT]))[:, None]
    expected = expected @ _TO_GRID * np.where(SIGNED[:, None], np.sign(GRID), 1.0)

    of_curve = np.repeat([by.voltage_floor_v, by.curve_floor], 2)
    floor = np.tile(
        np.r_[of_curve, by.fit_floor, by.resistance_floor, by.fit_floor], (len(signs), 1)
    )
    floor[:, :BY_FIT] *= 1 + (by.changing_load - 1) * (1 - change.steady[:, None])
    floor[:, BY_FIT] *= (1 + 3 * change.steady) / floors ** (1 - change.steady)
    floor = np.sqrt((floors * floor) ** 2 + noise**2 + np.outer(change.other_load, _BY_LOAD) ** 2)
    spread = by.sign_spread * _SPREADS * (1 - (1 - by.sibling_share) * taught)
    spread[:, BY_FIT] *= np.sqrt(0.02 + (change.shallow**2 + change.steady**2) / 2)

    # Noise adds to a size, as it did to the siblings'. A signed mean scatters about 0 by its floor.
    signs, floor, spread, added = (
        v[:, :, None] for v in (signs, floor, spread, noise**2 * (1 - taught))
    )
    sizes = np.log((signs**2 + floor**2) / (expected**2 + floor**2 + added)) / 2
    means = np.arcsinh(signs * spread / floor) - np.arcsinh(expected * spread / floor)
    errors = np.where(SIGNED[:, None], means, sizes) / spread
    fresh = np.minimum(change.share / WHOLE_SHARE, 1.0) ** 4
    shown = np.minimum(fresh @ GROUPS / np.minimum(GROUPS.sum(axis=0), 4), 1.0)
    # Steady charges alone cannot tell a smaller cell from a more resistive one.
    discharged = shown[:, [0, 2]].max(axis=1)
    shown[:, BY_FIT : BY_FIT + 2] *= (1 - change.steady * (1 - discharged))[:, None]
    return np.where(errors < 0, errors / by.hiding, errors), shown


def log_likelihood(errors: Floats, shown: Floats) -> Floats:
    """Half of each error's variance is common. A sign that no fade explains counts less."""
    unexplained = 2 * (errors**2).min(axis=2)
    counts = shown * np.minimum((DEGREES_OF_FREEDOM + 1) / (DEGREES_OF_FREEDOM + unexplained), 1)
    counts = counts[:, :, None]
    common = (counts * errors).sum(axis=1) ** 2 / (1 + counts.sum(axis=1))
    squares = 2 * ((counts * errors**2).sum(axis=1) - common)
    return log_student(squares, shown.sum(axis=1, keepdims=True))


def summary(log_posterior: Floats) -> tuple[Floats, Floats]:
    """Each row's middle fade, and the error of a normal density that deviates as much from it."""
    chances = np.exp(log_posterior - log_posterior.max(axis=-1, keepdims=True))
    chances /= chances.sum(axis=-1, keepdims=True)
    # The mean of the middle half is as robust as the median, and smooth on a grid.
    fade = 2 * np.diff(np.cumsum(chances, axis=-1).clip(0.25, 0.75), prepend=0.25) @ GRID
    return fade, np.sqrt(np.pi / 2) * (chances * np.abs(GRID - fade[..., None])).sum(axis=-1)
