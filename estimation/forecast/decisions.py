"""What follows from an outlook: when cells will wear out, and each warranty's status."""

import numpy as np
from scipy.special import ndtr

from fleetgauge.estimation.forecast.outlook import HORIZON_DAYS, INTERVAL_SIGMAS, Outlook
from fleetgauge.estimation.telemetry import DAYS_PER_MONTH, Flags, Floats

CLAIM_DUE, AT_RISK = 0.95, 0.5  # The probabilities from which a cell has these statuses.


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def end_of_life(outlook: Outlook, floor: float) -> tuple[dict[str, Floats], np.ndarray]:
    """Each cell's figures, or the reason that it has none. Dates count from its last day."""
    days, earliest, latest = outlook.days_until(floor)
    reason = np.select(
        [outlook.level <= floor, days > HORIZON_DAYS],
        ["already at the end of life", "over 30 years away at this pace"],
        outlook.reason.astype(str),
    )
    figures = {
        "end_of_life_date": days,
        "earliest_date": earliest,
        "latest_date": np.minimum(latest, HORIZON_DAYS),
        "fade_per_month": DAYS_PER_MONTH * (outlook.level - floor) / days,
        "siblings": outlook.siblings,
    }
    return {name: np.where(reason == "", own, np.nan) for name, own in figures.items()}, reason


def replacements(outlook: Outlook, floor: float, ahead: Floats) -> dict[str, Floats | int]:
    """The cells under `floor` by the end of each period, which is `ahead` of each cell in days.

    A cell with no forecast counts by its chance of being under it already.
    """
    known, due = outlook.reason == "", np.nan_to_num(outlook.under_now(floor))

    def cumulative(shared: float) -> Floats:
        now = np.nan_to_num(outlook.under_now(floor, shared))
        later = outlook[known].under_within(floor, ahead[known], shared)
        chances = np.maximum.accumulate(np.maximum(later, now[known, None]), axis=1)
        return chances.sum(axis=0) + now[~known].sum()

    # To the error that all cells share, add the scatter of a count of independent chances.
    expected, low, high = cumulative(0), cumulative(-INTERVAL_SIGMAS), cumulative(INTERVAL_SIGMAS)
    scatter = INTERVAL_SIGMAS * np.sqrt(np.maximum(expected * (1 - expected / len(due)), 0) / 2)
    return {
        "expected_cells": np.maximum(np.diff(expected, prepend=0), 0),
        "already_due_cells": np.r_[due.sum(), np.zeros(len(expected) - 1)],
        "cumulative_cells": expected,
        "cumulative_low": np.maximum(expected - np.hypot(expected - low, scatter), 0),
        "cumulative_high": np.minimum(expected + np.hypot(high - expected, scatter), len(due)),
        "unforecast_cells": int((~known & (due < 0.5)).sum()),
    }


def warranty_status(
    outlook: Outlook, floor: float, days_left: Floats, at_end: tuple[Floats, Floats], undated: Flags
) -> tuple[np.ndarray, Floats, Floats]:
    """Each cell's status, and the probabilities that it is under `floor` now and by the end.

    `at_end` is the level and its error when a term ended. An `undated` term has no sure start.
    """
    now, expired = outlook.under_now(floor), days_left < 0
    ahead = np.maximum(outlook.under_within(floor, days_left[:, None])[:, 0], now)
    with np.errstate(divide="ignore", invalid="ignore"):
        then = ndtr((floor - at_end[0]) / at_end[1])
    # A cell that is surely under the floor needs no forecast.
    by_end = np.select([expired, np.isnan(ahead) & (now >= CLAIM_DUE)], [then, now], ahead)
    by_end = np.where(undated, np.nan, by_end)
    statuses = {
        "claim_due": (np.where(expired, then, now) >= CLAIM_DUE) & ~undated,
        "expired": expired & ~undated,
        "at_risk": np.fmax(by_end, now) >= AT_RISK,
        "on_track": by_end < AT_RISK,
    }
    return np.select(list(statuses.values()), list(statuses), "unknown"), now, by_end
