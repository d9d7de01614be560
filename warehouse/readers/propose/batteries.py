"""Guessing each battery's cells in series, chemistry and capacity from its own telemetry."""

import glob
import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from itertools import takewhile

import numpy as np
import polars as pl

from fleetgauge.warehouse.readers.check.logs import Floats, Log, Logs
from fleetgauge.warehouse.readers.convert.measured import measured
from fleetgauge.warehouse.readers.find.source import Source
from fleetgauge.warehouse.readers.formats.guessing import guess_cell_voltages, guess_columns
from fleetgauge.warehouse.readers.formats.headers import OTHER_DEVICE
from fleetgauge.warehouse.readers.open.archives import members
from fleetgauge.warehouse.readers.open.tables import Context
from fleetgauge.warehouse.readers.reading import plans, read_source
from fleetgauge.warehouse.readers.records import Refusal, SourceError
from fleetgauge.warehouse.readers.understand.plan import Plan
from fleetgauge.warehouse.readers.values.numbers import parse_numbers

# A battery is judged on its first rows. Past the second number, the longest logs are judged early.
_ENOUGH_ROWS, _MOST_HELD_ROWS = 1_000_000, 5_000_000
# A pack's sensor and the sum of its cells' sensors agree within this share.
_SENSOR_SHARE = 0.015
# Rough open-circuit voltages at 0, 10, 50, 90 and 100 % of charge.
_SOC = (0.0, 0.1, 0.5, 0.9, 1.0)
_OCV_V = {"nmc": (3.0, 3.45, 3.7, 4.08, 4.2), "lfp": (2.7, 3.2, 3.29, 3.35, 3.5)}
# LFP's voltage stays within this share of itself over the middle of the charge that it moves.
_FLAT_SHARE = 0.045
_GAP_S, _WINDOW_S = 1200.0, 2 * 86_400.0
# Rows are missing where a step is this many usual ones, and at least this long.
_MISSING_STEPS, _SHORTEST_GAP_S = 4, 120.0
_LEAST_LOGGED_SWING = 0.05  # A BMS may log whole per cent.


@dataclass(frozen=True)
class Battery:
    """What one battery's rows suggest. `cells` are globs for its ids.

    `string` counts the cells of a wide table, each of which is logged with a `series` of 1.
    With no `chemistry` it logs only power and SOC, and `capacity` is in Wh instead of Ah.
    A `capacity` of zero is unknown.
    """

    name: str
    cells: tuple[str, ...]
    capacity: float
    has_soc: bool
    chemistry: str | None = None
    series: int = 1
    is_counted: bool = False
    string: int = 1
    lowest_v: float = 0.0
    highest_v: float = 0.0
    warning: str | None = None

    @property
    def description(self) -> str:
        """One line for the user."""
        if self.chemistry is None:
            return f"{self.name}: only power and SOC, about {self.capacity:.0f} Wh"
        size = f"about {self.capacity:.3g} Ah" if self.capacity else "no charge moves"
        logged = ", each with its own voltage" * (self.string > 1)
        return (
            f"{self.name}: {self.chemistry}, {self.series * self.string} in series{logged}, {size}"
        )


def guess_batteries(sources: Sequence[Source], context: Context) -> list[Battery]:
    """Every battery in the sources. The cells of a wide table are one, judged by the first."""
    held: dict[str, list[pl.DataFrame]] = defaultdict(list)
    ids: dict[str, dict[str, None]] = defaultdict(dict)
    counts, found = dict[str, int](), dict[str, Battery]()

    def judge(name: str) -> None:
        rows = pl.concat(held.pop(name), how="diagonal").sort("timestamp")
        found[name] = _guess(name, rows, counts.get(name))

    for source in sources:
        with suppress(SourceError, Refusal):  # The inspection has named what cannot be read.
            counts = _cells_in_series(source, context) | counts
            for chunk in read_source(source, context.settings, directory=context.directory):
                for (cell,), rows in chunk.rows.partition_by("cell_id", as_dict=True).items():
                    name = context.settings.string_of(str(cell)) or str(cell)
                    ids[name][str(cell)] = None
                    if name not in found and cell == next(iter(ids[name])):
                        held[name].append(rows)
                sizes = {name: sum(map(len, frames)) for name, frames in held.items()}
                total = sum(sizes.values())
                for name in sorted(sizes, key=sizes.__getitem__, reverse=True):
                    if sizes[name] >= _ENOUGH_ROWS or total > _MOST_HELD_ROWS:
                        judge(name)
                        total -= sizes[name]
    for name in list(held):
        judge(name)
    if not found:
        raise SourceError(sources[0].path, "it holds no rows to guess a cell type from", "Check it")
    return [
        replace(own, cells=_globs(list(ids[name])), string=len(ids[name]))
        for name, own in sorted(found.items())
    ]


def _globs(ids: list[str]) -> tuple[str, ...]:
    start = "".join(
        own[0] for own in takewhile(lambda own: len(set(own)) == 1, zip(*ids, strict=False))
    )
    is_pack = len(ids) > 1 and "-" in start
    return (glob.escape(start) + "*",) if is_pack else tuple(map(glob.escape, ids))


def _cells_in_series(source: Source, context: Context) -> dict[str, int]:
    """Each pack's voltage over one cell's, where some column holds that."""
    counts: dict[str, int] = {}
    for member in members(source):
        with suppress(Refusal):
            for plan in plans(member, context, None):
                counts = _counted(plan) | counts
                break
    return counts


def _counted(plan: Plan) -> dict[str, int]:
    table = plan.sample.table
    wide = guess_cell_voltages(table.headers)
    each = [own.index for own in plan.unused if wide and fnmatchcase(own.header, wide)]
    extremes = [own.index for key, own in plan.columns.items() if "cell_voltage" in key]
    others = [
        own.index
        for own in plan.unused
        if "voltage" in guess_columns([re.sub("(?i)max|min|avg|mean", "", own.header)])
        and not OTHER_DEVICE.search(own.header)
    ]
    if not (spare := each or extremes or others[:20]) or plan.cell_voltages:
        return {}
    indices = sorted({*(own.index for own in plan.columns.values()), *spare})
    if (batch := next(table.batches(indices), None)) is None:
        return {}
    rows = measured(batch, plan, plan.new_clock()).rows.select("cell_id", "timestamp", "voltage_v")
    volts = pl.DataFrame({str(at): parse_numbers(batch[str(at)], plan.decimal) for at in spare})
    size = pl.all().abs()
    volts = volts.select(pl.when(size > 1000).then(size / 1000).otherwise(size).name.keep())
    volts = volts.select(pl.when(pl.all().is_between(2.5, 4.4)).then(pl.all()).name.keep())
    rows = rows.hstack(volts).sort("timestamp")
    if plan.is_sparse:
        rows = rows.with_columns(pl.col(volts.columns).forward_fill().over("cell_id"))
    ratio = pl.col("voltage_v") / pl.mean_horizontal(volts.columns)
    ratios = rows.select("cell_id", ratio.fill_nan(None)).group_by("cell_id").median().drop_nulls()
    return {
        cell: len(each) if abs(len(each) / ratio - 1) < _SENSOR_SHARE else round(ratio)
        for cell, ratio in ratios.rows()
        if ratio > 0.5
    }


def _guess(name: str, rows: pl.DataFrame, counted: int | None) -> Battery:
    if rows["voltage_v"].is_null().all():
        return Battery(name, (), _energy_wh(rows), has_soc=True)
    rows = rows.drop_nulls("voltage_v")
    log = Logs.of(rows, is_one_cell=True).one(0)
    step_s = np.diff(log.time_s, prepend=log.time_s[0])
    moved_ah = np.where(step_s < _GAP_S, step_s, 0) * log.current_a / 3600
    ocv_v = log.voltage_v - _resistance(log, step_s) * log.current_a
    weights = np.abs(moved_ah) + 1e-12
    low, middle, high = np.quantile(ocv_v, [0.2, 0.5, 0.8], weights=weights, method="inverted_cdf")
    lowest, highest = np.quantile(log.voltage_v, [0.001, 0.999])
    if counted or highest < 4.6:
        series = counted or 1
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
    capacity_ah = _capacity_ah(log.time_s, moved_ah, soc, least, _has_soc(rows))
    is_counted = bool(counted) or highest < 4.6
    battery = Battery(name, (), capacity_ah, _has_soc(rows), chemistry, series, is_counted)
    warning = None
    if _has_soc(rows) and np.ptp(soc) > 0.3 and not _rises_with(soc, ocv_v):
        warning = (
            f"columns.voltage for {name}: its voltage does not rise with its SOC, so it may be a "
            "charger's or the mains'. If so, every guess for this battery is wrong."
        )
    return replace(battery, lowest_v=lowest / series, highest_v=highest / series, warning=warning)


def _rises_with(soc: Floats, ocv_v: Floats) -> bool:
    """Even LFP is some tenths of a per cent higher when it is fuller."""
    low, high = np.quantile(soc, [0.1, 0.9])
    return bool(np.median(ocv_v[soc >= high]) > 1.001 * np.median(ocv_v[soc <= low]) or low == high)


def _energy_wh(rows: pl.DataFrame) -> float:
    time_s = rows["timestamp"].to_physical().to_numpy() / 1e6
    step_s = np.diff(time_s, prepend=time_s[0])
    moved_wh = np.where(step_s < _GAP_S, step_s, 0) * rows["power_w"].to_numpy() / 3600
    soc = rows["bms_soc"].forward_fill().backward_fill().fill_null(0).to_numpy()
    return _capacity_ah(time_s, moved_wh, soc, 0.2, is_logged=True)


def _has_soc(rows: pl.DataFrame) -> bool:
    return rows["bms_soc"].n_unique() > 10


def _resistance(log: Log, step_s: Floats) -> float:
    step_a, step_v = np.diff(log.current_a), np.diff(log.voltage_v)
    is_large = (np.abs(step_a) > 0.2 * np.quantile(np.abs(log.current_a), 0.98)) & (
        step_s[1:] < 130
    )
    return max(float(np.median(step_v[is_large] / step_a[is_large])), 0) if is_large.any() else 0.0


def _capacity_ah(
    time_s: Floats, moved_ah: Floats, soc: Floats, least: float, is_logged: bool
) -> float:
    """The charge of swings over their change of SOC.

    A logged SOC serves for every swing in which no rows are missing, and most for the deep ones.
    One from a typical curve serves only for the deepest.
    """
    if is_logged and len(time_s) > 1:
        gap_s = min(_MISSING_STEPS * float(np.quantile(np.diff(time_s), 0.9)), _GAP_S)
        swings = _swings(time_s, moved_ah, soc, max(gap_s, _SHORTEST_GAP_S))
        ah, change = np.array(swings).T
        if (is_told := (change >= _LEAST_LOGGED_SWING) & (ah > 0)).any():
            ratios, weights = ah[is_told] / change[is_told], ah[is_told] * change[is_told]
            return float(np.quantile(ratios, 0.5, weights=weights, method="inverted_cdf"))
    deepest = sorted(_swings(time_s, moved_ah, soc, _GAP_S))[-5:]
    deep = [ah / max(change, least) for ah, change in deepest if ah >= 0.7 * deepest[-1][0]]
    return float(np.median(deep))


def _swings(
    time_s: Floats, moved_ah: Floats, soc: Floats, gap_s: float
) -> list[tuple[float, float]]:
    """The charge and the change of SOC of each stretch with no gap. Short ones bound any drift."""
    breaks = np.flatnonzero((np.diff(time_s) >= gap_s) | (np.diff(time_s // _WINDOW_S) != 0)) + 1
    swings: list[tuple[float, float]] = []
    for moved, own in zip(np.split(moved_ah, breaks), np.split(soc, breaks), strict=True):
        held_ah = np.cumsum(moved)
        swings.append((np.ptp(held_ah), own[held_ah.argmax()] - own[held_ah.argmin()]))
    return swings
