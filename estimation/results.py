"""What comes out of an estimate. Array fields are named as the columns that they fill."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from fleetgauge.errors import FleetgaugeError
from fleetgauge.estimation.telemetry import Flags, Floats, Integers

Status = Literal["measured", "carried", "prior"]


@dataclass(frozen=True)
class SocTrack:
    """SOC at the given rows of the log. `soc_std` is None for a method with no variance.

    `parameters` holds what else the method estimates at those rows, by column name.
    """

    rows: Integers
    soc: Floats
    soc_std: Floats | None
    parameters: dict[str, Floats] = field(default_factory=dict)


@dataclass(frozen=True)
class DayHealth:
    """A cell's health as known at the end of one UTC day (`day` counts from 1970).

    None marks a quantity that the method does not estimate. The capacities are None only
    where they would be impossible, and `reason` then names the likely cause.
    """

    day: int
    status: Status
    capacity_ah: float | None = None
    capacity_std_ah: float | None = None
    soh: float | None = None
    usable_capacity_ah: float | None = None
    usable_capacity_std_ah: float | None = None
    resistance_ohm: float | None = None
    resistance_std_ohm: float | None = None
    current_offset_a: float | None = None
    current_offset_std_a: float | None = None
    basis: str | None = None
    usable_energy_wh: float | None = None
    usable_energy_std_wh: float | None = None
    power_w: float | None = None
    power_std_w: float | None = None
    round_trip_efficiency: float | None = None
    round_trip_efficiency_std: float | None = None
    retained: float | None = None
    retained_std: float | None = None
    window_capacity_ah: float | None = None
    window_capacity_std_ah: float | None = None
    window_energy_wh: float | None = None
    window_energy_std_wh: float | None = None
    reason: str | None = None


@dataclass(frozen=True)
class OcvCurve:
    """An OCV curve. `observed` marks the SOC range that the data visited."""

    temperature_c: float | None
    soc: Floats
    ocv_v: Floats
    ocv_std_v: Floats
    observed: Flags


@dataclass(frozen=True)
class Estimate:
    """What a method makes of one cell's log.

    `checkpoints` maps each day of the log to the method's state at that day's end. Resuming
    from one gives the same later `health` and checkpoints as an unbroken run. `curve` is the
    cell's own OCV curve at the end of the log, where its data supports one.

    The default method also gives `evidence`, a record of `evidence.EVIDENCE` for each day of
    `checkpoints`, and the `slow_curves` of the days that hold a slow, whole charge or discharge.
    """

    soc: SocTrack
    checkpoints: dict[int, Floats]
    health: list[DayHealth] = field(default_factory=list)
    curve: OcvCurve | None = None
    evidence: np.ndarray | None = None
    slow_curves: dict[int, Floats] = field(default_factory=dict)


class EstimationError(FleetgaugeError, ValueError):
    """The data does not allow an estimate. The message gives the cause and the fix."""


class DivergedError(EstimationError):
    """A filter left the range in which its output means anything."""
