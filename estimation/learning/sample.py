"""Choose what a cell type is learnt from, and keep only its block averages."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from fleetgauge.estimation.cell_model import arrhenius
from fleetgauge.estimation.sensors import check_day
from fleetgauge.estimation.smoother.blocks import blank_memory, cut_stretches
from fleetgauge.estimation.smoother.stretches import Stretch
from fleetgauge.estimation.telemetry import CellSpec, Floats, Telemetry

# The model describes a young cell, so each cell gives its earliest data in each temperature band.
BAND_K, CYCLES_PER_BAND = 10.0, 30.0
# Only counted charge ties the ends of a flat curve together. So a stretch is taken at any age if it
# spans this many times the charge of all before it, and the last few such are never dropped.
WIDER_RATIO, WIDEST_KEPT = 1.05, 2
MAX_BLOCKS = 40_000
BLOCKS_PER_STRETCH = 80  # What a stretch's own unknowns cost the solver, in blocks.
# Fragments of many cells teach less than whole cycles of a few, so cells are dropped first.
LEAST_CYCLES, LEAST_CELLS = 2.0, 4
MAX_RAW_ROWS = 2_000_000  # Samples kept for the methods that learn from raw data.
STEP_C_RATE, STEP_MAX_S = 0.2, 40.0  # The steps in current that give a first resistance.


@dataclass(frozen=True)
class Excerpt:
    """A stretch, with what learning needs from its raw rows.

    `bms` holds the BMS's first SOC, then the centred sums charge² and charge × BMS SOC.
    `step_v` is the median response to steps of current, in volts per C-rate at 25 °C.
    `widest` is true if no earlier stretch of the cell spanned as much charge.
    """

    stretch: Stretch
    band: int
    bms: Floats
    step_v: float
    raw: Telemetry | None
    raw_charge: Floats | None
    widest: bool = False


def sample_cells(logs: Iterable[Telemetry], spec: CellSpec) -> list[list[Excerpt]]:
    """Each cell's excerpts in time order, within a fixed budget for all cells together."""
    cells: list[list[Excerpt]] = []
    raw_rows = 0
    for log in logs:
        memory = blank_memory()
        cycles: dict[int, float] = {}
        excerpts, most_span = [], 0.0
        for _, rows in log.days():
            day, sound, _ = check_day(log[rows], spec)
            if not len(day := day[sound]):
                continue
            stretches, charge = cut_stretches(day, spec, memory)
            for stretch in stretches.each():
                facts = stretch.facts
                band = int(np.nan_to_num(facts["temperature_c"]) // BAND_K)
                span = np.ptp(stretch.blocks["charge"]) if len(stretch.blocks) else np.nan
                widest = span > WIDER_RATIO * most_span
                if np.isnan(span) or (cycles.get(band, 0.0) > CYCLES_PER_BAND and not widest):
                    continue
                most_span = max(most_span, span)
                cycles[band] = cycles.get(band, 0.0) + facts["moved"] / 2
                own = slice(facts["first_row"], facts["stop_row"])
                raw_rows += own.stop - own.start
                keep_raw = raw_rows <= MAX_RAW_ROWS
                excerpt = _excerpt(stretch, band, day[own], charge[own], spec, keep_raw)
                excerpts.append(replace(excerpt, widest=widest))
        cells.append(excerpts)

    cells, quota = _affordable([cell for cell in cells if cell]), float(MAX_BLOCKS)
    while sum(_cost(excerpt) for cell in cells for excerpt in cell) > MAX_BLOCKS and quota > 1:
        quota *= 0.85
        cells = [_within(cell, quota) for cell in cells]
    return [_with_true_gaps(cell) for cell in cells if cell]


def _excerpt(
    stretch: Stretch, band: int, log: Telemetry, charge: Floats, spec: CellSpec, keep_raw: bool
) -> Excerpt:
    bms = np.array([np.nan, 0.0, 0.0])
    if log.bms_soc is not None and (known := ~np.isnan(log.bms_soc)).any():
        soc, centred = log.bms_soc[known], charge[known] - charge[known].mean()
        bms[:] = soc[0] - charge[known][0], centred @ centred, centred @ soc
    jump_c_rate = np.diff(log.current_a) / spec.rated_capacity_ah
    steps = np.flatnonzero((np.abs(jump_c_rate) > STEP_C_RATE) & (np.diff(log.time_s) < STEP_MAX_S))
    step_v = np.nan
    if len(steps):
        response = (log.voltage_v[steps + 1] - log.voltage_v[steps]) / jump_c_rate[steps]
        cold = np.nan_to_num(arrhenius(stretch.facts["temperature_c"]), nan=1)
        step_v = float(np.median(response) / cold)
    if not keep_raw:
        return Excerpt(stretch, band, bms, step_v, None, None)
    # Copies, so that the rest of the log can be freed.
    return Excerpt(stretch, band, bms, step_v, log[np.arange(len(log))], charge.copy())


def _cost(excerpt: Excerpt) -> int:
    return len(excerpt.stretch.blocks) + BLOCKS_PER_STRETCH


def _affordable(cells: list[list[Excerpt]]) -> list[list[Excerpt]]:
    """As many of the cells, evenly spread, as can each give `LEAST_CYCLES` within the budget."""
    needed = 0
    for cell in cells:
        moved = np.cumsum([0.0] + [excerpt.stretch.facts["moved"] for excerpt in cell])
        needed += sum(map(_cost, cell[: np.searchsorted(moved, 2 * LEAST_CYCLES)]))
    count = min(len(cells), max(len(cells) * MAX_BLOCKS // max(needed, 1), LEAST_CELLS))
    return [cells[(2 * index + 1) * len(cells) // (2 * count)] for index in range(count)]


def _within(cell: list[Excerpt], quota: float) -> list[Excerpt]:
    spent: Counter[int] = Counter()
    kept, widest = [], [id(excerpt) for excerpt in cell if excerpt.widest][-WIDEST_KEPT:]
    for excerpt in cell:
        if spent[excerpt.band] < quota or id(excerpt) in widest:
            kept.append(excerpt)
        spent[excerpt.band] += _cost(excerpt)
    return kept


def _with_true_gaps(cell: list[Excerpt]) -> list[Excerpt]:
    """Stretches that were left out become gaps."""
    end_s = -np.inf
    for excerpt in cell:
        facts = excerpt.stretch.facts
        facts["gap_s"] = facts["start_s"] - end_s if facts["start_s"] - end_s > 1e-3 else 0.0
        end_s = facts["start_s"] + facts["duration_s"]
    return cell
