"""Stage 3: sum up a fitted day as its record of evidence."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fleetgauge.estimation.cell_model import SOC_GRID, SOC_STEP, CellModel
from fleetgauge.estimation.chemistry import capacity_from_span, typical_ocv
from fleetgauge.estimation.evidence import (
    CURVE,
    DROP_DEPTHS,
    FEATURES,
    curve_features,
    model_tag,
    voltage_levels,
)
from fleetgauge.estimation.jit import kernel
from fleetgauge.estimation.smoother.bench import Bench, Discharge
from fleetgauge.estimation.smoother.chain import block_socs
from fleetgauge.estimation.smoother.checkpoint import Carried
from fleetgauge.estimation.smoother.clipping import clipping_current_a
from fleetgauge.estimation.smoother.pinning import pinned
from fleetgauge.estimation.smoother.runs import (
    CHARGE,
    CORRECTED,
    LEAST_POINTS,
    VOLTAGE,
    Run,
    RunFinder,
)
from fleetgauge.estimation.smoother.state import AT, std
from fleetgauge.estimation.smoother.stretches import Stretches
from fleetgauge.estimation.smoother.whole_runs import (
    CONVERSION_DOUBT,
    WholeRun,
    slow_curve,
    whole_run,
)
from fleetgauge.estimation.telemetry import (
    SECONDS_PER_DAY,
    CellSpec,
    Floats,
    Telemetry,
)

# A day's data alone fixes the capacity if its relative error is under the first figure. Many
# weaker days together do so under the second.
MEASURED_STD, CARRIED_STD = 0.035, 0.05
# The knee was seen if the cell came this near to empty, and says nothing if it stayed this far.
KNEE_SOC, SHALLOW_SOC = 0.04, 0.22
PINNED_CYCLES = 1.0  # `pinned` is a running mean over about this many cycles.
NEAR_C_RATE, NEAR_K = 0.1, 5.0  # A test within these of the reference needs no conversion.
LARGEST_STEP = 0.2  # A run that needs more conversion than this is no test.
COLD_DOUBT = 0.8  # Takes the place of CONVERSION_DOUBT for a cold test.
OUTLIER_SIGMAS = 2.5
# In reading the BMS's scale, runs count in full from this much charge on. A discharge counts for
# little, since a sparse log of a changing load is counted less well.
LONG_RUN, DISCHARGE_WEIGHT = 0.3, 0.1
CUT_C_RATE = 0.1  # A log that stops or starts at this current has left some use out.
MODEL_VOLTAGE_STD, COUNTED_VOLTAGE_STD = 0.01, 0.002  # Of a test's mean voltage, relative.


class FittedDay(NamedTuple):
    """A day's log, with what `cut_stretches` and `fit_chain` made of it."""

    day: int
    log: Telemetry
    charge: Floats
    stretches: Stretches
    fits: np.ndarray


@dataclass(frozen=True)
class Observer:
    """Writes the evidence of cells of one type."""

    model: CellModel
    spec: CellSpec

    def observe(self, fitted: FittedDay, cell: Carried, record: np.void) -> Floats | None:
        """Fill in a blank `record`, and return the day's slowest whole curve. Advances `cell`."""
        day, log, charge, stretches, fits = fitted
        belief, states = cell.head.belief, np.ascontiguousarray(fits["posterior_mean"])
        soc = block_socs(stretches, states, self.bench.tables.per_charge)
        _mark_visited(cell.visited_day, day, stretches.table, soc)
        net, moved = stretches.table["charge"].sum(), stretches.table["moved"].sum()
        record["cycles"], record["model"] = (moved + abs(net)) / 2, self._tag
        record["clipped_a"] = clipping_current_a(log, self.spec)
        record["offset_a"] = belief.mean[AT.offset] * self.spec.rated_capacity_ah
        record["offset_std_a"] = std(belief, AT.offset) * self.spec.rated_capacity_ah
        for name, value in self.bench.pulse(belief.mean, belief.covariance)._asdict().items():
            record[name] = value
        standard = self.bench.discharge(belief.mean, self.spec.reference_c_rate)
        self._add_fit(record, day, fits, cell, standard)

        today = pinned(log, stretches.blocks, soc, self.model.rated_capacity_ah)
        weight = record["cycles"] / (record["cycles"] + PINNED_CYCLES)
        cell.pinned = (
            today if np.isnan(cell.pinned) else cell.pinned + weight * (today - cell.pinned)
        )
        record["pinned"] = cell.pinned

        runs = self._finder.runs(log, stretches, charge, cell.depth)
        record["curve"] = self._median_curve(runs)
        # With current in one direction alone, the fit cannot tell an offset from the capacity.
        offset = belief.mean[AT.offset] * max(cell.pinned, 1 - abs(net) / max(moved, 1e-9))
        # A run may have begun before midnight.
        spans = [self._finder.span(run.points, offset) for run in runs]
        if spans := spans + self._finder.spans(stretches, offset):
            record["span"] = spans[capacity_from_span(self.spec, np.array(spans))[1].argmin()]
            # Where the model's knee is a guess, only the voltage tells that a cell was empty.
            lowest = np.interp(min(span[1] for span in spans), self._typical_v, SOC_GRID)
            record["unseen"] = max(record["unseen"], _unseen(lowest))
        # The fit's own ratio of the two capacities is sound only as far as it has seen the knee.
        by_resistance = self.bench.young_ratio * record["resistance_ohm"] / self.bench.young_ohm
        record["usable"] += record["unseen"] * (by_resistance - record["usable"])
        self._add_bms(record, runs)
        _add_conditions(record, stretches, runs)
        # A charge is whole only if it began empty, which a guessed knee cannot tell.
        runs = [run for run in runs if self.bench.knows_knee or not run.charging]
        # An aged cell's test ends sooner, as far as the fit can tell its resistance.
        axis_ah = self.model.capacity_ah * np.exp(belief.mean[AT.capacity])
        sooner = max(1 - standard.capacity_ah / axis_ah - self._empty_soc, 0.0)
        empty_soc = self._empty_soc + cell.pinned * sooner
        found = (whole_run(run, self._finder, empty_soc, offset) for run in runs)
        tests = [test for test in found if test and self.spec.track_capacity]
        self._add_tests(record, tests, belief.mean, standard)
        for test in sorted(tests, key=lambda test: abs(test.c_rate)):
            if (curve := slow_curve(test)) is not None:
                record["slow_c_rate"] = test.c_rate
                return curve
        return None

    @cached_property
    def bench(self) -> Bench:
        return Bench(self.model, self.spec)

    def _add_fit(
        self, record: np.void, day: int, fits: np.ndarray, cell: Carried, standard: Discharge
    ) -> None:
        belief, visited = cell.head.belief, cell.visited(day)
        before, after = (
            fits[name][:, AT.capacity, AT.capacity]
            for name in ("prior_covariance", "posterior_covariance")
        )
        information = self.spec.track_capacity * (1 / after - 1 / before).sum()
        resolution = self.bench.resolution(visited)
        measured = information > MEASURED_STD**-2
        measured = measured and self.bench.resolution(cell.visited_day == day) < MEASURED_STD
        together = information > 0 and max(std(belief, AT.capacity), resolution) < CARRIED_STD
        cell.informed |= bool(measured or together)
        record["quality"] = 2 if measured else cell.informed
        record["fit"] = np.log(self.bench.capacity_ah(belief.mean, visited))
        record["usable"] = np.log(standard.capacity_ah / self.bench.low_rate_ah(belief.mean))

        lowest = SOC_GRID[cell.visited_day == day].min(initial=1.0) - self._empty_soc
        record["unseen"] = _unseen(lowest)

        record["mean_voltage_v"] = standard.mean_voltage_v
        record["mean_voltage_std_v"] = MODEL_VOLTAGE_STD * standard.mean_voltage_v
        # A charge lies as far above the OCV as a discharge lies below it.
        record["charge_voltage_v"] = np.clip(
            2 * standard.mean_ocv_v - standard.mean_voltage_v,
            standard.mean_voltage_v,
            self.spec.max_voltage_v,
        )

    def _add_bms(self, record: np.void, runs: list[Run]) -> None:
        """Sums of a long run's parts give its whole, so a charge may cross midnight or a gap."""
        sums = np.zeros(2)
        for run in runs:
            soc = run.samples.bms_soc
            if soc is not None and len(known := np.flatnonzero(np.isfinite(soc))) > 1:
                moved = np.diff([run.charge[known[[0, -1]]], soc[known[[0, -1]]]])[:, 0]
                weight = min(abs(moved[0]) / LONG_RUN, 1.0)
                sums += weight * moved * (1.0 if run.charging else -DISCHARGE_WEIGHT)
        if sums.min() > 0:
            record["bms_ah"], record["bms_swing"] = sums * [self.spec.rated_capacity_ah, 1.0]

    def _median_curve(self, runs: list[Run]) -> Floats:
        """The median leaves out an odd run, such as a charge that was cut short."""
        per_charge = self.spec.rated_capacity_ah / self.model.capacity_ah
        rows = np.full((len(runs) + 1, CURVE), np.nan)
        for row, run in zip(rows, runs, strict=False):
            if len(points := run.settled) < LEAST_POINTS:
                continue
            depth = ((0.0 if np.isnan(run.full) else run.full) - points[:, CHARGE]) * per_charge
            order = depth.argsort()
            kinds = {"charging": run.charging, "from_full": not np.isnan(run.full)}
            volts = points[order, CORRECTED]
            row[:FEATURES] = curve_features(depth[order], volts, self._levels_v, **kinds)
            drops_v, middle = points[order, VOLTAGE] - volts, self._middle_v
            own = drops_v[(volts < middle[0]) & (volts > middle[1])]
            row[FEATURES + run.charging] = np.abs(own if len(own) else drops_v).mean()
        rows.sort(axis=0)  # NaN comes last.
        known = np.isfinite(rows).sum(axis=0)
        return np.take_along_axis(rows, np.array([(known - 1) // 2, known // 2]), 0).mean(axis=0)

    def _add_tests(
        self, record: np.void, tests: list[WholeRun], state: Floats, standard: Discharge
    ) -> None:
        for name, charging in (("charge_test", True), ("discharge_test", False)):
            own = [test for test in tests if test.run.charging == charging]
            if not own:
                continue
            steps = np.array([0 if charging else self._conversion(t, state, standard) for t in own])
            own = [t for t, step in zip(own, steps, strict=True) if abs(step) < LARGEST_STEP]
            if not own:
                continue
            steps = steps[np.abs(steps) < LARGEST_STEP]
            values = np.log([test.charge * self.spec.rated_capacity_ah for test in own]) + steps
            doubts = np.array([COLD_DOUBT if self._is_cold(t) else CONVERSION_DOUBT for t in own])
            stds = np.hypot([test.std for test in own], doubts * steps)
            weights = stds**-2
            order = values.argsort()
            median = values[order][np.searchsorted(weights[order].cumsum(), weights.sum() / 2)]
            weights *= np.abs(values - median) < OUTLIER_SIGMAS * np.hypot(stds, stds.min())
            # The tests of one day share their errors, so more of them make it no smaller.
            record[name], record[f"{name}_std"] = np.average(values, weights=weights), stds.min()
            record["test_s"] = own[-1].end_s % SECONDS_PER_DAY
            volts = np.array([test.mean_voltage_v for test in own])[steps == 0]
            if not charging and np.isfinite(volts).any():
                record["mean_voltage_v"] = np.nanmedian(volts)
                record["mean_voltage_std_v"] = COUNTED_VOLTAGE_STD * record["mean_voltage_v"]

    def _is_cold(self, test: WholeRun) -> bool:
        return test.temperature_c < (self.model.cutoff_c or self.model.reference_c) - NEAR_K

    def _conversion(self, test: WholeRun, state: Floats, standard: Discharge) -> float:
        """The logarithm of what a standard test would read over what this one did.

        Warmth beyond the reference adds too little capacity to be told from a cell's own.
        """
        cold = self._is_cold(test)
        if not cold and abs(-test.c_rate / self.spec.reference_c_rate - 1) < NEAR_C_RATE:
            return 0.0
        own = self.bench.discharge(state, -test.c_rate, test.temperature_c if cold else None)
        return float(np.log(standard.capacity_ah / own.capacity_ah))

    @cached_property
    def _finder(self) -> RunFinder:
        return RunFinder(self.model, self.spec)

    @cached_property
    def _empty_soc(self) -> float:
        """The SOC at which a young cell's standard test ends."""
        return min(1 - self.bench.young_usable_ah / self.model.capacity_ah, SHALLOW_SOC)

    @cached_property
    def _typical_v(self) -> Floats:
        return typical_ocv(self.spec, SOC_GRID)

    @cached_property
    def _levels_v(self) -> Floats:
        return voltage_levels(self.model)

    @cached_property
    def _middle_v(self) -> Floats:
        return self.model.ocv(1 - np.array(DROP_DEPTHS))

    @cached_property
    def _tag(self) -> float:
        return model_tag(self.model)


def _unseen(lowest_soc: float) -> float:
    return float(np.interp(lowest_soc, [KNEE_SOC, SHALLOW_SOC], [0.0, 1.0]))


def _add_conditions(record: np.void, stretches: Stretches, runs: list[Run]) -> None:
    """What the cell's expected ageing depends on."""
    table, blocks = stretches
    if len(blocks):
        loaded = np.abs(blocks["c_rate"]) > CUT_C_RATE
        begins = table["first_block"].clip(max=len(blocks) - 1)
        cut = (table["gap_s"] > 0) & (loaded[begins] | loaded[begins - 1] & (begins > 0))
        part = np.cumsum(table["gap_s"] > 0)
        is_cut = np.zeros(part[-1] + 1, bool)
        is_cut[part[cut]] = is_cut[part[cut] - 1] = True
        cut_share = table["moved"] @ is_cut[part] / max(table["moved"].sum(), 1e-9)
        whole = max(sum(run.charging == charging for run in runs) for charging in (True, False))
        record["cut_cycles"] = cut_share * np.clip(
            whole - record["cycles"], 0, 1.5 * record["cycles"]
        )
    moved = np.maximum(np.diff(blocks["moved"], prepend=0.0), 0.0)
    record["c_rate"] = moved @ np.abs(blocks["c_rate"]) / max(moved.sum(), 1e-9)
    if len(known := table[np.isfinite(table["temperature_c"])]):
        record["temperature_c"] = np.average(known["temperature_c"], None, known["duration_s"] + 1)


@kernel
def _mark_visited(visited_day: Floats, day: int, table: np.ndarray, soc: Floats) -> None:
    """Note the day at each point of `SOC_GRID` that a stretch passed."""
    for stretch in table:
        lowest, highest = np.inf, -np.inf
        for own in soc[stretch.first_block : stretch.stop_block]:
            lowest, highest = min(lowest, own), max(highest, own)
        for point, at in enumerate(SOC_GRID):
            if lowest - SOC_STEP <= at <= highest + SOC_STEP:
                visited_day[point] = day
