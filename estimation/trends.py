"""What alerts are raised on: the recent course of each cell, and its leak against its pack."""

import numpy as np

from fleetgauge.estimation.groups import Groups
from fleetgauge.estimation.telemetry import DAYS_PER_MONTH, Floats

LEAST_OWN_STD = 0.002  # No trend is trusted to finer than this share of the rated capacity.
# The recent part of a history is its last quarter, and two weeks at least.
RECENT_SHARE, LEAST_RECENT_DAYS = 0.25, 14
# Resistance is compared between the first and the last so many days.
FIRST_DAYS, LAST_DAYS = 7, 3
LEAST_LEAK_DAYS = 4


@np.errstate(divide="ignore", invalid="ignore")
def fade_trends(
    cells: Groups,
    *,
    day: Floats,
    first_day: Floats,
    last_day: Floats,
    measured_days: Floats,
    soh: Floats,
    own_std: Floats,
    resistance_ohm: Floats,
    resistance_std_ohm: Floats,
) -> dict[str, Floats]:
    """Lines through each cell's measured periods. A fade is the SOH lost in a month."""
    first, newest = cells.least(day), cells.most(day)
    recent_span = np.maximum(LEAST_RECENT_DAYS, RECENT_SHARE * (newest - first))
    recent = day >= cells.each(newest - recent_span)
    history_days = cells.most(last_day) - cells.least(first_day)
    usual_std = np.fmax(cells.mean(own_std, measured_days), LEAST_OWN_STD)
    # A knee widens the error bar, which must not hide the knee.
    least_std = np.fmax(cells.least(own_std), LEAST_OWN_STD)
    first_ohm = cells.mean(resistance_ohm, measured_days * (day < cells.each(first) + FIRST_DAYS))
    last_ohm = cells.mean(resistance_ohm, day > cells.each(newest) - LAST_DAYS)
    return {
        "last_day": cells.most(last_day),
        "history_days": history_days,
        "own_std": usual_std,
        "fade": -DAYS_PER_MONTH * cells.slope(soh, day, measured_days),
        # Most of a fade's error is a factor that all cells of the type share.
        "fade_std": DAYS_PER_MONTH * np.sqrt(2) * (least_std + usual_std / 4) / history_days,
        "recent_fade": -DAYS_PER_MONTH * cells.slope(soh, day, measured_days * recent),
        # Over so short a span, half of the variance is common to both ends.
        "recent_std": DAYS_PER_MONTH * least_std / (newest - cells.least(day, recent)),
        "earlier_fade": -DAYS_PER_MONTH * cells.slope(soh, day, measured_days * ~recent),
        "earlier_days": cells.most(day, ~recent) - first,
        "first_ohm": first_ohm,
        "last_ohm": last_ohm,
        "rise": last_ohm / first_ohm - 1,
        "rise_std": np.sqrt(2) * cells.mean(resistance_std_ohm, measured_days) / first_ohm,
    }


@np.errstate(divide="ignore", invalid="ignore")
def pack_leaks(
    cells: Groups,
    *,
    type_number: Floats,
    day: Floats,
    logged_h: Floats,
    soc_std: Floats,
    missing_apart: Floats,
    taken_apart: Floats,
) -> dict[str, Floats]:
    """The share of its charge that a cell loses in a day beyond the rest of its pack.

    In series all cells get the same charge, so the charge that each lacks to be full moves alike,
    whatever its capacity. A leaking cell falls behind: `fall`. Where something keeps topping it up,
    it takes in more than the others: `surplus`. Current sensors' offsets look the same, so the
    scatter of `surplus` over the cell type counts as its error. Each type's cells stand together.
    """
    days, known = cells.total(np.isfinite(day)), np.isfinite(missing_apart)
    fall = cells.slope(missing_apart, day)
    along = np.where(known, day - cells.each(cells.mean(day, known)), np.nan)
    misfit = missing_apart - cells.each(cells.mean(missing_apart)) - cells.each(fall) * along
    by_misfit = np.sqrt(cells.total(misfit**2) / cells.total(along**2) / (days - 2))
    by_ends = np.sqrt(2) * cells.mean(soc_std) / (cells.most(day) - cells.least(day))
    daily = 24 * taken_apart / np.fmax(logged_h, 1)
    surplus, types = cells.median(daily), Groups(type_number[cells.starts].astype(int))
    noise = cells.scatter(daily) / np.sqrt(days)
    return {
        "last_day": cells.most(day),
        "behind": cells.most(missing_apart, day == cells.each(cells.most(day, known))),
        "fall": fall,
        "fall_std": np.fmax(by_misfit, by_ends),
        "surplus": surplus,
        "surplus_std": np.hypot(noise, types.each(types.scatter(surplus))),
    }
