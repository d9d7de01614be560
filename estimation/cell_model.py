"""The model of a cell type: its OCV curve and resistances over SOC and temperature.

    voltage = OCV(z) + hysteresis(z) h + sum of resistance_k(z) feature_k
    z = SOC + sum of lag_j feature_j

z is the SOC at the particles' surface, which runs ahead of the mean under load. It lets one
curve place the knee at any current. The features are the current, two saturating functions of it
for charge transfer, and the current low-passed at each of `TAU_S`. Currents are C-rates of the
rated capacity, so that one set of priors serves cells of any size.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fleetgauge.estimation.results import OcvCurve
from fleetgauge.estimation.telemetry import Flags, Floats

SOC_MIN, SOC_STEP, SOC_POINTS = -0.15, 0.01, 126
SOC_GRID = np.round(SOC_MIN + SOC_STEP * np.arange(SOC_POINTS), 2)

TAU_S = (4.0, 30.0, 200.0, 1500.0)
# The channels of `CellModel.table`. The last four belong to TAU_S; the last three also lag.
OCV, HYSTERESIS, OHMIC, TRANSFER, THRESHOLD, RC = range(6)
CHANNELS = RC + len(TAU_S)
LAGS = 3

# The charge-transfer feature is I / (1 + (I / this)²)^¼, which like asinh is linear at first.
TRANSFER_C_RATE = 0.5
# In the cold, much of the drop is there at any current: the feature I / (1 + |I| / this).
THRESHOLD_C_RATE = 0.15
# Activation energy over the gas constant: 25 kJ/mol, between electrolyte and charge transfer.
ARRHENIUS_K = 3000.0
FLAT_V = 0.15  # The most that a plateau rises over half of the capacity.
ROOM_C = 25.0
ROOM_K = ROOM_C + 273.15


def arrhenius(temperature_c: ArrayLike) -> Floats:
    """A resistance at this temperature over the same at 25 °C."""
    kelvin = np.asarray(temperature_c, dtype=float) + 273.15
    return np.exp(ARRHENIUS_K * (1 / kelvin - 1 / ROOM_K))


def hat_weights(values: ArrayLike, knots: Floats) -> Floats:
    """The weights of linear interpolation, one column per knot, level beyond the ends."""
    indices = np.arange(len(knots))
    place = np.interp(np.asarray(values), knots, indices)
    return np.maximum(1 - np.abs(np.asarray(place)[..., None] - indices), 0.0)


@dataclass(frozen=True, eq=False)
class CellModel:
    """What `backfill-ocv` learns of a cell type.

    `table` is indexed by temperature knot, `SOC_GRID` and channel, and `lag` by temperature knot
    and time constant. Both hold resistive terms with the Arrhenius factor taken out, so beyond
    the outer knots that factor alone carries on. `error_v` is the model's own error by SOC,
    large where no data went. `anchor` names what set SOC 1, and `scale_std` is the relative error
    of `capacity_ah` as the cell's capacity. No log begins above `highest_soc`. `cutoff_c` is the
    temperature at which a capacity test ends, if not `reference_c`.
    `resistances_known` is false only for the guess that learning starts from.
    """

    capacity_ah: float
    rated_capacity_ah: float
    temperatures_c: Floats
    reference_c: float
    knows_temperature: bool
    table: Floats
    lag: Floats
    ocv_std_v: Floats
    error_v: Floats
    observed: Flags
    anchor: str
    scale_std: float
    notes: tuple[str, ...] = ()
    cutoff_c: float | None = None
    highest_soc: float = 1.05
    resistances_known: bool = True

    def at(self, temperature_c: float | None = None) -> tuple[Floats, Floats]:
        """`table` and `lag` at one temperature, by default the reference one."""
        if temperature_c is None or np.isnan(temperature_c) or not self.knows_temperature:
            temperature_c = self.reference_c
        weights = hat_weights(temperature_c, self.temperatures_c)
        table = np.tensordot(weights, self.table, 1)
        table[:, OHMIC:] *= arrhenius(temperature_c)
        return table, weights @ self.lag * arrhenius(temperature_c)

    def ocv(self, soc: ArrayLike) -> Floats:
        """The OCV at the reference temperature, midway between charge and discharge."""
        return np.interp(np.asarray(soc), SOC_GRID, self.at()[0][:, OCV])

    @property
    def has_flat_positive(self) -> bool:
        """Whether the curve is a plateau, as LFP's is, on which only the graphite shows."""
        return bool(self.ocv(0.85) - self.ocv(0.35) < FLAT_V)

    def curve(self) -> OcvCurve:
        """The type's curve from SOC 0 to 1, and past those ends as far as data went."""
        kept = self.observed | ((SOC_GRID >= 0) & (SOC_GRID <= 1))
        return OcvCurve(
            self.reference_c if self.knows_temperature else None,
            SOC_GRID[kept],
            np.maximum.accumulate(self.ocv(SOC_GRID))[kept],
            self.ocv_std_v[kept],
            self.observed[kept],
        )

    def resistance_ohm(
        self, soc: ArrayLike, temperature_c: float | None, duration_s: float
    ) -> Floats:
        """The polarization at the end of a 1C pulse from rest, over its current."""
        table, lag = self.at(temperature_c)
        features = pulse_features(1.0, duration_s)
        per_c_rate = table[:, OHMIC:] @ features
        per_c_rate += np.gradient(table[:, OCV], SOC_STEP) * (lag @ features[-LAGS:])
        return np.interp(np.asarray(soc), SOC_GRID, per_c_rate) / self.rated_capacity_ah

    def to_dict(self) -> dict[str, Any]:
        """The model in types that JSON can hold."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in values.items()}

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> CellModel:
        """The inverse of `to_dict`."""
        parts: dict[str, Any] = {
            name: np.array(value) if isinstance(value, list) else value
            for name, value in values.items()
            if name != "knee_std"  # Earlier releases stored it.
        }
        return cls(**parts | {"notes": tuple(values["notes"])})


def pulse_features(c_rate: float, elapsed_s: ArrayLike) -> Floats:
    """The resistive features `elapsed_s` into a constant current from rest, on the last axis."""
    lowpassed = c_rate * -np.expm1(-np.asarray(elapsed_s, dtype=float)[..., None] / TAU_S)
    transfer = c_rate / (1 + (c_rate / TRANSFER_C_RATE) ** 2) ** 0.25
    threshold = c_rate / (1 + abs(c_rate) / THRESHOLD_C_RATE)
    features = np.empty((*lowpassed.shape[:-1], CHANNELS - OHMIC))
    features[..., : RC - OHMIC], features[..., RC - OHMIC :] = (
        (c_rate, transfer, threshold),
        lowpassed,
    )
    return features
