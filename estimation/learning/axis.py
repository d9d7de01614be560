"""Place SOC 1 and SOC 0 on a learnt curve.

The axis is only the unit of SOC. No capacity rests on it: the health model infers their level
from the stored evidence, whenever there is more.
"""

from dataclasses import replace
from itertools import groupby

import numpy as np
from scipy.interpolate import make_interp_spline

from fleetgauge.estimation import cell_model as cm
from fleetgauge.estimation.cell_model import SOC_GRID, CellModel
from fleetgauge.estimation.chemistry import capacity_from_span
from fleetgauge.estimation.learning.sample import Excerpt
from fleetgauge.estimation.level import Level, Source, infer_level, median_vote
from fleetgauge.estimation.smoother.bench import Bench
from fleetgauge.estimation.smoother.runs import RunFinder
from fleetgauge.estimation.smoother.state import SIZE
from fleetgauge.estimation.smoother.stretches import Stretches
from fleetgauge.estimation.smoother.voltage import Tables, set_conditions
from fleetgauge.estimation.telemetry import SECONDS_PER_DAY, CellSpec, Floats

# SOC is by custom a share of the rated capacity, and stays so while the cells are this near it.
NEAR_RATED = 0.05
# How far below and above its rating a cell of unknown age may be.
RATED_BELOW, RATED_ABOVE = 0.08, 0.05
FADE_PER_DAY = 0.002  # How fast a later swing may cease to speak for the young cell.
NEAR_EMPTY = 0.08  # A curve that was followed this close to its end is taken to have shown it.
KNEE_SOC = 0.03  # A surface SOC this low has shown the knee.


def first_level(model: CellModel, spec: CellSpec, cells: list[list[Excerpt]]) -> Level:
    """The low-rate capacity that the rating and each cell's most telling swing give."""
    finder, tables, votes = RunFinder(model, spec), Tables.of(model), []
    for cell in cells:
        for excerpt in cell:
            set_conditions(tables, excerpt.stretch.blocks)
        days, spans = list[float](), list[Floats]()
        for day, own in groupby(cell, lambda e: e.stretch.facts["start_s"] // SECONDS_PER_DAY):
            spans += finder.spans(Stretches.joined([excerpt.stretch for excerpt in own]))
            days += [day] * (len(spans) - len(days))
        values, stds = capacity_from_span(spec, np.array(spans))
        stds = np.hypot(stds, FADE_PER_DAY * (np.array(days) - days[0]))
        votes.append((values[stds.argmin()], stds.min()))
    value, std, _ = median_vote(*np.array(votes).T)
    rated = Source("rated_capacity", np.log(spec.new_capacity_ah), RATED_BELOW, RATED_ABOVE)
    return infer_level([rated, Source("typical_curve", value, std, std)])


def axis_ah(model: CellModel, spec: CellSpec, level: Level) -> float:
    """The charge from SOC 1 to SOC 0: to the end of the curve, or else the likely capacity."""
    capacity_ah, near = float(np.exp(level.value)), max(NEAR_RATED, level.std)
    if (bench := Bench(model, spec)).knows_knee:
        capacity_ah, near = bench.low_rate_ah(np.zeros(SIZE)), NEAR_RATED
    is_stated = spec.initial_capacity_ah is not None or not spec.track_capacity
    if is_stated or abs(capacity_ah / spec.rated_capacity_ah - 1) < near:
        return spec.new_capacity_ah
    return capacity_ah


def rescaled(model: CellModel, full: float, capacity_ah: float, lowest: float) -> CellModel:
    """The same cell, with the SOC that was `full` at 1, and SOC 0 `capacity_ah` below that.

    `lowest` is the least SOC that the particles' surface reached, which is how far the curve
    was seen.
    """
    ratio = capacity_ah / model.capacity_ah
    old = full - (1 - SOC_GRID) * ratio
    if lowest > KNEE_SOC and full - ratio < lowest - NEAR_EMPTY:
        # The bottom is only the typical curve's, so it is scaled to stay empty at SOC 0.
        old = np.where(old < lowest, lowest * (old - full + ratio) / (lowest - full + ratio), old)
    inside = np.clip(old, SOC_GRID[0], SOC_GRID[-1])
    lines = make_interp_spline(SOC_GRID, model.table, k=1, axis=1)
    table = np.ascontiguousarray(lines(inside))
    table[:, :, cm.OCV] = lines(old)[:, :, cm.OCV]
    return replace(
        model,
        capacity_ah=capacity_ah,
        table=table,
        lag=model.lag / ratio,
        ocv_std_v=np.interp(old, SOC_GRID, model.ocv_std_v),
        error_v=np.interp(old, SOC_GRID, model.error_v),
        observed=np.interp(old, SOC_GRID, model.observed, left=0, right=0) > 0.5,
    )
