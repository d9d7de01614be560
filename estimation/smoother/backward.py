"""Stage 4: smooth the fitted states backwards, and read the SOC off them."""

import numpy as np

from fleetgauge.estimation.jit import Record, inner, kernel
from fleetgauge.estimation.smoother.matrices import (
    add_outer,
    copy_into,
    invert,
    plus,
    symmetric,
    times,
    times_transposed,
    transformed,
)
from fleetgauge.estimation.smoother.priors import NEW_STD, Priors, beyond_range
from fleetgauge.estimation.smoother.state import (
    AT,
    COUNTING,
    SIZE,
    Belief,
    named,
    soc_at,
    soc_gradient,
    through,
)
from fleetgauge.estimation.telemetry import Floats, Integers

# Error that no amount of data removes, and more of it outside the learnt temperatures.
SOC_FLOOR, SOC_FLOOR_PER_KELVIN = 0.0015, 0.0008
# A SOC that is less sure than this was read off the voltage, and so carries the model's error in
# the polarization. That adds this share of the excess, up to a limit.
ANCHORED_STD, READ_OFF_SHARE, MOST_READ_OFF = 0.002, 2.0, 0.02
# The chance that a cell first seen has its type's capacity, to within this share.
ALIKE_CHANCE, ALIKE_STD = 0.7, 0.005


@kernel
def smooth(table: np.ndarray, fits: np.ndarray, per_charge: float) -> tuple[Floats, Floats]:
    """The mean and covariance as each stretch begins, given the later ones (Rauch-Tung-Striebel).

        gain = P F' (next prior's P)⁻¹
        mean += gain (next smoothed mean - next prior's mean), and the covariance likewise

    F is the derivative of the next stretch's start by this one's.
    """
    means, covariances = np.empty((len(fits), SIZE)), np.empty((len(fits), SIZE, SIZE))
    for index in range(len(fits) - 1, -1, -1):
        mean, covariance = fits[index].posterior_mean[:], fits[index].posterior_covariance[:]
        if index + 1 < len(fits):
            following = fits[index + 1]
            onward = through(mean, table[index], per_charge)[1]
            for i in range(len(mean)):
                for j in range(len(mean)):
                    onward[i, j] *= following.kept[i]
            prior = Belief(following.prior_mean[:], following.prior_covariance[:])
            precision = invert(prior.covariance)[0]
            gain = times_transposed(times_transposed(covariance, onward), precision)
            learnt = plus(covariances[index + 1], prior.covariance, -1.0)
            mean = plus(mean, times(gain, plus(means[index + 1], prior.mean, -1.0)), 1.0)
            covariance = symmetric(plus(covariance, transformed(learnt, gain), 1.0))
        copy_into(means[index], mean)
        copy_into(covariances[index], covariance)
    return means, covariances


@kernel
def read_soc(
    priors: Priors,
    per_charge: float,
    table: np.ndarray,
    smoothed: tuple[Floats, Floats],
    samples: tuple[Integers, Floats, Floats],
    first_day_ends_s: float,
) -> tuple[Floats, Floats]:
    """The SOC and its error at some samples: their rows, times and charges within a stretch."""
    rows, time_s, charge = samples
    socs, stds, sample = np.empty(len(rows)), np.empty(len(rows)), 0
    for index, stretch in enumerate(table):
        belief = Belief(smoothed[0][index], smoothed[1][index])
        if stretch.start_s < first_day_ends_s:
            belief = _perhaps_like_its_type(belief)
        x, covariance, floor = named(belief.mean), belief.covariance, _floor(priors, stretch)
        while sample < len(rows) and rows[sample] < stretch.stop_row:
            elapsed_s = time_s[sample] - stretch.start_s
            socs[sample] = soc_at(x, stretch, per_charge, charge[sample], elapsed_s)
            gradient, fitted = soc_gradient(x, per_charge, socs[sample], elapsed_s), 0.0
            for i in range(len(COUNTING)):
                for j in range(len(COUNTING)):
                    fitted += gradient[i] * covariance[COUNTING[i], COUNTING[j]] * gradient[j]
            fitted = max(fitted, 0.0)
            read_off = min(READ_OFF_SHARE * max(np.sqrt(fitted) - ANCHORED_STD, 0.0), MOST_READ_OFF)
            stds[sample] = np.sqrt(fitted + read_off**2 + floor)
            sample += 1
    return socs, stds


@inner
def _floor(priors: Priors, stretch: Record) -> float:
    """The variance of the SOC that the fit does not know of."""
    beyond_k = beyond_range(priors, stretch.temperature_c)
    extrapolated = 0.0 if np.isnan(beyond_k) else SOC_FLOOR_PER_KELVIN * beyond_k
    return SOC_FLOOR**2 + extrapolated**2 + stretch.drift**2 / 2


@inner
def _perhaps_like_its_type(belief: Belief) -> Belief:
    """The belief under a prior that gives the type's own capacity a good chance.

    One discharge says little of a capacity, and this steadies the SOC of a cell's first day.
    Health is left to the data.
    """
    own, with_capacity = belief.mean[AT.capacity], belief.covariance[AT.capacity]
    variance = with_capacity[AT.capacity] + ALIKE_STD**2
    likelier = NEW_STD[AT.capacity] / np.sqrt(variance) * np.exp(-0.5 * own**2 / variance)
    chance = ALIKE_CHANCE * likelier / (ALIKE_CHANCE * likelier + 1 - ALIKE_CHANCE)
    covariance = belief.covariance.copy()
    add_outer(covariance, with_capacity, -chance * (variance - (1 - chance) * own**2) / variance**2)
    return Belief(plus(belief.mean, with_capacity, -chance * own / variance), covariance)
