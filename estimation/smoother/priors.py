"""What is assumed of a cell's state: before any data, as the cell wears, and across a gap."""

from typing import NamedTuple

import numpy as np

from fleetgauge.estimation.cell_model import SOC_GRID, CellModel
from fleetgauge.estimation.jit import Record, inner
from fleetgauge.estimation.smoother.matrices import add_outer
from fleetgauge.estimation.smoother.state import (
    AT,
    MEDIUM_S,
    SHAPE_SOCS,
    SIZE,
    SLOW_S,
    Belief,
    by_part,
)
from fleetgauge.estimation.smoother.stretches import Stretch
from fleetgauge.estimation.telemetry import SECONDS_PER_DAY, SECONDS_PER_HOUR, CellSpec, Floats

# Standard deviations for a cell that has not been seen, and for the step to one that replaces it.
NEW_STD = by_part(
    capacity=0.1, offset=0.001, scales=0.1, tilt=0.2, warp=0.0025, loop_v=0.001, shape_v=0.002
)
OTHER_CELL_STD = by_part(capacity=0.25, scales=0.5, warp=0.01)
GUESSED_STD = by_part(scales=0.5)  # While the model's resistances are only a first guess.
# How wrong the model may be for each kelvin outside the learnt temperatures.
STD_PER_KELVIN = by_part(scales=0.025, loop_v=0.0004)
BLIND_KELVIN = 8.0  # How far from the reference a cell with no temperature is taken to be.
BLIND_STD = by_part(scales=0.2)  # And how much it may then change from cycle to cycle.

# Random walks, as standard deviations per root of wear. Wear counts full cycles and time.
# The resistances may wander freely enough that their changes are not taken for capacity, and the
# two diffusion terms most of all.
WALK_STD = by_part(
    capacity=0.01,
    offset=1e-4,
    scales=0.04,
    slowest=0.06,
    lag=0.06,
    tilt=0.0015,
    warp=1e-4,
    loop_v=4e-4,
    shape_v=2e-4,
)
PLATEAU_WARP = 10.0  # On a plateau the graphite's steps show the warp, so it may move more freely.
WEAR_PER_DAY, WEAR_PER_UNLOGGED_DAY = 0.1, 0.5
# A cell's departures from typical ageing decay over this many cycles unless its data renews them.
# Otherwise a small misfit, repeated in every cycle, would let the resistances drift and explain
# away the loss of capacity.
MEMORY_CYCLES = by_part(np.inf, scales=10, tilt=400, warp=400, loop_v=400, shape_v=400)
COUNT_STD_PER_CHARGE = 0.002  # Gain error and side reactions, per root of charge moved.

# Across a gap in which the cell is taken to have been idle.
IDLE_SOC_STD, IDLE_SOC_STD_PER_DAY = 0.001, 0.002
IDLE_RC_STD = 0.03
# Across a gap in which it was used.
UNSEEN_C_RATE = 0.3  # The current that the gap may hide.
UNKNOWN_SOC_STD = 0.5
# A log that opens under load was probably under a like load before, which is judged by its first
# minutes. The medium and the slow RC state are taken to hold these shares of it, give or take.
EARLY_S, MEDIUM_LOADED, SLOW_LOADED, LOADED_STD = 600.0, 1.0, 0.5, 0.6
NEAR_FULL_SOC = 0.95  # A cell this full got there by charging.

SCALE_CORRELATION = 0.5
SHAPE_LENGTH = 0.3  # Corrections to the OCV this close in SOC go together.
_LEAST_VARIANCE = 2e-12  # Keeps the covariance invertible where a part is fixed.
_CORRELATION = SCALE_CORRELATION * np.outer(by_part(scales=1), by_part(scales=1))
_APART = np.abs(SHAPE_SOCS[:, None] - SHAPE_SOCS)
_CORRELATION[AT.shape_v :, AT.shape_v :] = np.exp(-_APART / SHAPE_LENGTH)
np.fill_diagonal(_CORRELATION, 1.0)


class Priors(NamedTuple):
    """The assumptions for one cell type. The learnt temperatures are NaN if it has none."""

    new_std: Floats
    walk_std: Floats
    coldest_c: float
    hottest_c: float
    highest_soc: float
    track_capacity: bool

    @classmethod
    def of(cls, model: CellModel, spec: CellSpec) -> "Priors":
        free = by_part(1, capacity=spec.track_capacity, warp=spec.track_capacity)
        new_std = NEW_STD if model.resistances_known else np.maximum(NEW_STD, GUESSED_STD)
        new_std = np.hypot(new_std, by_part(shape_v=np.interp(SHAPE_SOCS, SOC_GRID, model.error_v)))
        learnt_c = model.temperatures_c if model.knows_temperature else [np.nan]
        limits = map(float, (learnt_c[0], learnt_c[-1], model.highest_soc))
        walk_std = WALK_STD * by_part(1, warp=PLATEAU_WARP if model.has_flat_positive else 1)
        return cls._make([free * new_std, free * walk_std, *limits, bool(spec.track_capacity)])


class Crossing(NamedTuple):
    """A hypothesis of a gap: state after = `kept` * state before + `shift`, with `variances`."""

    kept: Floats
    shift: Floats
    variances: Floats


@inner
def beyond_range(priors: Priors, temperature_c: float) -> float:
    """Kelvin above (positive) or below the learnt temperatures; NaN if either is unknown."""
    if np.isnan(temperature_c + priors.coldest_c):
        return np.nan
    return temperature_c - min(max(temperature_c, priors.coldest_c), priors.hottest_c)


@inner
def correlated(std: Floats, weight: float, kelvin: float) -> Floats:
    """The covariance of parts with the variances weight std² + (kelvin STD_PER_KELVIN)²."""
    total, covariance = np.empty(SIZE), np.empty((SIZE, SIZE))
    for i in range(len(std)):
        total[i] = np.sqrt(weight * std[i] ** 2 + (kelvin * STD_PER_KELVIN[i]) ** 2)
    for i in range(len(std)):
        for j in range(len(std)):
            covariance[i, j] = total[i] * total[j] * _CORRELATION[i, j]
        covariance[i, i] += _LEAST_VARIANCE
    return covariance


@inner
def new_cell(priors: Priors, temperature_c: float) -> Belief:
    """The belief about a cell of this type before any of its data."""
    mean, beyond_k = np.zeros(SIZE), beyond_range(priors, temperature_c)
    mean[AT.soc] = 0.5
    kelvin = BLIND_KELVIN if np.isnan(beyond_k) else beyond_k
    return Belief(mean, correlated(priors.new_std, 1.0, kelvin))


@inner
def wear(stretch: Record) -> float:
    """How much a stretch, and the gap before it, may have aged the cell, in full cycles."""
    unlogged_s = stretch.gap_s if np.isfinite(stretch.gap_s) else 0.0
    days = WEAR_PER_DAY * stretch.duration_s + WEAR_PER_UNLOGGED_DAY * unlogged_s
    return stretch.moved / 2 + days / SECONDS_PER_DAY


@inner
def count_variance(stretch: Record) -> float:
    """The variance of the charge counted over a stretch. Half of it is added at each end."""
    return stretch["drift"] ** 2 + COUNT_STD_PER_CHARGE**2 * stretch["moved"]


@inner
def ageing(priors: Priors, stretch: Record, before_c: float) -> Floats:
    """The covariance that a stretch's wear, and the change of temperature to it, add."""
    cycles = wear(stretch)
    moved_k = beyond_range(priors, stretch.temperature_c) - beyond_range(priors, before_c)
    covariance = correlated(priors.walk_std, cycles, 0.0 if np.isnan(moved_k) else moved_k)
    if np.isnan(moved_k):
        # Temperature scales all resistances alike. Letting each go its own way would hide fade.
        add_outer(covariance, BLIND_STD, min(cycles, 1.0))
    covariance[AT.soc, AT.soc] += 0.5 * count_variance(stretch)
    return covariance


@inner
def crossed(before: Belief, crossing: Crossing, noise: Floats) -> Belief:
    """The prior of a stretch, from the belief at the end of the one before."""
    kept, shift, variances = crossing
    mean, covariance = np.empty(SIZE), np.empty((SIZE, SIZE))
    for i in range(len(kept)):
        mean[i] = kept[i] * before.mean[i] + shift[i]
        for j in range(len(kept)):
            covariance[i, j] = kept[i] * kept[j] * before.covariance[i, j] + noise[i, j]
        covariance[i, i] += variances[i]
    return Belief(mean, covariance)


@inner
def idle_gap(stretch: Record) -> Crossing:
    """The cell rested through the gap before a stretch, if there is one."""
    gap = _no_gap(stretch)
    if stretch.gap_s > 0:
        days = stretch.gap_s / SECONDS_PER_DAY
        gap.variances[AT.soc] = IDLE_SOC_STD**2 + IDLE_SOC_STD_PER_DAY**2 * days
        for at, tau_s in ((AT.rc_medium, MEDIUM_S), (AT.rc_slow, SLOW_S)):
            gap.kept[at], gap.variances[at] = np.exp(-stretch.gap_s / tau_s), IDLE_RC_STD**2
    return gap


@inner
def busy_gap(stretch: Stretch) -> Crossing:
    """The cell was in use during the gap before a stretch, or the stretch is its first."""
    gap, gap_s = _no_gap(stretch.facts), stretch.facts.gap_s
    reach = UNSEEN_C_RATE * gap_s / SECONDS_PER_HOUR
    gap.variances[AT.soc] = min(2 * reach, UNKNOWN_SOC_STD) ** 2
    if 2 * reach >= UNKNOWN_SOC_STD:
        gap.kept[AT.soc], gap.shift[AT.soc] = 0.0, 0.5
    gap.variances[AT.hysteresis] = min(10 * reach, 1.0) ** 2
    c_rate = _opening_c_rate(stretch.blocks)
    load_std = 2 * IDLE_RC_STD + LOADED_STD * abs(c_rate)
    for at, tau_s, loaded in (
        (AT.rc_medium, MEDIUM_S, MEDIUM_LOADED),
        (AT.rc_slow, SLOW_S, SLOW_LOADED),
    ):
        forgotten = -np.expm1(-gap_s / tau_s)
        gap.shift[at] = forgotten * loaded * c_rate
        gap.kept[at], gap.variances[at] = 1 - forgotten, (forgotten * load_std) ** 2
    return gap


@inner
def starting_at(stretch: Stretch, soc: float, soc_std: float) -> Crossing:
    """A busy gap that ends at this SOC."""
    gap = busy_gap(stretch)
    gap.kept[AT.soc], gap.shift[AT.soc], gap.variances[AT.soc] = 0.0, soc, soc_std**2
    if soc > NEAR_FULL_SOC and len(stretch.blocks):
        gap.shift[AT.rc_medium] = gap.shift[AT.rc_slow] = 0.0
        gap.variances[AT.rc_medium] = gap.variances[AT.rc_slow] = IDLE_RC_STD**2
        first = stretch.blocks[0]
        gap.kept[AT.hysteresis], gap.variances[AT.hysteresis] = 0.0, 0.04
        gap.shift[AT.hysteresis] = 1 - (first.branch if first.doubt > 0.9 else 0.0)
    return gap


@inner
def _opening_c_rate(blocks: np.ndarray) -> float:
    """The mean current of the first minutes, or 0 if the stretch opens at rest."""
    total = count = 0.0
    for block in blocks:
        if block.time_s > EARLY_S:
            break
        total, count = total + block.c_rate, count + 1
    return total / count if count and abs(blocks[0].c_rate) > IDLE_RC_STD else 0.0


@inner
def _no_gap(stretch: Record) -> Crossing:
    kept = np.empty(SIZE)
    for at in range(SIZE):
        kept[at] = np.exp(-stretch.moved / 2 / MEMORY_CYCLES[at])
    return Crossing(kept, np.zeros(SIZE), np.zeros(SIZE))
