"""The steps that lead from logs to a `CellModel`."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from scipy.interpolate import PchipInterpolator

from fleetgauge.estimation.cell_model import ROOM_C, SOC_GRID, SOC_POINTS, SOC_STEP, CellModel
from fleetgauge.estimation.chemistry import CHEMISTRIES, typical_ocv
from fleetgauge.estimation.interface import TrainingLog
from fleetgauge.estimation.learning.axis import axis_ah, first_level, rescaled
from fleetgauge.estimation.learning.coefficients import Layout
from fleetgauge.estimation.learning.joint import Placed, Solution, solve_jointly
from fleetgauge.estimation.learning.sample import Excerpt, sample_cells
from fleetgauge.estimation.results import EstimationError
from fleetgauge.estimation.smoother.backward import smooth
from fleetgauge.estimation.smoother.chain import blank_head, block_socs, fit_chain, unknown_starts
from fleetgauge.estimation.smoother.priors import Priors
from fleetgauge.estimation.smoother.state import AT, named, soc_at
from fleetgauge.estimation.smoother.stretches import Stretches
from fleetgauge.estimation.smoother.voltage import Tables, predict
from fleetgauge.estimation.telemetry import CellSpec, Flags, Floats, Telemetry

# Each round first places every stretch anew with the model so far. The first placement uses only a
# guess, so with fewer rounds its mistakes can stay in the model.
ROUND_ITERATIONS = (4, 4, 6)
ROUGH_CELLS, ROUGH_STRETCHES, ROUGH_PASSES, ROUGH_ENOUGH = 4, 20, 8, 0.01
MISLED_SIGMAS = 3.0
KNOT_SPACING_K = 12.0
REFERENCE_WIDTH_K = 8.0  # The reference temperature is that of the data nearest 25 °C.
TYPICAL_STEP_V = 0.06  # Volts per C-rate, for logs with no step of current.
FULL_START_STD, BMS_START_STD = 0.001, 0.015
MIN_BMS_CHARGE = 0.05  # The spread of charge within a stretch that a BMS's scale can be read from.
NEAR_FULL_SOC = 0.96
KNEE_BELOW_SOC, LOADED_C_RATE = 0.15, 0.2
SELF_HEATING_K = 15.0  # The most that a capacity test is taken to warm a cell.
TABLE_STD_V, OCV_FLOOR_V = 0.003, 0.002
UNSEEN_LENGTH = 0.15  # The model's error reaches the typical curve's this far from any data.
MIN_SPAN = 0.2  # Data that covers less SOC than this teaches nothing about the curve.


def learn_cell_model(
    logs: Iterable[Telemetry],
    spec: CellSpec,
    starts_full: bool = False,
    ocv_table: tuple[Floats, Floats] | None = None,
) -> tuple[CellModel, list[TrainingLog]]:
    """A cell type's model, and a sample of the logs with the SOC that it gives them."""
    cells = sample_cells(logs, spec)
    excerpts = [excerpt for cell in cells for excerpt in cell]
    if not excerpts:
        raise EstimationError(
            f"no voltage near {spec.min_voltage_v} to {spec.max_voltage_v} V to learn from; "
            "check the cell type's voltages and series, and the cells and dates chosen"
        )
    bms_capacity_ah = _bms_capacity_ah(excerpts, spec)
    has_full = starts_full or any(e.stretch.facts["full_c_rate"] > 0 for e in excerpts)
    by_bms = bms_capacity_ah is not None and not has_full and ocv_table is None

    layout, prior, model = _starting_point(excerpts, spec, ocv_table)
    placing = spec
    if by_bms and bms_capacity_ah and spec.track_capacity:
        model = replace(model, capacity_ah=bms_capacity_ah)
    elif spec.track_capacity:
        level = first_level(model, spec, cells)
        model = _with_rough_capacity(model, cells, spec, starts_full)
        if abs(np.log(model.capacity_ah) - level.value) > MISLED_SIGMAS * level.std:
            # The starting curve fits so badly that its misfit would pass for capacity.
            model = replace(model, capacity_ah=float(np.exp(level.value)))
            placing = replace(spec, track_capacity=False)
    solution = Solution(model, prior[0], np.empty(0), prior[1])
    for iterations in ROUND_ITERATIONS:
        fits, states = _place_stretches(cells, solution.model, placing, starts_full, by_bms)
        placing = spec
        trusted = replace(solution.model, error_v=np.zeros(SOC_POINTS), resistances_known=True)
        solution = solve_jointly(
            fits,
            replace(solution, model=trusted, states=states),
            layout,
            prior,
            capacity_known=by_bms or not spec.track_capacity,
            capacities_differ=spec.track_capacity,
            iterations=iterations,
        )

    tables, stretches = Tables.of(solution.model), Stretches.joined([fit.stretch for fit in fits])
    soc = block_socs(stretches, solution.states, tables.per_charge)
    learnt, highest = _with_errors(solution, soc, spec, ocv_table), soc.max()
    level, full = first_level(learnt, spec, cells), 1.0
    if ocv_table is not None or by_bms:
        anchor, capacity_ah = "bms_soc" if by_bms else "ocv_table", learnt.capacity_ah
    else:
        anchor = "full_charge" if has_full else "typical_curve"
        capacity_ah = axis_ah(learnt, spec, level)
        if not has_full and highest > NEAR_FULL_SOC:
            full, anchor = float(highest), "highest_soc"
    lowest = min(_lowest_surface(tables, *own) for own in zip(fits, solution.states, strict=True))
    ratio = capacity_ah / learnt.capacity_ah
    model = replace(
        rescaled(learnt, full, capacity_ah, lowest),
        anchor=anchor,
        scale_std=level.std,
        highest_soc=1.0 if has_full else learnt.highest_soc,
        cutoff_c=_cutoff_c(stretches.blocks, 1 - (full - soc) / ratio, learnt.reference_c),
    )
    return model, _training_logs(cells, solution, full, ratio)


def _lowest_surface(tables: Tables, fit: Placed, state: Floats) -> float:
    facts, blocks = fit.stretch
    return float(predict(tables, blocks, facts["offset_c_rate"], state).details["surface"].min())


def _bms_capacity_ah(excerpts: list[Excerpt], spec: CellSpec) -> float | None:
    """The capacity that the BMS's SOC implies, if it moves with the charge at all."""
    _, squares, products = np.sum([excerpt.bms for excerpt in excerpts], axis=0)
    if max(np.ptp(e.stretch.blocks["charge"]) * (e.bms[1] > 0) for e in excerpts) < MIN_BMS_CHARGE:
        return None
    plausible = 0.5 * squares < products < 3 * squares
    return float(spec.rated_capacity_ah * squares / products) if plausible else None


def _starting_point(
    excerpts: list[Excerpt], spec: CellSpec, ocv_table: tuple[Floats, Floats] | None
) -> tuple[Layout, tuple[Floats, Floats], CellModel]:
    """The layout of the coefficients, their prior, and the model at that prior's mean."""
    blocks = np.concatenate([excerpt.stretch.blocks for excerpt in excerpts])
    blocks = blocks[~np.isnan(blocks["temperature_c"])]
    coldest = hottest = reference_c = ROOM_C
    if len(blocks):
        temperature_c = blocks["temperature_c"]
        coldest, hottest = np.quantile(temperature_c, [0.01, 0.99])
        reference_c = _nearest_room_c(blocks)
    knots = 1 + max(round((hottest - coldest) / KNOT_SPACING_K), 1)
    layout = Layout(np.linspace(coldest - 0.5, hottest + 0.5, knots), reference_c)

    chemistry = CHEMISTRIES[spec.chemistry]
    steps_v = [excerpt.step_v for excerpt in excerpts if excerpt.step_v > 0]
    step_v = max(float(np.median(steps_v)), TYPICAL_STEP_V / 2) if steps_v else TYPICAL_STEP_V
    ocv_v, error_v = typical_ocv(spec, SOC_GRID), np.full(SOC_POINTS, chemistry.curve_std_v)
    if ocv_table is not None:
        ocv_v, given = _extended_table(ocv_table, ocv_v)
        error_v[given] = TABLE_STD_V
    mean, precision = layout.prior(ocv_v, chemistry.curve_std_v, step_v, chemistry.hysteresis_v)
    if ocv_table is not None:
        pinned = np.flatnonzero(given)
        precision[pinned, pinned] += 1e12
    table, lag = layout.tables(mean)
    model = CellModel(
        capacity_ah=spec.new_capacity_ah,
        rated_capacity_ah=spec.rated_capacity_ah,
        temperatures_c=layout.temperatures_c,
        reference_c=reference_c,
        knows_temperature=len(blocks) > 0,
        table=table,
        lag=lag,
        ocv_std_v=error_v,
        error_v=error_v,
        observed=np.zeros(SOC_POINTS, bool),
        anchor="",
        scale_std=0.0,
        resistances_known=False,
    )
    return layout, (mean, precision), model


def _nearest_room_c(blocks: np.ndarray) -> float:
    """The mean temperature under load of those blocks that are nearest 25 °C."""
    temperature_c = blocks["temperature_c"]
    remoteness = 0.5 * ((temperature_c - ROOM_C) / REFERENCE_WIDTH_K) ** 2
    weights = np.exp(remoteness.min() - remoteness) * (np.abs(blocks["c_rate"]) + 0.01)
    return round(float(np.average(temperature_c, weights=weights)), 1)


def _cutoff_c(blocks: np.ndarray, soc: Floats, reference_c: float) -> float | None:
    """How warm the cells were as they ran empty, if they did. Only there is the knee known."""
    ending = (soc < KNEE_BELOW_SOC) & (blocks["c_rate"] < -LOADED_C_RATE)
    blocks = blocks[ending & ~np.isnan(blocks["temperature_c"])]
    if not len(blocks):
        return None
    return float(np.clip(_nearest_room_c(blocks), reference_c, reference_c + SELF_HEATING_K))


def _extended_table(table: tuple[Floats, Floats], typical_v: Floats) -> tuple[Floats, Flags]:
    """A user's curve on `SOC_GRID`, continued by the typical one, and where it was given."""
    soc, ocv_v = table
    inside = np.clip(SOC_GRID, soc[0], soc[-1])
    beyond_v = typical_v - np.interp(inside, SOC_GRID, typical_v)
    return PchipInterpolator(soc, ocv_v)(inside) + beyond_v, inside == SOC_GRID


def _place_stretches(
    cells: list[list[Excerpt]], model: CellModel, spec: CellSpec, starts_full: bool, by_bms: bool
) -> tuple[list[Placed], Floats]:
    """Run the smoother with the model so far, to choose a hypothesis for each gap."""
    tables, priors = Tables.of(model), Priors.of(model, spec)
    placed: list[Placed] = []
    states = []
    for cell in cells:
        stretches = Stretches.joined([excerpt.stretch for excerpt in cell])
        starts = unknown_starts(stretches)
        if by_bms:
            starts[:] = [(excerpt.bms[0], BMS_START_STD) for excerpt in cell]
        if starts_full:
            starts[0] = 1.0, FULL_START_STD
        fits, _ = fit_chain(tables, priors, blank_head(), stretches, starts)
        placed += map(Placed, stretches.each(), fits)
        states.append(smooth(stretches.table, fits, tables.per_charge)[0])
    return placed, np.concatenate(states)


def _with_rough_capacity(
    model: CellModel, cells: list[list[Excerpt]], spec: CellSpec, starts_full: bool
) -> CellModel:
    """The model with the capacity that its starting curve implies, whatever the nameplate says.

    Each pass is drawn toward the capacity that it starts from, so it takes a few.
    """
    early = [cell[:ROUGH_STRETCHES] for cell in cells[:ROUGH_CELLS]]
    for _ in range(ROUGH_PASSES):
        _, states = _place_stretches(early, model, spec, starts_full, by_bms=False)
        change = float(np.median(states[:, AT.capacity]))
        model = replace(model, capacity_ah=model.capacity_ah * float(np.exp(change)))
        if abs(change) < ROUGH_ENOUGH:
            break
    return model


def _with_errors(
    solution: Solution, soc: Floats, spec: CellSpec, ocv_table: tuple[Floats, Floats] | None
) -> CellModel:
    """The model with the range that was observed, and the errors that follow from it."""
    distance = np.abs(SOC_GRID[:, None] - np.unique(np.round(soc, 3))).min(axis=1)
    observed = distance <= SOC_STEP
    unseen = np.minimum(np.maximum(distance - SOC_STEP, 0) / UNSEEN_LENGTH, 1.0)
    if observed.sum() * SOC_STEP < MIN_SPAN:
        unseen[:] = 1.0
    error_v = CHEMISTRIES[spec.chemistry].curve_std_v * unseen
    variance = np.diag(np.linalg.inv(solution.hessian))[:SOC_POINTS]
    if ocv_table is not None:
        error_v = np.minimum(error_v, 3 * TABLE_STD_V) + TABLE_STD_V
    ocv_std_v = np.sqrt(variance + OCV_FLOOR_V**2)
    return replace(solution.model, observed=observed, error_v=error_v, ocv_std_v=ocv_std_v)


def _training_logs(
    cells: list[list[Excerpt]], solution: Solution, full: float, ratio: float
) -> list[TrainingLog]:
    logs, states = [], iter(solution.states)
    per_charge = Tables.of(solution.model).per_charge
    for cell in cells:
        parts, socs, capacities = [], [], []
        for excerpt, state in zip(cell, states, strict=False):
            if excerpt.raw is not None and excerpt.raw_charge is not None:
                facts = excerpt.stretch.facts
                elapsed_s = excerpt.raw.time_s - facts["start_s"]
                soc = soc_at(named(state), facts, per_charge, excerpt.raw_charge, elapsed_s)
                parts.append(excerpt.raw)
                socs.append(1 - (full - soc) / ratio)
                capacities.append(solution.model.capacity_ah * ratio * np.exp(state[AT.capacity]))
        if parts:
            log = Telemetry.joined(parts)
            logs.append(TrainingLog(log, np.concatenate(socs), float(np.mean(capacities))))
    return logs
