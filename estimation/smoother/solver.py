"""Gauss-Newton on one stretch: the most probable state, its covariance and its likelihood.

The cost is |whitened voltage residuals|² + (a full charge's residual)² + (x - m)' P⁻¹ (x - m),
for a prior with the mean m and the covariance P.
"""

from typing import NamedTuple

import numpy as np

from fleetgauge.estimation.jit import Record, inner, kernel
from fleetgauge.estimation.smoother.matrices import add_outer, dot, invert, plus, symmetric, times
from fleetgauge.estimation.smoother.noise import (
    OUTLIER_SIGMAS,
    whiten,
    whitened_residuals,
    whitener,
)
from fleetgauge.estimation.smoother.state import (
    COUNTING,
    SIZE,
    Belief,
    by_part,
    named,
    soc_at,
    soc_gradient,
)
from fleetgauge.estimation.smoother.stretches import Stretch
from fleetgauge.estimation.smoother.voltage import Prediction, Tables, predict
from fleetgauge.estimation.telemetry import Floats

CONVERGED_GAIN = 0.05  # Expected gain in log probability below which a step is not worth taking.
MAX_STEP = by_part(np.inf, soc=0.1, capacity=0.1, scales=0.5, tilt=0.5)
SHORTENINGS, SHORTENING = 5, 0.4  # Of a step that raises the cost.
# The error level is estimated from the stretch, as if this many blocks had shown the usual one.
LEVEL_PRIOR_BLOCKS = 10.0
LEVEL_FLOOR, LEVEL_SETTLED = 0.5, 0.1
# SOC is 1 after a taper to this current. A taper that stops sooner leaves some charge out.
FULL_CUTOFF_C_RATE, TAPER_H, FULL_STD = 0.05, 0.25, 0.002


class Solved(NamedTuple):
    """`level` is the size of the errors against the usual one."""

    posterior: Belief
    log_likelihood: float
    level: float


@inner
def refine(
    tables: Tables,
    stretch: Stretch,
    prior: Belief,
    start: Floats,
    level: float,
    adapt: bool,
    iterations: int,
) -> Solved:
    """Search from the state `start`. With `adapt`, the error level is estimated too."""
    facts, blocks = stretch
    precision, prior_log_determinant = invert(prior.covariance)
    state, covariance, log_likelihood = start, prior.covariance, 0.0
    prediction = predict(tables, blocks, facts.offset_c_rate, state)
    for iteration in range(iterations):
        steps = whitener(blocks, prediction.details, level, facts.drift)
        hessian, gradient, misfit = _normal_equations(prediction, steps)
        full_by_state, full_residual, full_weight = full_charge(tables.per_charge, facts, state)
        if full_weight:
            add_outer(hessian, full_by_state, full_weight**2)
            gradient = plus(gradient, full_by_state, full_weight**2 * full_residual)
            misfit += (full_weight * full_residual) ** 2
        apart = plus(state, prior.mean, -1.0)
        pull = times(precision, apart)
        gradient, cost = plus(gradient, pull, -1.0), misfit + dot(apart, pull)
        covariance, log_determinant = invert(plus(hessian, precision, 1.0))
        step = times(covariance, gradient)
        gain = 0.5 * dot(step, gradient)

        log_likelihood = -0.5 * (cost + log_determinant + prior_log_determinant)
        log_likelihood += np.log(full_weight) if full_weight else 0.0
        for b in range(len(steps)):
            log_likelihood += np.log(steps[b].weight)
        old_level = level
        if adapt:
            level = error_level(max(misfit - 2 * gain, 0.0) * level**2, len(blocks))
        level_settled = abs(level / old_level - 1) < LEVEL_SETTLED
        if gain < CONVERGED_GAIN and level_settled:
            state = plus(state, step, 1.0)
            break
        if iteration == iterations - 1:
            break

        share, improved = _allowed_share(step), False
        for _ in range(SHORTENINGS):
            trial = plus(state, step, share)
            tried = predict(tables, blocks, facts.offset_c_rate, trial)
            apart = plus(trial, prior.mean, -1.0)
            new_cost = dot(apart, times(precision, apart))
            new_cost += (full_weight * full_charge(tables.per_charge, facts, trial)[1]) ** 2
            for residual in whitened_residuals(tried.details, steps).flat:
                new_cost += residual**2
            if new_cost < cost:
                state, prediction, improved = trial, tried, True
                break
            share *= SHORTENING
        if not improved and level_settled:
            break
    return Solved(Belief(state, symmetric(covariance)), log_likelihood, level)


@inner
def error_level(squares: float, blocks: int) -> float:
    """The level that a stretch's whitened residuals show, given their sum of squares at level 1."""
    return max(np.sqrt((squares + LEVEL_PRIOR_BLOCKS) / (blocks + LEVEL_PRIOR_BLOCKS)), LEVEL_FLOOR)


@kernel
def full_charge(per_charge: float, stretch: Record, state: Floats) -> tuple[Floats, float, float]:
    """The final SOC's derivatives, residual and weight. All are 0 unless the stretch ends full."""
    by_state = np.zeros(SIZE)
    if np.isnan(stretch.full_c_rate):
        return by_state, 0.0, 0.0
    x = named(state)
    soc = soc_at(x, stretch, per_charge, stretch.charge, stretch.duration_s)
    gradient = soc_gradient(x, per_charge, soc, stretch.duration_s)
    for index, at in enumerate(COUNTING):
        by_state[at] = gradient[index]
    residual = 1 - TAPER_H * max(stretch.full_c_rate - FULL_CUTOFF_C_RATE, 0.0) - soc
    std = np.hypot(FULL_STD + 0.2 * TAPER_H * stretch.full_c_rate, stretch.drift)
    return by_state, residual, 1 / max(std, abs(residual) / OUTLIER_SIGMAS)


@inner
def _normal_equations(prediction: Prediction, steps: np.ndarray) -> tuple[Floats, Floats, float]:
    """J'J, J'r and r'r, for the whitened derivatives J and residuals r."""
    rows = whiten(prediction.by_state, steps)
    gradient, misfit = np.zeros(SIZE), 0.0
    for b, residual in enumerate(whitened_residuals(prediction.details, steps).flat):
        misfit += residual**2
        for at in range(rows.shape[1]):
            gradient[at] += rows[b, at] * residual
    return np.dot(rows.T, rows), gradient, misfit


@inner
def _allowed_share(step: Floats) -> float:
    share = 1.0
    for at in range(len(step)):
        share = min(share, MAX_STEP[at] / max(abs(step[at]), 1e-12))
    return share
