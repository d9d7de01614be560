"""The coarse search for an unknown starting SOC, without which fits fall into false minima."""

import numpy as np

from fleetgauge.estimation.jit import inlined, inner
from fleetgauge.estimation.smoother.priors import crossed, starting_at
from fleetgauge.estimation.smoother.solver import refine
from fleetgauge.estimation.smoother.state import AT, SHAPE_KNOTS, Belief, std
from fleetgauge.estimation.smoother.stretches import BLOCK, Stretch
from fleetgauge.estimation.smoother.voltage import Tables, predict
from fleetgauge.estimation.telemetry import Floats

SOCS = np.r_[0.0, 0.03, np.arange(0.07, 0.96, 0.04), 0.98, 1.0]
# Each start is fitted within this much SOC, briefly, on a few blocks and at a raised error level.
SOC_STD, ITERATIONS, BLOCKS, LEVEL = 0.015, 3, 40, 2.0
MARGIN_V = 0.02  # Starts that match this much worse than the best are not tried.


@inlined
def search_soc(
    tables: Tables, stretch: Stretch, before: Belief, noise: Floats, level: float
) -> tuple[Floats, float]:
    """The best starting state, and the variance that rival SOCs add, as on a flat curve."""
    coarse = Stretch(stretch.facts, _thinned(stretch.blocks))
    prior = crossed(before, starting_at(stretch, 0.5, SOC_STD), noise)
    errors_v, least_v = np.empty(len(SOCS)), np.inf
    for index, soc in enumerate(SOCS):
        errors_v[index] = _mismatch_v(tables, coarse, _at_soc(prior.mean, soc))
        least_v = min(least_v, errors_v[index])
    limit_v = least_v + MARGIN_V + 2 * std(prior, AT.shape_v + SHAPE_KNOTS // 2)

    best, most, level = prior.mean, -np.inf, LEVEL * max(level, 1.0)
    socs, log_likelihood = np.empty(len(SOCS)), np.empty(len(SOCS))
    for index, soc in enumerate(SOCS):
        socs[index], log_likelihood[index] = soc, -np.inf
        if errors_v[index] < limit_v:
            own = Belief(_at_soc(prior.mean, soc), prior.covariance)
            found = refine(tables, coarse, own, own.mean, level, False, ITERATIONS)
            socs[index], log_likelihood[index] = found.posterior.mean[AT.soc], found.log_likelihood
            if found.log_likelihood > most:
                best, most = found.posterior.mean, found.log_likelihood
    squares = total = 0.0
    for index, soc in enumerate(socs):
        weight, apart = np.exp(log_likelihood[index] - most), abs(soc - best[AT.soc])
        squares += weight * apart**2 if apart > 5 * SOC_STD else 0.0
        total += weight
    return best, squares / total


@inlined
def _mismatch_v(tables: Tables, stretch: Stretch, state: Floats) -> float:
    """The mean voltage error beyond what wrong resistances could cause."""
    details = predict(tables, stretch.blocks, stretch.facts.offset_c_rate, state).details
    mean_v = 0.0
    for detail in details:
        error_v = abs(detail.residual_v) - 0.4 * detail.polarization_v
        mean_v += min(max(error_v, 0.0), 0.1) / len(details)
    return mean_v


@inner
def _thinned(blocks: np.ndarray) -> np.ndarray:
    kept = np.empty(min(len(blocks), BLOCKS), BLOCK)
    for index in range(len(kept)):
        kept[index] = blocks[index * (len(blocks) - 1) // max(len(kept) - 1, 1)]
    return kept


@inner
def _at_soc(state: Floats, soc: float) -> Floats:
    moved = state.copy()
    moved[AT.soc] = soc
    return moved
