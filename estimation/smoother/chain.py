"""Stage 2: fit a cell's stretches in turn, each from the end of the one before."""

from typing import NamedTuple

import numpy as np

from fleetgauge.estimation.jit import kernel
from fleetgauge.estimation.smoother.fit import FIT, ROOM, Problem, copy_fit, fit_stretch
from fleetgauge.estimation.smoother.matrices import transformed
from fleetgauge.estimation.smoother.priors import Priors, ageing, count_variance, new_cell
from fleetgauge.estimation.smoother.state import AT, SIZE, Belief, named, soc_at, through
from fleetgauge.estimation.smoother.stretches import Stretch, Stretches
from fleetgauge.estimation.smoother.voltage import Tables, set_conditions
from fleetgauge.estimation.telemetry import Floats


class Head(NamedTuple):
    """What is known at the end of the last stretch. `temperature_c` is that stretch's."""

    belief: Belief
    temperature_c: float
    level: float


def blank_head() -> Head:
    """What stands before a cell's first stretch, which does not read it."""
    return Head(Belief(np.zeros(SIZE), np.zeros((SIZE, SIZE))), np.nan, 1.0)


def unknown_starts(stretches: Stretches) -> Floats:
    """The `starts` of `fit_chain` when no SOC is known."""
    return np.full((len(stretches.table), 2), np.nan)


@kernel
def fit_chain(
    tables: Tables, priors: Priors, head: Head, stretches: Stretches, starts: Floats
) -> tuple[np.ndarray, Head]:
    """A `FIT` for each stretch, and the new head. Sets the blocks' conditions too.

    `starts` holds each stretch's initial SOC and its error, where something else gives them.
    """
    fits = np.empty(len(stretches.table) + ROOM, FIT)
    for index, facts in enumerate(stretches.table):
        stretch = Stretch(facts, stretches.blocks[facts.first_block : facts.stop_block])
        set_conditions(tables, stretch.blocks)
        if np.isinf(facts.gap_s):
            head = Head(new_cell(priors, facts.temperature_c), facts.temperature_c, 1.0)
        problem = Problem(tables, stretch, head.belief, head.level)
        noise = ageing(priors, facts, head.temperature_c)
        fit = fits[index]
        copy_fit(fit, fit_stretch(problem, priors, noise, starts[index], fits[-ROOM:]))

        mean, transition = through(fit.posterior_mean[:], facts, tables.per_charge)
        covariance = transformed(fit.posterior_covariance[:], transition)
        covariance[AT.soc, AT.soc] += 0.5 * count_variance(facts)
        head = Head(Belief(mean, covariance), facts.temperature_c, fit.level)
    return fits[:-ROOM], head


@kernel
def block_socs(stretches: Stretches, states: Floats, per_charge: float) -> Floats:
    """The SOC of each block, from the state in which each stretch starts."""
    socs = np.empty(len(stretches.blocks))
    for index, facts in enumerate(stretches.table):
        x = named(states[index])
        for b in range(facts.first_block, facts.stop_block):
            block = stretches.blocks[b]
            socs[b] = soc_at(x, facts, per_charge, block.charge, block.time_s)
    return socs
