"""Simulated laboratory tests on a fitted cell: its capacity, energy, power and OCV curve."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fleetgauge.estimation import cell_model as cm
from fleetgauge.estimation.cell_model import SOC_GRID, CellModel
from fleetgauge.estimation.results import OcvCurve
from fleetgauge.estimation.smoother.blocks import HYSTERESIS_CHARGE
from fleetgauge.estimation.smoother.priors import NEW_STD
from fleetgauge.estimation.smoother.state import AT, SHAPE_SOCS, SIZE, Belief, by_part
from fleetgauge.estimation.smoother.stretches import BLOCK
from fleetgauge.estimation.smoother.voltage import KNEE_WIDTH, Tables, predict, set_conditions
from fleetgauge.estimation.telemetry import SECONDS_PER_HOUR, CellSpec, Flags, Floats

PULSE_S, PULSE_SOC = 10.0, 0.5  # Where `resistance_ohm` is quoted.
TEST_SOC = np.arange(1.0, -0.2, -0.01)
POWER_C_RATES = np.r_[0.0, 1.0, np.geomspace(0.05, 60, 30)]
CURVE_ERROR_V = 0.0025  # Repeats in every cycle, so it never averages out.
LEAST_USABLE = 0.001  # Stands for a cell that cannot carry the test's current at all.
EMPTY_SEEN_SOC, LOW_C_RATE = 0.08, 0.05
LEAST_SLOPE_V = 0.7  # Per unit of SOC. A plateau's level says nothing of the capacity.
OWN_CURVE_SPAN = 0.3  # The SOC range that a cell must have covered to get a curve of its own.

# A test starts full and rested, and its rig has no offset. The other parts are the cell's health.
_ON_RIG = by_part(soc=1)
_HEALTH = by_part(1, soc=0, rc_medium=0, rc_slow=0, hysteresis=0, offset=0)
_PULSES = np.array([cm.pulse_features(-c_rate, PULSE_S) for c_rate in POWER_C_RATES])


class Discharge(NamedTuple):
    """A capacity test's result, with the means of the voltage and of the OCV over it."""

    capacity_ah: float
    mean_voltage_v: float
    mean_ocv_v: float


class Pulse(NamedTuple):
    """The resistance at 1C, and the power of the pulse that ends at the lowest voltage."""

    resistance_ohm: float
    resistance_std_ohm: float
    power_w: float


@dataclass(frozen=True)
class Bench:
    """Simulated tests on cells of one type, which start at the model's reference temperature."""

    model: CellModel
    spec: CellSpec

    def discharge(
        self, state: Floats, c_rate: float, temperature_c: float | None = None
    ) -> Discharge:
        """A constant current from full to `min_voltage_v`, by default as warm as tests end."""
        capacity_ah = self.model.capacity_ah * np.exp(state[AT.capacity])
        drawn = (1 - TEST_SOC) * capacity_ah / self.model.rated_capacity_ah
        features = cm.pulse_features(-c_rate, drawn / c_rate * SECONDS_PER_HOUR)
        branch = np.maximum(1 - drawn / HYSTERESIS_CHARGE, -1.0)
        celsius = self.model.cutoff_c if temperature_c is None else temperature_c
        voltage_v, _ = self._voltage(state, -drawn, features, branch, celsius)
        below = np.flatnonzero(voltage_v < self.spec.min_voltage_v)
        last = max(int(below[0]), 1) if len(below) else len(TEST_SOC) - 1
        fall_v = max(voltage_v[last - 1] - voltage_v[last], 1e-6)
        part = min(max((voltage_v[last - 1] - self.spec.min_voltage_v) / fall_v, 0.0), 1.0)
        share = max((last - 1 + part) * (TEST_SOC[0] - TEST_SOC[1]), LEAST_USABLE)
        mean_v = np.maximum(voltage_v[:last] + voltage_v[1 : last + 1], 2 * self.spec.min_voltage_v)
        return Discharge(float(share * capacity_ah), float(mean_v.mean() / 2), self._ocv_v_of(last))

    def capacity_ah(self, state: Floats, visited: Flags) -> float:
        """The capacity that the fitted curve implies, whichever way the fit has come to it.

        In a window the fit follows the curve's features, and its own capacity drifts as they move:
        a tilt of the shape makes up for that. Lost lithium also leaves the features at a higher
        voltage, so that the cell is full sooner. About half of that is in the tilt already.
        """
        inside = visited & (SOC_GRID > KNEE_WIDTH) & (SOC_GRID < 1)
        soc, lost = SOC_GRID[inside], 0.0
        if len(soc) > 2:
            shape_v = np.interp(soc, SHAPE_SOCS, state[AT.shape_v :])
            centred = soc - soc.mean()
            tilt_v, slope_v = [shape_v, self._ocv_v[inside]] @ centred / (centred @ centred)
            unseen = np.interp(SOC_GRID[visited].min(), [0.0, KNEE_WIDTH], [0.0, 1.0])
            lost = (unseen * tilt_v + shape_v.mean() / 2) / max(slope_v, LEAST_SLOPE_V)
        return float(self.model.capacity_ah * np.exp(state[AT.capacity] - lost))

    def to_standard(self, c_rate: float | None, temperature_c: float | None) -> float:
        """The logarithm of what a young cell reads in a standard test over what it does in this."""
        if c_rate is None and temperature_c is None:
            return 0.0
        model = self.model
        if temperature_c is not None:  # The cell warms as much as in a standard test.
            temperature_c += (model.cutoff_c or model.reference_c) - model.reference_c
        own = self.discharge(np.zeros(SIZE), c_rate or self.spec.reference_c_rate, temperature_c)
        return float(np.log(self.young_usable_ah / own.capacity_ah))

    def low_rate_ah(self, state: Floats) -> float:
        """What a discharge gives that is too slow for resistance to matter."""
        return self.discharge(state, min(LOW_C_RATE, self.spec.reference_c_rate)).capacity_ah

    def pulse(
        self, state: Floats, covariance: Floats | None = None, temperature_c: float | None = None
    ) -> Pulse:
        """Discharge pulses of 10 s from rest at half charge."""
        charge = self._charge_at(state, np.full(len(POWER_C_RATES), PULSE_SOC))
        voltage_v, gradient = self._voltage(
            state, charge, _PULSES, np.zeros(len(charge)), temperature_c
        )
        rated_ah, cutoff_v = self.model.rated_capacity_ah, self.spec.min_voltage_v
        by_state = (gradient[0] - gradient[1]) / rated_ah
        falling_v = np.minimum.accumulate(voltage_v[2:])
        return Pulse(
            max(float(voltage_v[0] - voltage_v[1]) / rated_ah, 0.0),
            0.0 if covariance is None else float(np.sqrt(by_state @ covariance @ by_state)),
            cutoff_v * rated_ah * float(np.interp(-cutoff_v, -falling_v, POWER_C_RATES[2:])),
        )

    @cached_property
    def young_usable_ah(self) -> float:
        """What a standard test of the type's young cell reads."""
        return self.discharge(np.zeros(SIZE), self.spec.reference_c_rate).capacity_ah

    @cached_property
    def young_ratio(self) -> float:
        """The logarithm of that over the young cell's low-rate capacity."""
        return float(np.log(self.young_usable_ah / self.low_rate_ah(np.zeros(SIZE))))

    @cached_property
    def young_ohm(self) -> float:
        return max(self.pulse(np.zeros(SIZE)).resistance_ohm, 1e-9)

    @cached_property
    def knows_knee(self) -> bool:
        """Whether the model has seen a cell near the end of that test, and need not guess it."""
        empty_soc = max(1 - self.young_usable_ah / self.model.capacity_ah, 0.0)
        return bool(SOC_GRID[self.model.observed].min(initial=1.0) < empty_soc + EMPTY_SEEN_SOC)

    def _ocv_v_of(self, steps: int) -> float:
        return float(np.interp(TEST_SOC[: steps + 1], SOC_GRID, self._ocv_v).mean())

    def resolution(self, visited: Flags) -> float:
        """The least relative error of a capacity that is read off this part of the curve.

        On a plateau the fit would otherwise trust ripples that are the model's own error.
        """
        span_v = float(np.ptp(self._ocv_v[visited])) if visited.any() else 0.0
        return CURVE_ERROR_V / max(span_v, CURVE_ERROR_V / NEW_STD[AT.capacity])

    @cached_property
    def _ocv_v(self) -> Floats:
        return self.model.ocv(SOC_GRID)

    def own_curve(self, belief: Belief, visited: Flags) -> OcvCurve | None:
        """The type's curve as this cell has bent it, if the cell has covered enough of it."""
        if visited.sum() * cm.SOC_STEP < OWN_CURVE_SPAN:
            return None
        kept = (SOC_GRID >= 0) & (SOC_GRID <= 1)
        soc = SOC_GRID[kept]
        features = np.zeros((len(soc), cm.CHANNELS - cm.OHMIC))
        charge = self._charge_at(belief.mean, soc)
        ocv_v, gradient = self._voltage(belief.mean, charge, features, np.zeros(len(soc)))
        gradient[:, AT.capacity] = 0.0
        variance = (gradient @ belief.covariance * gradient).sum(axis=1)
        return OcvCurve(
            self.model.reference_c if self.model.knows_temperature else None,
            soc,
            np.maximum.accumulate(ocv_v),
            np.sqrt(variance + self.model.ocv_std_v[kept] ** 2),
            visited[kept],
        )

    def _charge_at(self, state: Floats, soc: Floats) -> Floats:
        capacity_ah = self.model.capacity_ah * np.exp(state[AT.capacity])
        return (soc - 1) * capacity_ah / self.model.rated_capacity_ah

    def _voltage(
        self,
        state: Floats,
        charge: Floats,
        features: Floats,
        branch: Floats,
        temperature_c: float | None = None,
    ) -> tuple[Floats, Floats]:
        """The voltage after `charge` from full on a perfect rig, and its derivatives by health."""
        blocks = np.zeros(len(charge), BLOCK)
        blocks["charge"], blocks["branch"] = charge, branch
        blocks["temperature_c"] = np.nan if temperature_c is None else temperature_c
        blocks["c_rate"], blocks["transfer"], blocks["threshold"] = features.T[:3]
        blocks["lowpassed"] = features[:, 3:]
        set_conditions(self.tables, blocks)
        by_state, details = predict(self.tables, blocks, 0.0, _HEALTH * state + _ON_RIG)
        return -details["residual_v"], _HEALTH * by_state

    @cached_property
    def tables(self) -> Tables:
        return Tables.of(self.model)
