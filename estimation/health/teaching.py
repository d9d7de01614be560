"""What tested cells show of their type: its pace, and its signs at each fade."""

from dataclasses import replace

import numpy as np

from fleetgauge.estimation.cell_model import hat_weights
from fleetgauge.estimation.health.ageing import EXPECTED_FADES, Ageing, Pace
from fleetgauge.estimation.health.features import COUNT
from fleetgauge.estimation.health.signs import FADES, Response, aligned
from fleetgauge.estimation.health.tracking import Track
from fleetgauge.estimation.parameters import Parameters
from fleetgauge.estimation.telemetry import Floats, Integers

TELLING_FADE = 0.03  # A tested cell's weight is a half once it has lost this much.
PRIOR_CELLS = 0.15  # What is typical weighs as much as this many tested cells.


def taught(ageing: Ageing, own: Track, tested: list[Integers]) -> Ageing:
    """With the pace and the response of the lives that have tests on these rows."""
    by, typical, fade = ageing.by, ageing.response, -own.anchored["retained"]
    # A life counts as far as its ageing lies between its first and its last test.
    first, last = (own.history["expected"][[rows[at] for rows in tested]] for at in (0, -1))
    measured = (1 - first / last) ** 2
    ratios, weights = np.zeros((2, len(tested), COUNT, len(FADES)))
    for index, rows in enumerate(tested):
        means, expected = own.history["means"][rows], own.history["expected"][rows]
        # Each feature's change is set against the fade between the days of its two means.
        before, after = (
            np.interp(means[at], np.r_[0, expected], np.r_[0, fade[rows]])
            for at in ("first_at", "latest_at")
        )
        shown = (np.maximum(after - before, 0) * (means["first_n"] > 0))[:, :, None]
        near = shown / (1 + np.log((shown + 0.01) / (FADES + 0.01)) ** 2) ** 3
        change = aligned(means["latest"] - means["first"])[:, :, None]
        knots = hat_weights(shown.ravel(), FADES).reshape(near.shape)
        usual = (knots * typical.changes).sum(axis=2, keepdims=True)
        ratios[index] = (near * change).sum(axis=0) / ((near * usual).sum(axis=0) + 1e-12)
        # Tests say little of the signs at over twice the fade that they reached.
        reached = shown.max(axis=0) + 1e-9
        weights[index] = measured[index] / (1 + (TELLING_FADE / reached) ** 2)
        weights[index] /= 1 + (FADES / (2 * reached)) ** 4
    trust = 1 - PRIOR_CELLS / (weights.sum(axis=0) + PRIOR_CELLS)
    changes = (trust * _middle(ratios, weights) + 1 - trust) * typical.changes
    return replace(
        ageing,
        response=Response(changes, typical.unit, trust[:, 0]),
        tested_pace=pace_of(by, own, tested, measured, by.sibling_pace_spread),
        teachers=float(weights.sum(axis=0).max()),
    )


def pace_of(
    by: Parameters, own: Track, lives: list[Integers], measured: Floats, spread: float
) -> Pace:
    """From the middle of these lives' rates between each two of `EXPECTED_FADES`.

    `spread` is what one life leaves in doubt. With more, their own scatter counts too.
    """
    curves = [(own.history[rows], -own.anchored["retained"][rows]) for rows in lives]
    rates, weights = np.zeros((2, len(lives), len(EXPECTED_FADES) - 1))
    for index, (cells, fade) in enumerate(curves):
        expected = cells["expected_before"][-1] + cells["expected"]
        # Outside a life, the rate is that of its nearest third, and counts for little.
        ends, third = np.clip(EXPECTED_FADES, expected[0], expected[-1]), np.ptp(expected) / 3
        inside = np.diff(ends) > 0
        low = np.where(inside, ends[:-1], np.minimum(ends[:-1], expected[-1] - third))
        high = np.where(inside, ends[1:], np.maximum(ends[1:], expected[0] + third))
        lost = np.interp(high, expected, fade) - np.interp(low, expected, fade)
        rates[index] = lost / np.maximum(high - low, 1e-9)
        # A log that is a small part of a life says little of the rest.
        rates[index] += ~inside * (1 - rates[index]) * max(1 - 6 * third / expected[-1], 0)
        shown = max(np.ptp(fade), 3 * third) ** 2
        weights[index] = measured[index] * shown / (shown + (TELLING_FADE / 3) ** 2)
        weights[index, ~inside] /= 10
    count = weights.max(axis=1).sum()
    trust = count / (count + PRIOR_CELLS)
    rate = 1 + (1 - (1 - trust) ** 2) * (_middle(rates, weights) - 1)
    pace = Pace(np.r_[0.0, np.cumsum(rate * np.diff(EXPECTED_FADES))], 0.0)

    apart = []
    for cells, fade in curves:
        usual = pace.between(cells["expected_before"], cells["expected_before"] + cells["expected"])
        apart.append(np.mean(np.diff(np.arcsinh(np.c_[fade, usual] / TELLING_FADE)) ** 2))
    variance = (spread**2 + 2 * max(count - 1, 0) * np.median(apart)) / max(count, 1)
    return replace(pace, spread=float(np.sqrt(trust * variance + (1 - trust) * by.pace_spread**2)))


def _middle(values: Floats, weights: Floats) -> Floats:
    """The weighted mean of the middle half along the first axis, which no one row moves far."""
    order = values.argsort(axis=0)
    values, weights = (np.take_along_axis(own, order, 0) for own in (values, weights))
    upper = np.cumsum(weights, axis=0) / np.maximum(weights.sum(axis=0), 1e-12)
    return 2 * (np.diff(upper.clip(0.25, 0.75), axis=0, prepend=0.25) * values).sum(axis=0)
