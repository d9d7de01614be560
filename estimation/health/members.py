"""From the figures of a string's mean cell to those of one of its cells."""

from collections.abc import Mapping

import numpy as np

from fleetgauge.estimation.health.ageing import Ageing
from fleetgauge.estimation.power import Pulses
from fleetgauge.estimation.telemetry import Floats

APART = ("capacity_apart", "capacity_apart_std", "resistance_apart_ohm")


def own_figures(
    ageing: Ageing, columns: dict[str, np.ndarray], apart: Mapping[str, Floats], limit_a: float
) -> dict[str, np.ndarray]:
    """The model's figures, with each cell's differences `APART` and its limit of current."""
    size, size_std = 1 + apart["capacity_apart"], apart["capacity_apart_std"]
    pulses = Pulses(float(ageing.model.ocv(0.5)), ageing.spec.min_voltage_v)
    columns = columns | {"soh": columns["soh"] * size}
    for name, unit in (("capacity", "ah"), ("usable_capacity", "ah"), ("usable_energy", "wh")):
        value, std = columns[f"{name}_{unit}"], columns[f"{name}_std_{unit}"]
        columns[f"{name}_{unit}"] = value * size
        columns[f"{name}_std_{unit}"] = np.hypot(std * size, value * size_std)
    added_ohm, mean_ohm = apart["resistance_apart_ohm"], columns["resistance_ohm"]
    added_ohm = np.maximum(added_ohm, -mean_ohm / 2)
    ohms = pulses.ohms(columns["power_w"]) + np.nan_to_num(added_ohm)
    power_w = pulses._replace(limit_a=limit_a).power_w(ohms)
    power_std_w = power_w * columns["power_std_w"] / np.maximum(columns["power_w"], 1e-9)
    return columns | {
        "resistance_ohm": mean_ohm + added_ohm,
        "power_w": power_w,
        "power_std_w": power_std_w,
    }
