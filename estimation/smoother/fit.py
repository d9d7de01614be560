"""Fit one stretch, under each hypothesis of the gap before it, and allow for jumps."""

from typing import NamedTuple

import numpy as np

from fleetgauge.estimation.jit import Record, inlined, inner, record_type
from fleetgauge.estimation.smoother.matrices import copy_into, plus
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


_SQUARE = (SIZE, SIZE)
FIT = record_type(
    "level log_likelihood",
    kept=SIZE,
    shift=SIZE,
    variances=SIZE,
    noise=_SQUARE,
    prior_mean=SIZE,
    prior_covariance=_SQUARE,
    posterior_mean=SIZE,
    posterior_covariance=_SQUARE,
)
"""A fitted stretch. Its prior is a `Crossing` applied to the previous end, plus `noise`.

The functions here write into such records. Tuples of so many arrays would be slow to compile.
"""
ROOM = 4  # For three hypotheses of a gap, and last for a trial.


class Problem(NamedTuple):
    """A stretch, with the belief and the error level at the end of the one before."""

    tables: Tables
    stretch: Stretch
    before: Belief
    level: float


@inlined
def fit_stretch(
    problem: Problem, priors: Priors, noise: Floats, start: Floats, fits: np.ndarray
) -> Record:
    """The fit, given the `noise` that wear adds. It is one of `fits`, which has `ROOM` records.

    `start` is the first SOC and its error, or NaN if they are unknown.
    """
    stretch, count = problem.stretch, 1
    if stretch.facts.gap_s == 0:
        _fit(problem, idle_gap(stretch.facts), noise, fits[0])
    elif not np.isnan(start[0]):
        _fit(problem, starting_at(stretch, start[0], start[1]), noise, fits[0])
    else:
        count = _fit_hypotheses(problem, priors.highest_soc, noise, fits)
    for index in range(count):
        _allow_jumps(problem, fits[index], fits[-1], priors.track_capacity)
        if priors.track_capacity:
            _allow_other_cell(problem, fits[index], fits[-1])
    return fits[0] if count == 1 else _merge(fits[:count])


@inlined
def _fit_hypotheses(problem: Problem, highest_soc: float, noise: Floats, fits: np.ndarray) -> int:
    """The gap hid use, and where they are plausible, a full charge or a rest. Gives their count."""
    stretch, before, gap_s = problem.stretch, problem.before, problem.stretch.facts.gap_s
    busy, count = busy_gap(stretch), 1
    if busy.kept[AT.soc]:
        _fit(problem, busy, noise, fits[0])
    else:
        _fit_unknown_soc(problem, highest_soc, noise, fits[0])
    if np.isinf(gap_s):
        return count
    soc = fits[0].posterior_mean[AT.soc]
    soc_std = np.sqrt(fits[0].posterior_covariance[AT.soc, AT.soc])
    if highest_soc == 1 and gap_s > CHARGE_S and soc > NEAR_FULL_SOC - 3 * soc_std:
        _fit(problem, starting_at(stretch, 1.0, CHARGED_STD), noise, fits[count])
        count += 1
    loaded = len(stretch.blocks) > 0 and abs(stretch.blocks[0].c_rate) > DROPOUT_C_RATE
    near = abs(soc - before.mean[AT.soc]) < 0.05 + 5 * np.hypot(soc_std, std(before, AT.soc))
    if near and not (loaded and gap_s < DROPOUT_S):
        _fit(problem, idle_gap(stretch.facts), noise, fits[count])
        count += 1
    return count


@inlined
def _fit_unknown_soc(problem: Problem, highest_soc: float, noise: Floats, fit: Record) -> None:
    tables, stretch, before, level = problem
    start, rivals_variance = search_soc(tables, stretch, before, noise, level)
    _suppose(fit, starting_at(stretch, start[AT.soc], UNKNOWN_SOC_STD), noise)
    copy_into(fit.posterior_mean, start)
    _solve(problem, fit)
    if fit.posterior_mean[AT.soc] > highest_soc:
        log_likelihood = fit.log_likelihood
        _fit(problem, starting_at(stretch, highest_soc, OVERFULL_STD), noise, fit)
        fit.log_likelihood = log_likelihood
    _widen(fit, AT.soc, AT.soc, rivals_variance)


@inlined
def _allow_jumps(problem: Problem, fit: Record, wider: Record, track_capacity: bool) -> None:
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
            break
        copy_fit(wider, fit)
        wider.noise[at, at] += min(_surprise(fit, at)[1], limits[at]) ** 2
        limits[at] = 0.0
        _solve(problem, wider)
        _take_if_likelier(fit, wider, (FIRST_JUMP_COST if np.isinf(facts.gap_s) else JUMP_COST)[at])


@inlined
def _allow_other_cell(problem: Problem, fit: Record, other: Record) -> None:
    """Refit as if the cell or its sensor had been changed, if the capacity is pulled hard."""
    high_level = OTHER_CELL_LEVEL * max(problem.level, 1.0)
    suspect = _surprise(fit, AT.capacity)[0] > SURPRISE_SIGMAS or fit.level > high_level
    if suspect and _extent(problem.stretch.blocks)[1] >= OTHER_CELL_CHARGE:
        copy_fit(other, fit)
        copy_into(other.noise, plus(fit.noise[:], correlated(OTHER_CELL_STD, 1.0, 0.0), 1.0))
        _solve(problem, other)
        leap = abs(other.posterior_mean[AT.capacity] - fit.prior_mean[AT.capacity])
        if other.level < min(TRUSTED_LEVEL, high_level) and leap > OTHER_CELL_LEAP:
            _take_if_likelier(fit, other, OTHER_CELL_COST)


@inner
def _take_if_likelier(fit: Record, trial: Record, cost: float) -> None:
    if trial.log_likelihood > fit.log_likelihood + cost:
        copy_fit(fit, trial)
        fit.log_likelihood -= cost


@inner
def _surprise(fit: Record, at: int) -> tuple[float, float]:
    """How many standard deviations the data pulled a part, and how far it would go unheld."""
    prior_variance = fit.prior_covariance[at, at]
    learnt = max(prior_variance - fit.posterior_covariance[at, at], 1e-30)
    pull = abs(fit.posterior_mean[at] - fit.prior_mean[at])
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
def _merge(fits: np.ndarray) -> Record:
    """The likeliest hypothesis of a gap, with its covariance widened to allow for the others."""
    best, weights, total = 0, np.empty(len(fits)), 0.0
    for index, fit in enumerate(fits):
        best = index if fit.log_likelihood > fits[best].log_likelihood else best
    for index, fit in enumerate(fits):
        weights[index] = np.exp(fit.log_likelihood - fits[best].log_likelihood)
        total += weights[index]
    mean = np.zeros(SIZE)
    for index, fit in enumerate(fits):
        mean = plus(mean, fit.posterior_mean[:], weights[index] / total)
    for index, fit in enumerate(fits):
        apart = plus(fit.posterior_mean[:], mean, -1.0)
        for i in range(len(mean)):
            for j in range(len(mean)):
                # The hypotheses differ only in the parts that come before the capacity.
                differs = index != best and i < AT.capacity and j < AT.capacity
                doubt = apart[i] * apart[j] + (fit.posterior_covariance[i, j] if differs else 0.0)
                _widen(fits[best], i, j, weights[index] / total * doubt)
    copy_into(fits[best].posterior_mean, mean)
    return fits[best]


@inner
def _widen(fit: Record, i: int, j: int, doubt: float) -> None:
    """The prior widens too, or smoothing would pass the doubt back to earlier stretches."""
    fit.prior_covariance[i, j] += doubt
    fit.posterior_covariance[i, j] += doubt


@inlined
def _fit(problem: Problem, crossing: Crossing, noise: Floats, fit: Record) -> None:
    _suppose(fit, crossing, noise)
    _solve(problem, fit)


@inner
def _suppose(fit: Record, crossing: Crossing, noise: Floats) -> None:
    """Give a record its hypothesis, and no state to search from."""
    copy_into(fit.kept, crossing.kept)
    copy_into(fit.shift, crossing.shift)
    copy_into(fit.variances, crossing.variances)
    copy_into(fit.noise, noise)
    fit.posterior_mean[AT.soc] = np.nan


@inner
def _solve(problem: Problem, fit: Record) -> None:
    """Fit under the record's hypothesis, from its posterior mean or else from the prior's."""
    tables, stretch, before, level = problem
    prior = crossed(before, Crossing(fit.kept[:], fit.shift[:], fit.variances[:]), fit.noise[:])
    start = prior.mean if np.isnan(fit.posterior_mean[AT.soc]) else fit.posterior_mean[:]
    posterior, fit.log_likelihood, fit.level = refine(
        tables, stretch, prior, start, level, True, ITERATIONS
    )
    copy_into(fit.prior_mean, prior.mean)
    copy_into(fit.prior_covariance, prior.covariance)
    copy_into(fit.posterior_mean, posterior.mean)
    copy_into(fit.posterior_covariance, posterior.covariance)


@inner
def copy_fit(target: Record, source: Record) -> None:
    target.level, target.log_likelihood = source.level, source.log_likelihood
    for i in range(SIZE):
        target.kept[i], target.shift[i] = source.kept[i], source.shift[i]
        target.variances[i], target.prior_mean[i] = source.variances[i], source.prior_mean[i]
        target.posterior_mean[i] = source.posterior_mean[i]
    copy_into(target.noise, source.noise[:])
    copy_into(target.prior_covariance, source.prior_covariance[:])
    copy_into(target.posterior_covariance, source.posterior_covariance[:])
