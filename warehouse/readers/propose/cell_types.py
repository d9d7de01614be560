"""Guessing a cell type from telemetry, so that a first report needs no data sheet."""

import glob
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import polars as pl

from fleetgauge.warehouse.readers.check.logs import Floats, Log, Logs
from fleetgauge.warehouse.readers.convert.measured import measured
from fleetgauge.warehouse.readers.find.source import Source
from fleetgauge.warehouse.readers.formats.guessing import guess_columns
from fleetgauge.warehouse.readers.formats.headers import quoted
from fleetgauge.warehouse.readers.open.archives import members
from fleetgauge.warehouse.readers.open.tables import Context
from fleetgauge.warehouse.readers.reading import plans, read_source
from fleetgauge.warehouse.readers.records import Refusal, SourceError
from fleetgauge.warehouse.readers.values.numbers import parse_numbers

_MOST_ROWS = 3_000_000
_GUESSED_CELLS = 5
# Cells whose typical voltages differ by more than this share are of different types.
_OTHER_TYPE_SHARE = 0.15
# Rough open-circuit voltages at 0, 10, 50, 90 and 100 % of charge.
_SOC = (0.0, 0.1, 0.5, 0.9, 1.0)
_OCV_V = {"nmc": (3.0, 3.45, 3.7, 4.08, 4.2), "lfp": (2.7, 3.2, 3.29, 3.35, 3.5)}
# LFP's voltage stays within this share of itself over the middle of the charge that it moves.
_FLAT_SHARE = 0.045
_GAP_S, _WINDOW_S = 1200.0, 2 * 86_400.0

_TABLE = """\
# Every value here is a guess from the data. Check each against the data sheet: SOH is the
# capacity over rated_capacity_ah, so it means little until that figure is the true one.
[cell_types.{name}]
cells = [{cells}]
chemistry = "{chemistry}"  # guess: {family}
series = {series}  # guess: {series_from}
rated_capacity_ah = {capacity_ah:g}  # guess: today's capacity, from {capacity_from}
min_voltage_v = {min_v:g}  # guess, for one cell
max_voltage_v = {max_v:g}  # guess, for one cell
"""
_METERED_TABLE = """\
# This battery logs only its power and its SOC. Its SOH is its energy over rated_energy_wh.
[cell_types.metered_{number}]
cells = [{cells}]
rated_energy_wh = {wh:g}  # guess: today's energy, from the BMS's SOC; give the data sheet's
"""


@dataclass(frozen=True)
class _Guess:
    chemistry: str
    series: int
    capacity_ah: float
    lowest_v: float
    highest_v: float


def guess_cell_types(sources: Sequence[Source], context: Context) -> str:
    """The `[cell_types.NAME]` tables for the sources' first rows: one for each level of voltage."""
    frames, ratios = list[pl.DataFrame](), dict[str, float]()
    for source in sources:
        with suppress(SourceError, Refusal):
            for chunk in read_source(source, context.settings, directory=context.directory):
                frames.append(chunk.rows)
                if sum(map(len, frames)) >= _MOST_ROWS:
                    break
            if len(ratios) < 10 * _GUESSED_CELLS:
                ratios = _pack_to_cell_ratios(source, context) | ratios
        if sum(map(len, frames)) >= _MOST_ROWS:
            break
    if not sum(map(len, frames)):
        raise SourceError(sources[0].path, "it holds no rows to guess a cell type from", "Check it")
    rows = pl.concat(frames, how="diagonal").sort("cell_id", "timestamp")
    metered = rows.filter(pl.col("voltage_v").is_null()).partition_by("cell_id")
    tables = [_metered_table(number, own) for number, own in enumerate(metered, 1)]
    rows = rows.drop_nulls("voltage_v")
    cells = rows.group_by("cell_id").agg(pl.len(), pl.col("voltage_v").median()).sort("voltage_v")
    is_other = (pl.col("voltage_v").pct_change() > _OTHER_TYPE_SHARE).fill_null(False)
    groups = cells.with_columns(type=is_other.cum_sum()).partition_by("type")
    for number, group in enumerate(groups, 1):
        longest = group.sort("len", "cell_id", descending=True)["cell_id"][:_GUESSED_CELLS]
        owns = [rows.filter(cell_id=cell) for cell in longest]
        ratio = next((ratios[cell] for cell in longest if cell in ratios), None)
        names = map(glob.escape, sorted(group["cell_id"])) if len(groups) > 1 else ["*"]
        name = f"guessed_{number}" if len(groups) > 1 else "guessed"
        tables.append(_table(name, list(names), owns, ratio))
    return "\n".join(tables)


def _table(name: str, cells: list[str], owns: list[pl.DataFrame], ratio: float | None) -> str:
    guesses = [_guess(own, ratio) for own in owns]
    first, is_lfp = guesses[0], guesses[0].chemistry == "lfp"
    capacities = [own.capacity_ah for own in guesses if own.capacity_ah > 0]
    source = "the BMS's SOC" if _has_soc(owns[0]) else "its deepest swing and a typical OCV curve"
    return _TABLE.format(
        name=name,
        cells=", ".join(map(quoted, cells)),
        chemistry=first.chemistry,
        family="its voltage is low and flat" if is_lfp else "nca and lco look alike",
        series=first.series,
        series_from="from a column of one cell's voltage" if ratio else "from the voltage alone",
        capacity_ah=float(f"{np.median(capacities):.2g}") if capacities else 1.0,
        capacity_from=source if capacities else "nothing, as no charge moves",
        min_v=2.5 if is_lfp or first.lowest_v < 3.0 else 3.0,
        max_v=3.65 if is_lfp else min(max(4.2, round(first.highest_v * 20) / 20), 4.5),
    )


def _metered_table(number: int, rows: pl.DataFrame) -> str:
    time_s = rows["timestamp"].to_physical().to_numpy() / 1e6
    step_s = np.diff(time_s, prepend=time_s[0])
    moved_wh = np.where(step_s < _GAP_S, step_s, 0) * rows["power_w"].to_numpy() / 3600
    soc = rows["bms_soc"].forward_fill().backward_fill().fill_null(0).to_numpy()
    wh = float(f"{_capacity_ah(time_s, moved_wh, soc, 0.2):.2g}") or 1.0
    cells = quoted(glob.escape(rows["cell_id"][0]))
    return _METERED_TABLE.format(number=number, cells=cells, wh=wh)


def _pack_to_cell_ratios(source: Source, context: Context) -> dict[str, float]:
    """The cells in series, where an unused column holds one cell's voltage."""
    for member in members(source):
        for plan in plans(member, context, None):
            table = plan.sample.table
            used = {own.index for key, own in plan.columns.items() if "cell_voltage" not in key}
            # The highest and lowest cell voltage serve here, though they are summaries.
            plain = [own.lower().replace("max", "").replace("min", "") for own in table.headers]
            spare = [at for at, own in enumerate(plain) if "voltage" in guess_columns([own])]
            spare = [at for at in spare if at not in used][:20]
            if not spare or plan.cell_voltages or plan.is_sparse:
                return {}
            batch = next(
                table.batches(sorted({*(own.index for own in plan.columns.values()), *spare})), None
            )
            if batch is None:
                return {}
            rows = measured(batch, plan, plan.new_clock()).rows
            cell_v = [parse_numbers(batch[str(at)], plan.decimal) for at in spare]
            cell_v = [own / pl.Series(np.where(own.to_numpy() > 1000, 1e3, 1.0)) for own in cell_v]
            valid = [pl.when(pl.lit(own).is_between(2.5, 4.4)).then(pl.lit(own)) for own in cell_v]
            ratio = pl.col("voltage_v") / pl.mean_horizontal(valid)
            ratios = rows.select("cell_id", ratio).group_by("cell_id").median().drop_nulls()
            return {cell: value for cell, value in ratios.rows() if value > 0.5}
    return {}


def _guess(rows: pl.DataFrame, ratio: float | None) -> _Guess:
    log = Logs.of(rows, is_one_cell=True).one(0)
    step_s = np.diff(log.time_s, prepend=log.time_s[0])
    moved_ah = np.where(step_s < _GAP_S, step_s, 0) * log.current_a / 3600
    ocv_v = log.voltage_v - _resistance(log, step_s) * log.current_a
    weights = np.abs(moved_ah) + 1e-12
    low, middle, high = np.quantile(ocv_v, [0.2, 0.5, 0.8], weights=weights, method="inverted_cdf")
    lowest, highest = np.quantile(log.voltage_v, [0.001, 0.999])
    if ratio or highest < 4.6:
        series = round(ratio or 1)
        is_lfp = highest / series < 3.8 and middle / series < 3.45
    else:
        series = max(round(middle / 3.3), 1)
        is_lfp = (high - low) / middle < _FLAT_SHARE and 3.15 < middle / series < 3.42
        series = series if is_lfp else max(round(highest / 4.18), int(np.ceil(highest / 4.35)))
    chemistry = "lfp" if is_lfp else "nmc"
    soc = np.interp(ocv_v / series, _OCV_V[chemistry], _SOC)
    if _has_soc(rows):
        soc = rows["bms_soc"].forward_fill().backward_fill().to_numpy()
    # A flat curve says little of the depth of a swing, so the deepest is taken to be fairly deep.
    least = 0.6 if is_lfp and not _has_soc(rows) else 0.2
    capacity_ah = _capacity_ah(log.time_s, moved_ah, soc, least)
    return _Guess(chemistry, series, capacity_ah, lowest / series, highest / series)


def _has_soc(rows: pl.DataFrame) -> bool:
    return rows["bms_soc"].n_unique() > 10


def _resistance(log: Log, step_s: Floats) -> float:
    step_a, step_v = np.diff(log.current_a), np.diff(log.voltage_v)
    is_large = (np.abs(step_a) > 0.2 * np.quantile(np.abs(log.current_a), 0.98)) & (
        step_s[1:] < 130
    )
    return max(float(np.median(step_v[is_large] / step_a[is_large])), 0) if is_large.any() else 0.0


def _capacity_ah(time_s: Floats, moved_ah: Floats, soc: Floats, least: float) -> float:
    """The charge of the deepest swings over their change of SOC. Short windows bound any drift."""
    breaks = np.flatnonzero((np.diff(time_s) >= _GAP_S) | (np.diff(time_s // _WINDOW_S) != 0)) + 1
    swings = []
    for moved, own in zip(np.split(moved_ah, breaks), np.split(soc, breaks), strict=True):
        held_ah = np.cumsum(moved)
        swings.append((np.ptp(held_ah), own[held_ah.argmax()] - own[held_ah.argmin()]))
    deepest = sorted(swings)[-5:]
    deep = [ah / max(change, least) for ah, change in deepest if ah >= 0.7 * deepest[-1][0]]
    return float(np.median(deep))
