"""Forecast the cells of one type.

A cell's own forecast carries its pace on: wait = loss / pace. Each older sibling that passed the
cell's present level offers another: the wait that the sibling really had, scaled by the ratio of
the two paces. That is how a knee reaches a cell which has yet to show one. The logarithms of
these waits are averaged, with more weight on siblings of like pace and use.
"""

import numpy as np

from fleetgauge.estimation.forecast.lives import Waits
from fleetgauge.estimation.forecast.outlook import LOSSES, Outlook
from fleetgauge.estimation.forecast.pace import (
    PACE_SCATTER,
    TYPE_SCATTER,
    Histories,
    Pace,
    fit_pace,
    learn_clock,
    pooled,
)
from fleetgauge.estimation.forecast.siblings import Sequels, Siblings
from fleetgauge.estimation.telemetry import Flags, Floats

# The error of a cell's own forecast, in log wait, when it looks as far ahead as it has seen. It
# grows by the second figure for each factor of e by which the coming loss exceeds the past one.
OWN_SPREAD, SPREAD_PER_REACH = 0.35, 0.15
LEAST_SPREAD, SURE_SIGMAS = 0.1, 3.0
LIKENESS = 0.25  # A sibling that differs so much in log pace or log rate of use has weight 0.6.
# A cell's own forecast weighs as much as so many siblings, in the mean and in the spread.
OWN_WEIGHT, OWN_SPREAD_WEIGHT = 0.25, 1.5
LEAST_SIBLINGS = 1.5  # For a cell whose own pace is not known yet.
LEVEL_STEP = 0.005  # Cells so close in level share one look at the siblings.
# Siblings are counted by how much they have shown of this further loss.
_COUNTED = int(np.searchsorted(LOSSES, 0.05))


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def forecast(
    cells: Histories,
    long_enough: Flags,
    too_short: str,
    by_life: Waits | None = None,
) -> Outlook:
    """A cell's own pace needs a history that is `long_enough`. `too_short` says so to the user.

    `by_life` serves the cells that show no pace, and those whose log is under half of their life,
    unless its trend is beyond doubt.
    """
    clock = learn_clock(cells)
    age, rate = clock.ages(cells), clock.rates(cells)
    pace = fit_pace(age, cells.level, cells.weight, cells.own_std)
    log_pace, noise = pooled(pace, long_enough)
    has_pace = np.isfinite(noise)
    trust = TYPE_SCATTER**2 / (TYPE_SCATTER**2 + noise)
    past_loss = np.where(has_pace, np.exp(log_pace) * age[:, -1], LOSSES[_COUNTED])
    own_spread = OWN_SPREAD + SPREAD_PER_REACH * np.maximum(np.log(LOSSES / past_loss[:, None]), 0)

    log_age, variance = np.full((2, len(age), len(LOSSES)), np.nan)
    support, siblings = np.zeros(len(age)), Siblings(cells[long_enough], clock)
    steps = np.round(cells.level_now / LEVEL_STEP)
    for step in np.unique(steps[~np.isnan(steps)]):
        at = np.flatnonzero(steps == step)
        sequels = siblings.after(step * LEVEL_STEP, LOSSES)
        log_age[at], variance[at], support[at] = _blend(
            sequels, log_pace[at], np.log(rate[at]), trust[at], own_spread[at]
        )
    variance += (TYPE_SCATTER**2 * (1 - trust))[:, None]

    known = has_pace | ((support >= LEAST_SIBLINGS) & ~_too_slow(pace, log_age))
    log_days = np.maximum.accumulate(log_age, axis=1) - np.log(rate)[:, None]
    spread = np.sqrt(variance + LEAST_SPREAD**2)
    if by_life is not None:
        own = known & ((by_life.logged_share > 0.5) | (pace.overall > SURE_SIGMAS * pace.std))
        # Ageing mostly slows. So the vaguer a steady pace is, the more the life's shape counts.
        steady = ~(pace.coming > np.exp(PACE_SCATTER) * np.abs(pace.overall))
        vague = steady * noise**2 / (noise**2 + PACE_SCATTER**4)
        log_days += np.nan_to_num(vague[:, None] * (by_life.log_days - log_days))
        log_days, spread = np.where(own[:, None], (log_days, spread), by_life[:2])
        known = own | np.isfinite(by_life.log_days[:, 0])
    reasons = {
        "no day's data has measured the capacity": np.isnan(cells.level_now),
        too_short: ~known & ~long_enough,
        "no fade beyond the error bar yet": ~known,
    }
    reason = np.select(list(reasons.values()), list(reasons), "").astype(object)
    blank = np.where(reason == "", 0.0, np.nan)[:, None]
    return Outlook(
        cells.level_now, cells.level_std, log_days + blank, spread + blank, support, reason
    )


def _blend(
    sequels: Sequels, log_pace: Floats, log_rate: Floats, trust: Floats, own_spread: Floats
) -> tuple[Floats, Floats, Floats]:
    """The mean and variance of the log age to each loss, and the weight of the siblings."""
    slower = trust[:, None] * (sequels.log_pace - log_pace[:, None])
    likeness = np.exp(-(slower**2 + (sequels.log_rate - log_rate[:, None]) ** 2) / 2 / LIKENESS**2)

    # Sibling j offers log_age[j] + slower[j]. These are the weighted sums of its powers.
    counts, waits = sequels.weight, sequels.log_age
    weight = likeness @ counts + 1e-12
    mean = (likeness @ (counts * waits) + (likeness * slower) @ counts) / weight
    square = likeness @ (counts * waits**2) + 2 * (likeness * slower) @ (counts * waits)
    square = (square + (likeness * slower**2) @ counts) / weight
    # However many siblings there are, they cannot speak for a time that none has lived through.
    reach = likeness @ (counts * sequels.seen) / weight

    own = np.where(trust[:, None] > 0, np.log(LOSSES) - log_pace[:, None], mean)
    blended = own + reach * weight / (weight + OWN_WEIGHT) * (mean - own)
    scatter = np.maximum(square - mean**2, 0) + (mean - blended) ** 2
    shown = reach * weight / (weight + OWN_SPREAD_WEIGHT)
    return blended, shown * scatter + (1 - shown) * own_spread**2, weight[:, _COUNTED]


def _too_slow(pace: Pace, log_age: Floats) -> Flags:
    """Whether a cell's own history rules out the pace of its siblings."""
    return (
        LOSSES[_COUNTED] / np.exp(log_age[:, _COUNTED]) > np.maximum(pace.overall, 0) + 2 * pace.std
    )
