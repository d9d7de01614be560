"""Run a model that `fleetgauge export --model` wrote in PyBaMM. This file needs no fleetgauge.

    model, parameters = load("my_type.json", initial_soc=0.95)
    parameters["Current function [A]"] = 2.9  # In PyBaMM, positive current discharges.
    solution = pybamm.Simulation(model, parameter_values=parameters).solve([0, 1800])

The model is of one cell. It stays at `temperature_c`, since telemetry does not show the thermal
parameters. Set "Cell thermal mass [J/K]" and the heat transfer coefficients to let it warm.
"""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

BRANCHES = {"discharge": -1.0, "mean": 0.0, "charge": 1.0}
# The learnt curve may end below the upper limit. Past full it then rises by this many volts for
# each unit of SOC, as a full cell's does, so that a charge at constant voltage tapers and ends.
PAST_FULL_V, LAST_SOC = 10.0, 1.2


def load(
    path: str | Path,
    initial_soc: float = 0.5,
    temperature_c: float | None = None,
    branch: str = "mean",
) -> tuple[Any, Any]:
    """A Thevenin model and its `ParameterValues`.

    PyBaMM's circuit has one OCV curve, so `branch` picks a side of the hysteresis loop. The
    temperature is by default the one at which the model was learnt.
    """
    import pybamm  # noqa: PLC0415 (fleetgauge itself does not depend on it)

    cell = json.loads(Path(path).read_text("utf-8"))
    socs, temperatures = np.array(cell["soc"]), np.array(cell["temperature_c"])
    if temperature_c is None:
        temperature_c = cell["reference_temperature_c"]
    curves = np.array(cell["ocv_v"]) + BRANCHES[branch] * np.array(cell["hysteresis_v"])
    ocv_v = np.array([np.interp(temperature_c, temperatures, column) for column in curves.T])

    ocv_v = np.append(ocv_v, ocv_v[-1] + PAST_FULL_V * (LAST_SOC - socs[-1]))
    socs = np.append(socs, LAST_SOC)

    def looked_up(table: list, celsius: Any, soc: Any) -> Any:
        longer = np.pad(table, ((0, 0), (0, 1)), mode="edge")
        return pybamm.Interpolant((temperatures, socs), longer, (celsius, soc))

    def r0(celsius: Any, current: Any, soc: Any) -> Any:
        shares = {
            "ohmic_ohm": 1,
            "transfer_ohm": (1 + (current / cell["transfer_a"]) ** 2) ** -0.25,
            "threshold_ohm": 1 / (1 + abs(current) / cell["threshold_a"]),
        }
        return sum(share * looked_up(cell[name], celsius, soc) for name, share in shares.items())

    def resistance(pair: dict) -> Callable:
        return lambda celsius, _current, soc: looked_up(pair["resistance_ohm"], celsius, soc)

    def capacitance(pair: dict) -> Callable:
        return lambda *inputs: pair["tau_s"] / resistance(pair)(*inputs)

    values = {
        "chemistry": "ecm",
        "Cell capacity [A.h]": cell["capacity_ah"],
        "Nominal cell capacity [A.h]": cell["rated_capacity_ah"],
        "Lower voltage cut-off [V]": cell["min_voltage_v"],
        "Upper voltage cut-off [V]": cell["max_voltage_v"],
        "Initial SoC": min(max(initial_soc, 1e-4), 1 - 1e-4),  # PyBaMM refuses 0 and 1.
        "Current function [A]": cell["rated_capacity_ah"],
        "Open-circuit voltage [V]": lambda soc: pybamm.Interpolant(socs, ocv_v, soc),
        "Entropic change [V/K]": 0.0,
        "R0 [Ohm]": r0,
        "Initial temperature [K]": temperature_c + 273.15,
        "Ambient temperature [K]": temperature_c + 273.15,
        "Cell thermal mass [J/K]": 1e12,
        "Jig thermal mass [J/K]": 1e12,
        "Cell-jig heat transfer coefficient [W/K]": 1.0,
        "Jig-air heat transfer coefficient [W/K]": 1.0,
    }
    for number, pair in enumerate(cell["rc_pairs"], 1):
        values[f"R{number} [Ohm]"], values[f"C{number} [F]"] = resistance(pair), capacitance(pair)
        values[f"Element-{number} initial overpotential [V]"] = 0.0
    options = {"number of rc elements": len(cell["rc_pairs"])}
    model = pybamm.equivalent_circuit.Thevenin(options=options)
    model.events = [event for event in model.events if event.name != "Maximum SoC"]
    return model, pybamm.ParameterValues(values)
