"""The power that a cell holds for 10 s, within its limits of voltage and current."""

from typing import NamedTuple

import numpy as np

from fleetgauge.estimation.cell_model import CellModel
from fleetgauge.estimation.smoother.bench import PULSE_S
from fleetgauge.estimation.telemetry import Flags, Floats

# With no stated limit, a power is given only up to this many times the highest logged current.
FURTHEST_LOAD = 6.0


class Pulses(NamedTuple):
    """A cell type's pulses at one SOC. `factor` is its resistance over that at half charge."""

    ocv_v: float
    min_voltage_v: float
    limit_a: float = np.inf
    factor: float = 1.0

    def at(self, model: CellModel, soc: float) -> "Pulses":
        own, half = np.maximum(model.resistance_ohm([soc, 0.5], None, PULSE_S), 1e-9)
        return self._replace(ocv_v=float(model.ocv(soc)), factor=float(own / half))

    def current_a(self, ohms: Floats) -> Floats:
        return np.clip((self.ocv_v - self.min_voltage_v) / (self.factor * ohms), 0, self.limit_a)

    def is_far_beyond(self, ohms: Floats, highest_a: Floats) -> Flags:
        return self.current_a(ohms) > FURTHEST_LOAD * highest_a

    def power_w(self, ohms: Floats, current_a: Floats | None = None) -> Floats:
        """At this current, or else at the highest that the limits allow."""
        current_a = self.current_a(ohms) if current_a is None else current_a
        return current_a * (self.ocv_v - self.factor * ohms * current_a)

    @np.errstate(divide="ignore", invalid="ignore")
    def ohms(self, power_w: Floats) -> Floats:
        """The resistance at half charge of a cell that has this power there."""
        current_a = np.minimum(power_w / self.min_voltage_v, self.limit_a)
        return np.maximum((self.ocv_v - power_w / current_a) / current_a, 1e-9)
