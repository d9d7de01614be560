"""Gauss-Newton on the model's tables and every stretch's state at once.

Alternating between the two crawls, because a change of the curve and a change of SOC undo each
other. The states form a banded system, so they are eliminated exactly and the tables are solved
under their constraints.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from fleetgauge.estimation import cell_model as cm
from fleetgauge.estimation.cell_model import CellModel
from fleetgauge.estimation.jit import kernel
from fleetgauge.estimation.learning.coefficients import Layout
from fleetgauge.estimation.smoother.matrices import invert
from fleetgauge.estimation.smoother.noise import whiten, whitener
from fleetgauge.estimation.smoother.priors import count_variance
from fleetgauge.estimation.smoother.solver import error_level, full_charge
from fleetgauge.estimation.smoother.state import AT, SIZE, by_part, named, through
from fleetgauge.estimation.smoother.stretches import Stretch
from fleetgauge.estimation.smoother.voltage import Tables, aged, channel_scales, features, predict
from fleetgauge.estimation.telemetry import Flags, Floats

# How the cells that a type is learnt from differ at their first sample. The model is their
# average, so these are tighter than for a cell that it has not seen.
SPREAD = by_part(
    capacity=0.003, offset=0.0003, scales=0.04, tilt=0.04, warp=0.001, loop_v=5e-4, shape_v=5e-4
)
# Capacities this close to the young cells' are held to the same prior, so that the tables explain
# what differs with temperature. Each cell's data may still overrule that.
ALIKE_WITHIN = 0.03
SURPRISE_SIGMAS = 2.0  # Beyond this a prior gives way, as a heavy tail would.
YOUNG_WITHIN = 0.04  # Cells this close to the largest capacity count as the young ones.
MAX_SOC_STEP, MAX_LOG_STEP = 0.04, 0.3
SETTLED_SOC = 3e-4
_HEAVY_TAILED = by_part(soc=1, capacity=1, offset=1, scales=1)
_RESISTANCES = by_part(scales=1, tilt=1) > 0
# The parts that the tables can take over when all cells have them in common.
_LIKE_TABLES = by_part(scales=1, tilt=1, warp=1, loop_v=1, shape_v=1) > 0


class Placed(NamedTuple):
    """A stretch, with the record of `fit.FIT` that says how it follows on the one before."""

    stretch: Stretch
    fit: np.void


@dataclass(frozen=True)
class Solution:
    """The tables, as a model and as coefficients, the state of each stretch, and the Hessian."""

    model: CellModel
    vector: Floats
    states: Floats
    hessian: Floats


def solve_jointly(
    fits: list[Placed],
    start: Solution,
    layout: Layout,
    prior: tuple[Floats, Floats],
    *,
    capacity_known: bool,
    capacities_differ: bool,
    iterations: int,
) -> Solution:
    """Improve `start`. `fits` holds the cells' stretches one cell after another."""
    model, vector, states = start.model, start.vector, start.states
    firsts = np.array([np.isinf(own.stretch.facts["gap_s"]) for own in fits])
    states = states - _LIKE_TABLES * np.median(states[firsts], axis=0)
    levels = np.array([own.fit["level"] for own in fits])
    hessian, share, last_step = start.hessian, 1.0, np.zeros(len(fits))
    for _ in range(iterations):
        system = _System(len(fits), prior[1].copy(), prior[1] @ (prior[0] - vector))
        if not capacity_known:
            model = _centre(model, states, firsts)
        usual, tables = np.median(states[firsts], axis=0), Tables.of(model)
        for k, (stretch, fit) in enumerate(fits):
            levels[k] = system.add_voltages(k, tables, layout, stretch, states[k], levels[k])
            if firsts[k]:
                system.add_start(k, fit, states[k], usual, capacities_differ)
            else:
                system.add_link(k, fits[k - 1].stretch.facts, fit, states, tables.per_charge)
        hessian, target, step = system.solve(layout, vector)

        moved = np.abs(step[:, [AT.soc, AT.capacity]])
        # Halve the step when it turns back on the last one, and let it recover when it does not.
        share = 0.5 * share if step[:, AT.soc] @ last_step < 0 else min(1.0, 1.5 * share)
        taken = min(
            share,
            MAX_SOC_STEP / max(np.quantile(moved, 0.9), 1e-9),
            MAX_LOG_STEP / max(np.abs(step[:, _RESISTANCES]).max(), 1e-9),
        )
        last_step = step[:, AT.soc]
        change = taken * (target - vector)
        vector, states = vector + change, states + taken * step
        table, lag = layout.tables(vector)
        model = replace(model, table=table, lag=lag)
        if np.quantile(moved, 0.9) < SETTLED_SOC and np.median(np.abs(change)) < 1e-4:
            break
    return Solution(_centre(model, states, firsts), vector, states, hessian)


def _centre(model: CellModel, states: Floats, firsts: Flags) -> CellModel:
    """The model with the young cells' capacity as its own. Shifts `states` to match."""
    began = states[firsts, AT.capacity]
    young = np.median(began[began > np.quantile(began, 0.9) - YOUNG_WITHIN])
    states[:, AT.capacity] -= young
    return replace(model, capacity_ah=model.capacity_ah * float(np.exp(young)))


class _System:
    """Normal equations in blocks: states with themselves and their neighbours, and with tables."""

    def __init__(self, stretches: int, tables: Floats, tables_gradient: Floats) -> None:
        self.own = np.zeros((stretches, SIZE, SIZE))
        self.with_next = np.zeros((stretches, SIZE, SIZE))
        self.with_tables = np.zeros((stretches, SIZE, len(tables)))
        self.gradient = np.zeros((stretches, SIZE))
        self.tables, self.tables_gradient = tables, tables_gradient

    def add_voltages(
        self, k: int, tables: Tables, layout: Layout, stretch: Stretch, state: Floats, level: float
    ) -> float:
        """Add a stretch's measurements, and return its error level."""
        facts, blocks = stretch
        by_state, details = predict(tables, blocks, facts["offset_c_rate"], state)
        columns, by_tables = layout.derivatives(
            details["surface"], blocks["knot"], *_by_tables(tables, stretch, state, details)
        )
        rows = np.column_stack([by_state, details["residual_v"], by_tables])
        rows = whiten(rows, whitener(blocks, details, level, facts["drift"]))
        normal = rows.T @ rows
        own, residual, shared = slice(SIZE), SIZE, slice(SIZE + 1, None)
        full_by_state, full_residual, weight = full_charge(tables.per_charge, facts, state)
        self.own[k] += normal[own, own] + weight**2 * np.outer(full_by_state, full_by_state)
        self.gradient[k] += normal[own, residual] + weight**2 * full_residual * full_by_state
        self.with_tables[k][:, columns] = normal[own, shared]
        self.tables[np.ix_(columns, columns)] += normal[shared, shared]
        self.tables_gradient[columns] += normal[shared, residual]
        return error_level(normal[residual, residual] * level**2, len(rows))

    def add_start(self, k: int, fit: np.void, state: Floats, usual: Floats, differ: bool) -> None:
        """Add the prior of a cell's first stretch."""
        spread = SPREAD * by_part(1, capacity=differ, warp=differ)
        mean, covariance = fit["shift"], np.diag(spread**2 + fit["variances"] + 1e-12)
        unusual = mean - state + _LIKE_TABLES * usual
        unusual[AT.capacity] = max(abs(unusual[AT.capacity]) - ALIKE_WITHIN, 0.0)
        precision = _heavy_tailed(covariance, unusual)
        self.own[k] += precision
        self.gradient[k] += precision @ (mean - state)

    def add_link(
        self, k: int, before: np.void, fit: np.void, states: Floats, per_charge: float
    ) -> None:
        """Tie a stretch's start to the end of the one before."""
        end, transition = through(states[k - 1], before, per_charge)
        transition *= fit["kept"][:, None]
        residual = fit["kept"] * end + fit["shift"] - states[k]
        covariance = fit["noise"] + np.diag(fit["variances"])
        covariance[AT.soc, AT.soc] += 0.5 * count_variance(before)
        precision = _heavy_tailed(covariance, residual)
        self.own[k] += precision
        self.own[k - 1] += transition.T @ precision @ transition
        self.with_next[k - 1] -= transition.T @ precision
        self.gradient[k] += precision @ residual
        self.gradient[k - 1] -= transition.T @ precision @ residual

    def solve(self, layout: Layout, vector: Floats) -> tuple[Floats, Floats, Floats]:
        """The tables' Hessian, their new coefficients, and the step of each state."""
        # Block Cholesky: the inverse of each diagonal block, and the block below it.
        inverse, beside = np.empty_like(self.own), np.zeros_like(self.own)
        for k in range(len(inverse)):
            left = self.own[k] - beside[k - 1] @ beside[k - 1].T
            inverse[k], _ = dtrtri(np.linalg.cholesky(left), lower=True)
            beside[k] = (inverse[k] @ self.with_next[k]).T
        coupling, gradient = self.with_tables, self.gradient
        for k in range(len(inverse)):
            if k:
                coupling[k] -= beside[k - 1] @ coupling[k - 1]
                gradient[k] -= beside[k - 1] @ gradient[k - 1]
            coupling[k], gradient[k] = inverse[k] @ coupling[k], inverse[k] @ gradient[k]
        rows, residuals = coupling.reshape(-1, layout.size), gradient.ravel()
        hessian = self.tables - rows.T @ rows
        target = layout.solve(hessian, self.tables_gradient - rows.T @ residuals, vector)
        step = gradient - coupling @ (target - vector)
        following = np.zeros(SIZE)
        for k in reversed(range(len(step))):
            step[k] = following = inverse[k].T @ (step[k] - beside[k].T @ following)
        return hessian, target, step


def _heavy_tailed(covariance: Floats, residual: Floats) -> Floats:
    """The precision of a prior, widened wherever the residual has outgrown it."""
    excess = _HEAVY_TAILED * (residual**2 / SURPRISE_SIGMAS**2 - np.diag(covariance))
    return invert(covariance + np.diag(np.maximum(excess, 0.0)))[0]


@kernel
def _by_tables(
    tables: Tables, stretch: Stretch, state: Floats, details: np.ndarray
) -> tuple[Floats, Floats]:
    """The voltage's derivatives by each channel and each lag, at each block."""
    channels, lags = np.empty((len(details), cm.CHANNELS)), np.empty((len(details), cm.LAGS))
    state = aged(tables, state)
    x, scales = named(state), channel_scales(state)
    for b, block in enumerate(stretch.blocks):
        features(block, x, stretch.facts.offset_c_rate, channels[b])
        by_lag = details[b].slope_v * block.arrhenius * np.exp(x.lag)
        for j in range(cm.LAGS):
            lags[b, j] = by_lag * channels[b, cm.RC + 1 + j]
        for c in range(cm.OHMIC, cm.CHANNELS):
            channels[b, c] *= block.arrhenius * details[b].tilt * scales[c]
    return channels, lags
