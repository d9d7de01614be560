"""The signs of ageing: seven sums over the changed features, and what each is at a given fade.

A sign is the mean change of one group of features. Where ageing can move a feature either way,
it is the mean size of the change.
"""

from dataclasses import dataclass

import numpy as np

from fleetgauge.estimation.cell_model import CellModel
from fleetgauge.estimation.evidence import DEPTHS, POINTS, voltage_levels
from fleetgauge.estimation.health.features import COUNT, FIT, RESISTANCE, WINDOW
from fleetgauge.estimation.parameters import Parameters
from fleetgauge.estimation.telemetry import Floats

SIGNS = (
    "discharge voltage",
    "charge voltage",
    "discharge curve",
    "charge curve",
    "fitted capacity",
    "resistance",
    "BMS window",
)
BY_FIT = SIGNS.index("fitted capacity")
DEEPEST = 0.66  # Deeper voltages lie on the knee, where their change is far from linear.
FADES = np.array([0.0, 0.02, 0.04, 0.07, 0.1, 0.14, 0.19, 0.25, 0.33, 1.0])

GROUPS = np.zeros((COUNT, len(SIGNS)))
GROUPS[: 4 * POINTS, :4] = np.repeat(np.eye(4), POINTS, axis=0)
GROUPS[: 2 * POINTS][np.tile(DEPTHS, 2) > DEEPEST] = 0.0
GROUPS[[FIT, RESISTANCE, WINDOW], 4:] = np.eye(3)
DIRECTIONS = np.array([-1, 0, 0, 0, -1, 1, -1])  # In which ageing moves a sign; 0 for either.
SIGNED = DIRECTIONS != 0


@dataclass(frozen=True)
class Response:
    """`changes` has each feature's `aligned` change at `FADES`, and `unit` its usual scale.

    `taught` says of each feature how far that rests on tested siblings, from 0 to 1.
    """

    changes: Floats
    unit: Floats
    taught: Floats


def aligned(changes: Floats) -> Floats:
    """Changes of the features, turned so that ageing makes them positive."""
    direction = GROUPS @ DIRECTIONS
    return np.where(direction == 0, np.abs(changes), direction * changes)


def typical_response(model: CellModel, drop_v: float, by: Parameters) -> Response:
    """For a type whose discharges have this resistive drop."""
    unit, top_v = np.ones(COUNT), model.ocv(0.97)
    soc = np.linspace(1.05, -0.05, 111)
    depths = np.interp(-voltage_levels(model), -np.minimum.accumulate(model.ocv(soc)), 1 - soc)
    unit[2 * POINTS : 4 * POINTS] = np.tile(np.maximum(np.diff(depths), 0.02), 2)
    gains = (0, by.charge_gain_v, by.curve_gain, by.charge_curve_gain, 1.0, by.resistance_gain, 0.7)
    per_fade = unit * (GROUPS @ gains)
    # The top of the curve shrinks by a share of the fade, and the resistive drop grows.
    per_fade[:POINTS] = np.maximum(top_v - model.ocv(1 - DEPTHS), 0) + by.drop_growth * drop_v
    changes = per_fade[:, None] * FADES
    # The first fade is mostly lost lithium, which leaves the voltage near full as it was.
    changes[: 2 * POINTS] *= FADES / (FADES + by.hidden_fade)
    return Response(changes, unit, np.zeros(COUNT))
