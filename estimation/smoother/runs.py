"""Split a day into its charges and discharges, and count each one's depth below full charge.

Nothing here depends on the fit: a run is what was measured, with the young cell's resistive drop
taken off its voltage. Charges are shares of the rated capacity.
"""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from fleetgauge.estimation import cell_model as cm
from fleetgauge.estimation.cell_model import SOC_GRID, CellModel
from fleetgauge.estimation.evidence import MID_SOC
from fleetgauge.estimation.jit import kernel
from fleetgauge.estimation.smoother.blocks import FULL_C_RATE, threshold_feature, transfer_feature
from fleetgauge.estimation.smoother.stretches import Stretches
from fleetgauge.estimation.smoother.voltage import between_knots
from fleetgauge.estimation.telemetry import (
    SECONDS_PER_HOUR,
    CellSpec,
    Flags,
    Floats,
    Integers,
    Telemetry,
    read_only,
)

# Columns of a run's points. CORRECTED is the voltage less the young cell's resistive drop.
TIME, CHARGE, VOLTAGE, CORRECTED, CURRENT, TEMPERATURE = range(6)
POINT_COLUMNS, CARRIED_POINTS = 6, 128

REVERSAL = 0.03  # Less charge than this in the other direction, as in braking, ends no run.
SAME_CHARGE = 1e-9  # Counts that are closer differ only by rounding.
MOST_OFFSET = 0.04  # A C-rate. The fit can find a larger one where it has mistaken the SOC.
LOADED_C_RATE, LEAST_POINTS = 0.01, 4
# A charger's "full" is its own: a taper that ends no more than a margin above where it usually
# does. The first is believed up to the limit.
TAPER_LIMIT_C_RATE, TAPER_MARGIN_C_RATE, AT_TOP_V = 0.28, 0.06, 0.03
# LFP is full without a taper, once its voltage has left the plateau at a moderate current.
STEEP_TOP_V, STEEP_TOP_C_RATE = 0.12, 1.2
# A log that opens after a gap is at full if its voltage is as the full cell's has been. That habit
# is kept apart for rest and for load, since the type's resistance may not be this cell's.
OPENING_MARGIN_V, LEAST_OPENING_SOC, SURELY_FULL_SOC, DRAWING_C_RATE = 0.045, 0.9, 0.98, 0.1
FRESH_CHARGE, FRESH_LOAD_V = 0.02, 0.03
# A run from part-way has its slow polarization after this long, or this much charge.
SETTLING_S, SETTLING_CHARGE = 200.0, 0.05
HABIT_GAIN = 0.2


@dataclass
class Depth:
    """What one day hands to the next. NaN marks what is unknown.

    `below_full` is the charge drawn since the cell was last full, at `full_s`. `seen` is 1 if
    that charge was logged. `taper_c_rate`, `rested_v` and `loaded_v` are the habits named above.
    `points` is a run that was going on at midnight, and `start_v` its first corrected voltage.
    """

    below_full: float = np.nan
    full_s: float = np.nan
    seen: float = 0.0
    taper_c_rate: float = np.nan
    rested_v: float = np.nan
    loaded_v: float = np.nan
    start_v: float = np.nan
    start_charge: float = np.nan
    points: Floats = field(default_factory=lambda: np.empty((0, POINT_COLUMNS)))


@dataclass(frozen=True)
class Run:
    """A charge or a discharge: its points under load, and today's samples with their charge.

    `full` is the charge at which the cell is full, or NaN; `full_s` and `seen` are as in `Depth`.
    """

    charging: bool
    points: Floats
    samples: Telemetry
    charge: Floats
    full: float
    full_s: float
    seen: bool
    start_v: float
    start_charge: float

    @property
    def settled(self) -> Floats:
        """The points whose voltage no longer depends on where the run began."""
        points = self.points
        if not self.charging and self.full - points[0, CHARGE] < REVERSAL:
            return points
        since = np.abs(points - points[0])
        return points[(since[:, TIME] > SETTLING_S) | (since[:, CHARGE] > SETTLING_CHARGE)]


@dataclass(frozen=True)
class RunFinder:
    """Finds the runs of cells of one type."""

    model: CellModel
    spec: CellSpec

    def runs(self, day: Telemetry, stretches: Stretches, charge: Floats, at: Depth) -> list[Run]:
        """The runs of a day, from what `cut_stretches` made of it. Advances `at`."""
        table, found = stretches.table, []
        points, ohms = _points(stretches, self._mean_table)
        charge = _logged_charge(table, read_only(day.time_s), charge)
        for start, stop in pairwise([0, *np.flatnonzero(table["gap_s"][1:]) + 1, len(table)]):
            first, last = table[start], table[stop - 1]
            rows = slice(first["first_row"], last["stop_row"])
            blocks = slice(first["first_block"], last["stop_block"])
            own = (day[rows], charge[rows], points[blocks], ohms[blocks])
            found += self._segment(*own, at, after_gap=first["gap_s"] > 0)
        return found

    def spans(self, stretches: Stretches, offset: float = 0.0) -> list[Floats]:
        """The `span` of each part of a day that no gap separates."""
        gaps = stretches.table["first_block"][stretches.table["gap_s"] > 0]
        parts = np.split(_points(stretches, self._mean_table)[0], gaps)
        return [self.span(own, offset) for own in parts if len(own)]

    def span(self, points: Floats, offset: float) -> Floats:
        """The charge between the emptiest and the fullest point, as `capacity_from_span` takes.

        `offset` is the current sensor's, as a C-rate.
        """
        points = points.copy()
        points[:, CHARGE] -= offset * (points[:, TIME] - points[0, TIME]) / SECONDS_PER_HOUR
        order = points[:, CHARGE].argsort()
        # The median of three neighbours leaves out a bad reading.
        low, high = median(points[order[:3]]), median(points[order[-3:]])
        span_ah = max(high[CHARGE] - low[CHARGE], SAME_CHARGE) * self.spec.rated_capacity_ah
        drop_v = (abs(low[CORRECTED] - low[VOLTAGE]) + abs(high[CORRECTED] - high[VOLTAGE])) / 2
        return np.array([span_ah, low[CORRECTED], high[CORRECTED], drop_v])

    def soc_of(self, corrected_v: float) -> float:
        """The SOC at which a young cell rests at this voltage."""
        return float(np.interp(corrected_v, self._ocv_v, SOC_GRID))

    def _segment(
        self,
        samples: Telemetry,
        charge: Floats,
        points: Floats,
        ohms: Floats,
        at: Depth,
        *,
        after_gap: bool,
    ) -> list[Run]:
        """The runs in a part of the day that no gap separates."""
        carried, at.points = at.points, at.points[:0]
        if not len(points):
            at.below_full = np.nan if after_gap else at.below_full - charge[-1]
            return []
        if after_gap:
            carried = carried[:0]
            self._open(samples, charge, ohms[0], at)
        points = np.concatenate([carried, points])

        found, full = [], at.below_full
        for first, last, sign in _turning_points(np.ascontiguousarray(points[:, CHARGE])).tolist():
            after_s = points[last + 1, TIME] if last + 1 < len(points) else np.inf
            before_s = points[first - 1, TIME] if first else -np.inf
            rows = slice(*samples.time_s.searchsorted([before_s, after_s]))
            own, own_samples, own_charge = points[first : last + 1], samples[rows], charge[rows]
            own = own[sign * own[:, CURRENT] > LOADED_C_RATE]
            if len(own) < LEAST_POINTS or not len(own_charge):
                continue
            first_ohms = ohms[max(first - len(carried), 0)]
            if sign < 0 and first >= len(carried) and full - own[0, CHARGE] < REVERSAL:
                row = int(self._drawing(own_samples.current_a).argmax())
                at.loaded_v = _habit(at.loaded_v, self._rested_v(own_samples, row, first_ohms))
            if sign > 0 and (first >= len(carried) or np.isnan(at.start_v)):
                # The last sample of the rest before it is the most relaxed.
                row = int(np.flatnonzero(own_charge < own_charge.min() + SAME_CHARGE)[-1])
                at.start_charge = own_charge[row]
                at.start_v = self._rested_v(own_samples, row, first_ohms)
            is_full = sign > 0 and self._ends_full(own, own_samples, at, after_s < np.inf)
            if is_full:
                full, at.full_s, at.seen = own_charge.max(), own[-1, TIME], 1.0
            facts = (full, at.full_s, bool(at.seen), at.start_v, at.start_charge)
            found.append(Run(sign > 0, own, own_samples, own_charge, *facts))
            if last == len(points) - 1 and not is_full:
                kept = np.linspace(0, len(own) - 1, min(len(own), CARRIED_POINTS))
                at.points = own[kept.round().astype(int)]
                at.points[:, CHARGE] -= charge[-1]
        at.start_charge -= charge[-1]
        at.below_full = max(full - charge[-1], 0.0)
        return found

    def _open(self, samples: Telemetry, charge: Floats, ohms: Floats, at: Depth) -> None:
        """After a gap the depth is known only if the cell is full."""
        volts, loaded = self._rested_v(samples, 0, ohms), self._drawing(samples.current_a[:1])[0]
        was_full = at.below_full < REVERSAL
        least_v = (at.loaded_v if loaded else at.rested_v) - OPENING_MARGIN_V
        if loaded and _fall_beyond_slope_v(samples, charge) > FRESH_LOAD_V:
            least_v = np.nan  # The load has just come on, so the voltage is to be trusted.
        least_soc = LEAST_OPENING_SOC if was_full or np.isfinite(least_v) else SURELY_FULL_SOC
        charging = samples.current_a[0] > 2 * LOADED_C_RATE * self.spec.rated_capacity_ah
        at.below_full = at.start_v = np.nan
        if self.soc_of(volts) > least_soc and not (charging or volts < least_v):
            at.below_full, at.full_s, at.seen = 0.0, samples.time_s[0], float(was_full)
            at.rested_v = at.rested_v if loaded else _habit(at.rested_v, volts)

    def _drawing(self, current_a: Floats) -> Flags:
        return current_a < -DRAWING_C_RATE * self.spec.rated_capacity_ah

    def _ends_full(self, points: Floats, samples: Telemetry, at: Depth, goes_on: bool) -> bool:
        top_v = self.spec.max_voltage_v
        if self.spec.chemistry == "lfp":
            gentle = points[-1, CURRENT] < STEEP_TOP_C_RATE
            return bool(
                gentle and samples.voltage_v[len(samples) // 2 :].max() > top_v - STEEP_TOP_V
            )
        tapering = points[points[:, VOLTAGE] > top_v - AT_TOP_V, CURRENT]
        if not len(tapering):
            return False
        c_rate = tapering[-2:].mean()
        # A log that ends during a taper does not show that the charger stopped there.
        first_limit = TAPER_LIMIT_C_RATE if goes_on else FULL_C_RATE + TAPER_MARGIN_C_RATE
        usual = first_limit if np.isnan(at.taper_c_rate) else at.taper_c_rate + TAPER_MARGIN_C_RATE
        limit = min(usual, TAPER_LIMIT_C_RATE)
        if c_rate > max(limit, FULL_C_RATE):
            return False
        at.taper_c_rate = _habit(at.taper_c_rate, c_rate)
        return True

    def _rested_v(self, samples: Telemetry, row: int, ohms: Floats) -> float:
        """A sample's voltage less the drop of a load that has just come on."""
        c_rate = samples.current_a[row] / self.spec.rated_capacity_ah
        return float(samples.voltage_v[row] - ohms @ cm.pulse_features(c_rate, 10.0))

    @cached_property
    def _mean_table(self) -> Floats:
        """The resistive coefficients at each temperature knot, the same at every SOC."""
        return self.model.table[:, MID_SOC, cm.OHMIC :].mean(axis=1)

    @cached_property
    def _ocv_v(self) -> Floats:
        return np.maximum.accumulate(self.model.ocv(SOC_GRID))


def _fall_beyond_slope_v(samples: Telemetry, charge: Floats) -> float:
    """How much more the voltage falls over a discharge's first `FRESH_CHARGE` than its second."""
    drawn = np.maximum.accumulate(charge[0] - charge)
    volts = np.interp(FRESH_CHARGE * np.arange(3), drawn, samples.voltage_v, right=np.nan)
    return float(np.diff(volts, 2)[0])


def median(values: Floats) -> Any:
    """Along the first axis. NumPy's own takes ten times as long on a few values."""
    ordered = np.sort(values, axis=0)
    return (ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def _habit(usual: float, value: float) -> float:
    return float(value if np.isnan(usual) else usual + HABIT_GAIN * (value - usual))


@kernel
def _points(stretches: Stretches, mean_table: Floats) -> tuple[Floats, Floats]:
    """Each block as a point, with its charge as in `_logged_charge`, and its resistances."""
    points = np.empty((len(stretches.blocks), POINT_COLUMNS))
    ohms, before = np.empty((len(points), mean_table.shape[1])), 0.0
    for stretch in stretches.table:
        before, per_s = 0.0 if stretch.gap_s else before, stretch.offset_c_rate / SECONDS_PER_HOUR
        offset = stretch.offset_c_rate
        for b in range(stretch.first_block, stretch.stop_block):
            block, drop_v = stretches.blocks[b], 0.0
            knot, upper = between_knots(block, len(mean_table))
            # The two slow features remember a past that a shallow log does not show. A quick one
            # stands in for them, so that a part of a run looks the same with or without the rest.
            # The fit's offset is put back, so that the fit's errors do not move the curve.
            c_rate, fitted = block.c_rate + offset, block.c_rate
            transfer = block.transfer + transfer_feature(c_rate) - transfer_feature(fitted)
            threshold = block.threshold + threshold_feature(c_rate) - threshold_feature(fitted)
            fast, quick = block.lowpassed[0] + offset, block.lowpassed[1] + offset
            features = (c_rate, transfer, threshold, fast, quick, quick, quick)
            for k, feature in enumerate(features):
                between = (1 - upper) * mean_table[knot, k] + upper * mean_table[knot + 1, k]
                ohms[b, k] = between * block.arrhenius
                drop_v += ohms[b, k] * feature
            points[b, TIME] = stretch.start_s + block.time_s
            points[b, CHARGE] = block.charge + before + per_s * block.time_s
            points[b, VOLTAGE], points[b, CORRECTED] = block.voltage_v, block.voltage_v - drop_v
            points[b, CURRENT] = c_rate - min(max(offset, -MOST_OFFSET), MOST_OFFSET)
            points[b, TEMPERATURE] = block.temperature_c
        before += stretch.charge + per_s * stretch.duration_s
    return points, ohms


@kernel
def _logged_charge(table: np.ndarray, time_s: Floats, charge: Floats) -> Floats:
    """Each row's charge since the last gap or midnight, by the current as it was logged."""
    logged, before = np.empty(len(charge)), 0.0
    for stretch in table:
        before, per_s = 0.0 if stretch.gap_s else before, stretch.offset_c_rate / SECONDS_PER_HOUR
        for row in range(stretch.first_row, stretch.stop_row):
            logged[row] = charge[row] + before + per_s * (time_s[row] - stretch.start_s)
        before += stretch.charge + per_s * stretch.duration_s
    return logged


@kernel
def _turning_points(charge: Floats) -> Integers:
    """The first and last point of each run, and 1 for a charge or -1 for a discharge."""
    found = np.empty((len(charge), 3), np.int64)
    count = first = lowest = highest = sign = 0
    for index in range(len(charge)):
        highest = index if charge[index] >= charge[highest] else highest
        lowest = index if charge[index] <= charge[lowest] else lowest
        rises = sign <= 0 and charge[index] > charge[lowest] + REVERSAL
        if rises or (sign >= 0 and charge[index] < charge[highest] - REVERSAL):
            turn = lowest if rises else highest
            if sign:
                found[count, 0], found[count, 1], found[count, 2] = first, turn, sign
                count += 1
            first, sign, lowest, highest = turn, 1 if rises else -1, index, index
    found[count, 0], found[count, 1], found[count, 2] = first, highest if sign > 0 else lowest, sign
    return found[: count + (sign != 0)]
