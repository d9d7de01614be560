"""Fit one stretch, under each hypothesis of the gap before it, and allow for jumps."""

from typing import NamedTuple

import numpy as np

from fleetgauge.estimation.jit import inlined, inner
from fleetgauge.estimation.smoother.matrices import add_outer, plus
from fleetgauge.estimation.smoother.priors import (
    NEAR_FULL_SOC,
    OTHER_CELL_STD,
    UNKNOWN_SOC_STD,
    Crossing,
    Priors,
    busy_gap,
    correlated,
    crossed,
    idle_gap,
    starting_at,
    wear,
)
from fleetgauge.estimation.smoother.search import search_soc
from fleetgauge.estimation.smoother.solver import refine
from fleetgauge.estimation.smoother.state import AT, SIZE, Belief, by_part, std
from fleetgauge.estimation.smoother.stretches import Stretch
from fleetgauge.estimation.smoother.voltage import Tables
from fleetgauge.estimation.telemetry import Floats

ITERATIONS = 15
OVERFULL_STD = 0.001  # A start that fits best above full is put at full, this firmly.
CHARGE_S, CHARGED_STD = 1800.0, 0.004  # A gap this long may hide a charge that ran to its end.
# A short gap between two readings under load is a lost link, not a rest.
DROPOUT_S, DROPOUT_C_RATE = 1800.0, 0.05
# A part this many standard deviations from its prior has jumped rather than drifted.
SURPRISE_SIGMAS = 2.5
MAX_JUMP = by_part(soc=0.3, offset=0.05, capacity=0.2, scales=1, loop_v=0.03)
# The log odds against a jump: in a cell's first stretch, and once its state is established. Model
# error in the cold looks much like an offset.
FIRST_JUMP_COST, JUMP_COST = by_part(3, offset=15), by_part(10, soc=3, offset=15)
# Capacity may jump by this much per root of wear, and only on a stretch that the model explains.
CAPACITY_JUMP_PER_WEAR = 0.03
TRUSTED_LEVEL = 4.0
# Another cell is tried on a stretch that spans this much charge, if its capacity is a surprise or
# its error has grown by this factor. It must differ by this much, and overcome these log odds.
OTHER_CELL_CHARGE, OTHER_CELL_LEVEL, OTHER_CELL_LEAP, OTHER_CELL_COST = 0.15, 1.5, 0.08, 12.0
RESISTANCE_JUMP_C_RATE = 0.1  # At smaller currents a misfit is hysteresis sooner than resistance.


class Problem(NamedTuple):
    """A stretch, with the belief and the error level at the end of the one before."""

    tables: Tables
    stretch: Stretch
    before: Belief
    level: float


class Fit(NamedTuple):
    """A fitted stretch. Its prior is `crossing` applied to the previous end, plus `noise`."""

    crossing: Crossing
    noise: Floats
    prior: Belief
    posterior: Belief
    log_likelihood: float
    level: float


@inlined
def fit_stretch(problem: Problem, priors: Priors, noise: Floats, soc: float, soc_std: float) -> Fit:
    """The fit, given the `noise` that wear adds. `soc` is NaN unless the start is known."""
    stretch, gap_s = problem.stretch, problem.stretch.facts.gap_s
    if gap_s == 0:
        fits = [_fit(problem, idle_gap(stretch.facts), noise)]
    elif not np.isnan(soc):
        fits = [_fit(problem, starting_at(stretch, soc, soc_std), noise)]
    else:
        fits = _fit_hypotheses(problem, priors.highest_soc, noise)
    for index, fit in enumerate(fits):
        fits[index] = _allow_jumps(problem, fit, priors.track_capacity)
        if priors.track_capacity:
            fits[index] = _allow_other_cell(problem, fits[index])
    return fits[0] if len(fits) == 1 else _merge(fits)


@inlined
def _fit_hypotheses(problem: Problem, highest_soc: float, noise: Floats) -> list[Fit]:
    """The gap hid use, and where they are plausible, a full charge or a rest."""
    stretch, before, gap_s = problem.stretch, problem.before, problem.stretch.facts.gap_s
    busy = busy_gap(stretch)
    if busy.kept[AT.soc]:
        fits = [_fit(problem, busy, noise)]
    else:
        fits = [_fit_unknown_soc(problem, highest_soc, noise)]
    if np.isinf(gap_s):
        return fits
    soc, soc_std = fits[0].posterior.mean[AT.soc], std(fits[0].posterior, AT.soc)
    if highest_soc == 1 and gap_s > CHARGE_S and soc > NEAR_FULL_SOC - 3 * soc_std:
        fits.append(_fit(problem, starting_at(stretch, 1.0, CHARGED_STD), noise))
    loaded = len(stretch.blocks) > 0 and abs(stretch.blocks[0].c_rate) > DROPOUT_C_RATE
    near = abs(soc - before.mean[AT.soc]) < 0.05 + 5 * np.hypot(soc_std, std(before, AT.soc))
    if near and not (loaded and gap_s < DROPOUT_S):
        fits.append(_fit(problem, idle_gap(stretch.facts), noise))
    return fits


@inlined
def _fit_unknown_soc(problem: Problem, highest_soc: float, noise: Floats) -> Fit:
    tables, stretch, before, level = problem
    start, rivals_variance = search_soc(tables, stretch, before, noise, level)
    fit = _fit_from(problem, starting_at(stretch, start[AT.soc], UNKNOWN_SOC_STD), noise, start)
    if fit.posterior.mean[AT.soc] > highest_soc:
        full = _fit(problem, starting_at(stretch, highest_soc, OVERFULL_STD), noise)
        fit = _with_likelihood(full, fit.log_likelihood)
    doubt = np.zeros((SIZE, SIZE))
    doubt[AT.soc, AT.soc] = rivals_variance
    return _widened(fit, fit.posterior.mean, doubt)


@inlined
def _allow_jumps(problem: Problem, fit: Fit, track_capacity: bool) -> Fit:
    """Refit with a wider prior on each part that the data has pulled implausibly far."""
    facts, limits = problem.stretch.facts, MAX_JUMP.copy()
    limits[AT.capacity] = min(limits[AT.capacity], CAPACITY_JUMP_PER_WEAR * np.sqrt(wear(facts)))
    if not (track_capacity and fit.level < TRUSTED_LEVEL):
        limits[AT.capacity] = 0.0
    if _extent(problem.stretch.blocks)[0] < RESISTANCE_JUMP_C_RATE:
        limits[AT.fast] = limits[AT.slow] = limits[AT.slowest] = limits[AT.lag] = 0.0
    while True:
        at, most = -1, SURPRISE_SIGMAS
        for part in range(len(limits)):
            if limits[part] > 0 and _surprise(fit, part)[0] >= most:
                at, most = part, _surprise(fit, part)[0]
        if at < 0:
            return fit
        noise = fit.noise.copy()
        noise[at, at] += min(_surprise(fit, at)[1], limits[at]) ** 2
        limits[at] = 0.0
        wider = _fit_from(problem, fit.crossing, noise, fit.posterior.mean)
        cost = FIRST_JUMP_COST[at] if np.isinf(facts.gap_s) else JUMP_COST[at]
        if wider.log_likelihood > fit.log_likelihood + cost:
            fit = _with_likelihood(wider, wider.log_likelihood - cost)


@inlined
def _allow_other_cell(problem: Problem, fit: Fit) -> Fit:
    """Refit as if the cell or its sensor had been changed, if the capacity is pulled hard."""
    high_level = OTHER_CELL_LEVEL * max(problem.level, 1.0)
    suspect = _surprise(fit, AT.capacity)[0] > SURPRISE_SIGMAS or fit.level > high_level
    if not suspect or _extent(problem.stretch.blocks)[1] < OTHER_CELL_CHARGE:
        return fit
    noise = plus(fit.noise, correlated(OTHER_CELL_STD, 1.0, 0.0), 1.0)
    other = _fit_from(problem, fit.crossing, noise, fit.posterior.mean)
    leap = abs(other.posterior.mean[AT.capacity] - fit.prior.mean[AT.capacity])
    explained = other.level < min(TRUSTED_LEVEL, high_level)
    if (
        explained
        and leap > OTHER_CELL_LEAP
        and other.log_likelihood > fit.log_likelihood + OTHER_CELL_COST
    ):
        return _with_likelihood(other, other.log_likelihood - OTHER_CELL_COST)
    return fit


@inner
def _surprise(fit: Fit, at: int) -> tuple[float, float]:
    """How many standard deviations the data pulled a part, and how far it would go unheld."""
    prior_variance = fit.prior.covariance[at, at]
    learnt = max(prior_variance - fit.posterior.covariance[at, at], 1e-30)
    pull = abs(fit.posterior.mean[at] - fit.prior.mean[at])
    return pull / np.sqrt(learnt + 1e-4 * prior_variance), pull * prior_variance / learnt


@inner
def _extent(blocks: np.ndarray) -> tuple[float, float]:
    """A stretch's largest current, and the span of its charge."""
    c_rate = lowest = highest = 0.0
    for block in blocks:
        c_rate = max(c_rate, abs(block.c_rate))
        lowest, highest = min(lowest, block.charge), max(highest, block.charge)
    return c_rate, highest - lowest


@inner
def _merge(fits: list[Fit]) -> Fit:
    """The likeliest hypothesis of a gap, with its covariance widened to allow for the others."""
    best, weights = 0, np.empty(len(fits))
    for index, fit in enumerate(fits):
        best = index if fit.log_likelihood > fits[best].log_likelihood else best
    for index, fit in enumerate(fits):
        weights[index] = np.exp(fit.log_likelihood - fits[best].log_likelihood)
    mean, doubt, total = np.zeros(SIZE), np.zeros((SIZE, SIZE)), weights.sum()
    for index, fit in enumerate(fits):
        mean = plus(mean, fit.posterior.mean, weights[index] / total)
    for index, fit in enumerate(fits):
        weight = weights[index] / total
        add_outer(doubt, plus(fit.posterior.mean, mean, -1.0), weight)
        # The hypotheses differ only in the parts that come before the capacity.
        for i in range(0 if index == best else AT.capacity):
            for j in range(AT.capacity):
                doubt[i, j] += weight * fit.posterior.covariance[i, j]
    return _widened(fits[best], mean, doubt)


@inlined
def _fit(problem: Problem, crossing: Crossing, noise: Floats) -> Fit:
    return _fit_from(problem, crossing, noise, np.empty(0))


@inner
def _fit_from(problem: Problem, crossing: Crossing, noise: Floats, start: Floats) -> Fit:
    """One fit, which searches from `start`, or from the prior's mean if that is empty."""
    tables, stretch, before, level = problem
    prior = crossed(before, crossing, noise)
    start = start if len(start) else prior.mean
    posterior, log_likelihood, level = refine(
        tables, stretch, prior, start, level, True, ITERATIONS
    )
    return Fit(crossing, noise, prior, posterior, log_likelihood, level)


@inner
def _with_likelihood(fit: Fit, log_likelihood: float) -> Fit:
    return Fit(fit.crossing, fit.noise, fit.prior, fit.posterior, log_likelihood, fit.level)


@inner
def _widened(fit: Fit, mean: Floats, doubt: Floats) -> Fit:
    """The prior widens too, or smoothing would pass the doubt back to earlier stretches."""
    prior = Belief(fit.prior.mean, plus(fit.prior.covariance, doubt, 1.0))
    posterior = Belief(mean, plus(fit.posterior.covariance, doubt, 1.0))
    return Fit(fit.crossing, fit.noise, prior, posterior, fit.log_likelihood, fit.level)
