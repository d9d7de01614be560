"""Stage 1: take each cell's days into its state, in order."""

from collections.abc import Callable

import numpy as np

from fleetgauge.estimation.chemistry import capacity_from_span
from fleetgauge.estimation.health.ageing import Ageing
from fleetgauge.estimation.health.changes import find_changes
from fleetgauge.estimation.health.clock import advance_clock
from fleetgauge.estimation.health.days import Days, in_turns
from fleetgauge.estimation.health.features import (
    FIT,
    LEAST_CYCLES,
    LEAST_DAY_SWING,
    day_features,
    rebase,
    update_means,
)
from fleetgauge.estimation.health.signs import GROUPS
from fleetgauge.estimation.health.state import STATE, new_cells

SEEN = np.dtype(
    [(name, "f8") for name in ("test", "test_std", "replaced", "replaced_day")]
    + [("measured", "?")]
)
"""What a day brought: its capacity test, the step of a replacement, and any sign of capacity."""

EMPTY_STD = 0.035  # A swing that tells the capacity this well has come near empty.
RATIO_DAYS = 5  # Over which the ratio of the two capacities is averaged.
EXCESS_DRIFT = 0.25  # Whole charges may part from discharges by this share of the fade.
BMS_MEMORY = 4.0  # The BMS's scale is averaged over this much swing of its SOC.

Observer = Callable[[Ageing, np.ndarray, Days], tuple[np.ndarray, np.ndarray]]


def observe(ageing: Ageing, cells: np.ndarray, days: Days) -> tuple[np.ndarray, np.ndarray]:
    """Advance the states `cells`. Gives the state after each day, and what it has `SEEN`."""
    history, seen = np.empty(len(days), STATE), np.zeros(len(days), SEEN)
    features = day_features(days.evidence)
    warmer_k = np.nan_to_num(days.evidence["temperature_c"] - ageing.model.reference_c)
    features -= warmer_k[:, None] * ageing.per_kelvin
    deep = capacity_from_span(ageing.spec, days.evidence["span"])[1] < EMPTY_STD
    for rows in in_turns(days.cell):
        own = cells[days.cell[rows]]
        seen[rows] = _take_day(ageing, own, days[rows], features[rows])
        own["deep_day"][deep[rows]] = days.day[rows][deep[rows]]
        history[rows] = cells[days.cell[rows]] = own
    return history, seen


def _take_day(ageing: Ageing, cells: np.ndarray, today: Days, features: np.ndarray) -> np.ndarray:
    seen, found = np.zeros(len(cells), SEEN), today.evidence
    cycles = np.nan_to_num(found["cycles"])
    # A reference test gives the true capacity, so a suspected gain no longer matters.
    settled = np.isfinite(today.reference) & ((cells["gain"] != 0) | (cells["voltage_gain"] != 0))
    cells["gain"][settled] = cells["voltage_gain"][settled] = 0.0
    cells["fit"][settled] = np.nan
    sound, seen["replaced"] = find_changes(cells, today, np.log(ageing.model.capacity_ah))
    seen["replaced_day"], replaced = cells["jump_day"], np.isfinite(seen["replaced"])
    if (new := replaced | np.isnan(cells["first_day"])).any():
        cells[replaced] = new_cells(int(replaced.sum()))
        cells["first_day"][new], cells["charge_excess"][new] = today.day[new], ageing.charge_excess
        age_days = np.where(replaced, 0.0, np.maximum(today.day - today.service_day, 0.0))
        cells["age_days"][new] = age_days[new]
    before = cells["expected"].copy()
    worn = advance_clock(ageing.spec, ageing.by, cells, today)

    tagged = np.isfinite(found["model"])
    rebase(cells["means"], settled | tagged & (found["model"] != cells["model"]))
    cells["model"][tagged] = found["model"][tagged]
    features[~sound] = np.nan
    update_means(cells["means"], features, cells["expected"], cells["expected"] - before, worn)
    cells["used_days"] += sound & (cycles > LEAST_CYCLES)
    ratio = np.minimum(found["usable"], 0.0) - cells["ratio"]
    cells["ratio"] += np.nan_to_num(ratio) * sound / np.clip(cells["used_days"], 1, RATIO_DAYS)

    swing = np.nan_to_num(found["bms_swing"]) * sound
    kept = np.exp(-swing / BMS_MEMORY)
    cells["bms_swing"] = kept * cells["bms_swing"] + swing
    cells["bms_ah"] = kept * cells["bms_ah"] + np.nan_to_num(found["bms_ah"]) * sound
    gain = swing / np.maximum(cells["bms_swing"], 1e-9)
    cells["bms_expected"] += gain * (cells["expected"] - cells["bms_expected"])

    # The day's test is a reference test, or a whole discharge, or else a whole charge.
    excess = found["charge_test"] - found["discharge_test"] - cells["charge_excess"]
    cells["charge_excess"] += sound * np.nan_to_num(excess) / 2
    np.copyto(cells["compared"], found["charge_test"], where=sound & np.isfinite(excess))
    stale = EXCESS_DRIFT * np.nan_to_num(cells["compared"] - found["charge_test"])
    charge_std = np.hypot(found["charge_test_std"], stale)
    for test, std, usable in (
        (found["charge_test"] - cells["charge_excess"], charge_std, sound),
        (found["discharge_test"], found["discharge_test_std"], sound),
        (today.reference, today.reference_std, True),
    ):
        given = usable & np.isfinite(test)
        seen["test"][given], seen["test_std"][given] = test[given], std[given]
    cells["vouched"] = np.maximum(cells["vouched"], np.isfinite(today.reference))
    tested = seen["test_std"] > 0
    seen["test"][~tested] = np.nan
    by_fit = np.isfinite(features[:, FIT])
    by_curve = np.isfinite(features[:, GROUPS.any(axis=1)]).sum(axis=1) > 4
    seen["measured"] = (
        tested | by_fit & (found["quality"] == 2) | by_curve & (found["pinned"] < 0.5)
    )
    cells["informed"] = np.maximum(
        cells["informed"], seen["measured"] | by_fit | (swing > LEAST_DAY_SWING)
    )
    return seen
