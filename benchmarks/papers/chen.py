"""The experiments of Chen et al. 2017, section 5, on the 18650PF at 25 °C.

As in the paper, the circuit is identified on a pulse test, and the filters start from 0.9 on a
full cell.
"""

from pathlib import Path

import numpy as np

from benchmarks.output import Sheet, sheet, show
from fleetgauge.estimation.interface import TrainingLog
from fleetgauge.estimation.methods.tables import SOC_KNOTS
from fleetgauge.estimation.methods.two_rc_fit import learn_fractional
from fleetgauge.estimation.pipeline import TypeModel
from fleetgauge.estimation.telemetry import Floats
from testbed import datasets
from testbed.datasets import Recording
from testbed.known_cells import PF_KNOWN, drive_cycles, hours, pulse_model, pulse_test, run

# Tables 1 and 2: the maximum and mean SOC error in points, and the maximum voltage error.
PRINTED = {
    "1C": {"fukf": (5.36, 2.56, 0.0296), "ukf": (9.47, 3.65, 0.0328)},
    "drive cycles": {"fukf": (11.55, 2.88, 0.2712), "ukf": (14.20, 5.92, 0.3568)},
}
# The paper's maxima lie below its starting error of 10 points, so they leave out the start.
SETTLING_H = 300 / 3600


def errors(test: Recording, model: TypeModel, method: str) -> tuple[Floats, Floats]:
    """The SOC error in points, and the voltage error."""
    track, error = run(test, PF_KNOWN, model, method, initial_soc=0.9)
    return error, track.parameters["model_voltage_v"] - test.log.voltage_v


def _figures(test: Recording, model: TypeModel, method: str) -> tuple[float, ...]:
    error, error_v = np.abs(errors(test, model, method))
    settled = hours(test) > SETTLING_H
    return error[settled].max(), error.mean(), error_v[settled].max()


def reproduce(data: Path, folder: Path) -> None:
    test, cell = pulse_test(data), pulse_model(data).cell
    learnt = learn_fractional([TrainingLog(test.log, test.soc, 2.9)], PF_KNOWN, cell)
    model = TypeModel(cell, {"chen": learnt})
    loads = {
        "1C": datasets.pf_files(data, "C20*/*Dis1C_[12].mat"),
        "drive cycles": [test.every(1) for test in drive_cycles(data).values()],
    }
    rows = []
    for load, tests in loads.items():
        for method, printed in PRINTED[load].items():
            ours = np.mean([_figures(test, model, method) for test in tests], axis=0)
            rows.append((load, method, *np.column_stack([printed, ours]).ravel()))
    show(
        "Chen, Tables 1 and 2: SOC error in points, and voltage error",
        (
            "load",
            "method",
            "maximum, paper",
            "ours",
            "mean, paper",
            "ours",
            "most V, paper",
            "ours",
        ),
        rows,
    )
    with sheet(folder / "papers-chen.png", 4) as plots:
        _draw_circuit(plots, test, learnt["fractional"])
        _draw_run(plots, "Figures 6 and 7", loads["1C"][0], model)
        _draw_run(plots, "Figures 8 and 9", loads["drive cycles"][0], model)
        axes = plots.panel("Figure 9e: spread of the SOC error", "points", "samples")
        for method in PRINTED["1C"]:
            error = np.concatenate([errors(t, model, method)[0] for t in loads["drive cycles"]])
            axes.hist(error, np.linspace(-3, 3, 61), histtype="step", label=method)


def _draw_circuit(plots: Sheet, test: Recording, fitted: dict) -> None:
    part = (hours(test) > 3) & (hours(test) < 6)
    axes = plots.panel("Figure 3: part of the pulse test", "hours", "V")
    axes.plot(hours(test)[part], test.log.voltage_v[part])
    own = {name: np.array(values)[0] for name, values in fitted.items()}
    axes = plots.panel("Figure 4: resistances", "SOC", "mΩ")
    for n in range(3):
        axes.semilogy(SOC_KNOTS, 1000 * own[f"r{n}_ohm"], ".-", label=f"R{n}")
    axes.set_ylim(1, 1000)
    farads = plots.panel("Figure 4: capacitances", "SOC", "F s^(order - 1)")
    orders = plots.panel("Figure 5: orders", "SOC", "order")
    for n, order in ((1, "alpha"), (2, "beta")):
        ohm = np.where(own[f"r{n}_ohm"] > 1e-4, own[f"r{n}_ohm"], np.nan)
        farads.semilogy(SOC_KNOTS, own[f"tau{n}_s"] ** own[order] / ohm, ".-", label=f"C{n}")
        orders.plot(SOC_KNOTS, own[order], ".-", label=order)


def _draw_run(plots: Sheet, figures: str, test: Recording, model: TypeModel) -> None:
    plots.panel(f"{figures}: the load", "hours", "A").plot(hours(test), test.log.current_a)
    soc = plots.panel(f"{figures}: SOC error", "hours", "points")
    volts = plots.panel(f"{figures}: voltage error", "hours", "V")
    for method in PRINTED["1C"]:
        for axes, error in zip((soc, volts), errors(test, model, method), strict=True):
            axes.plot(hours(test), error, label=method)
