"""The experiments of Kim et al. 2015, section 5, on the 18650PF at 25 °C.

As in the paper, the curve and the circuit come from the pulse test, on which the observers then
run. Drive cycles stand in for the paper's random load, whose profile is not printed.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.output import Sheet, sheet, show
from fleetgauge.estimation.methods.grey_fuzzy import grey_forecast
from fleetgauge.estimation.pipeline import TypeModel
from fleetgauge.estimation.telemetry import Floats
from testbed.datasets import PF_MIXED, Recording
from testbed.known_cells import PF_KNOWN, drive_cycles, hours, pulse_model, pulse_test, run
from testbed.soc_cases import sliced

BANDS = ((1.0, 0.7), (0.7, 0.4), (0.4, 0.05))
# Table 2: the maximum and the mean error in each band, in points.
PRINTED_PULSE = {
    "smo": ((5.89, 2.4), (6.75, 3.71), (8.16, 3.73)),
    "adaptive-smo": ((3.05, 1.36), (4.97, 2.87), (5.54, 3.01)),
    "gp-fsmo": ((2.28, 1.07), (3.83, 1.92), (4.11, 1.94)),
}
PRINTED_VOLTAGE_MV = {"smo": "7.4", "adaptive-smo": "up to 10", "gp-fsmo": "under 2"}
PRINTED_RANDOM = {"smo": "over 4", "adaptive-smo": "", "gp-fsmo": "under 3"}
GAINS = (1e-5, 3e-5, 1e-4, 2e-4, 4e-4, 8e-4)
VARIANTS = {
    "gp-fsmo": ("gp-fsmo", {}),
    "gp-fsmo, no grey prediction": ("gp-fsmo", {"grey_prediction": False}),
    "adaptive-smo": ("adaptive-smo", {}),
    **{f"smo, gain {gain:g}": ("smo", {"soc_gain": gain}) for gain in GAINS},
}


@dataclass(frozen=True)
class Observed:
    """One run. Means are over time, since the pulse test is logged faster under load."""

    test: Recording
    error: Floats
    parameters: dict[str, Floats]

    @property
    def seconds(self) -> Floats:
        return np.diff(self.test.log.time_s, prepend=self.test.log.time_s[0])

    @property
    def mean_points(self) -> float:
        return float(np.average(np.abs(self.error), weights=self.seconds))

    @property
    def chatter(self) -> float:
        """How far the error travels in an hour, in points."""
        return float(np.abs(np.diff(self.error)).sum() / self.seconds.sum() * 3600)

    @property
    def voltage_error_mv(self) -> Floats:
        return 1000 * np.nan_to_num(self.parameters["model_voltage_v"] - self.test.log.voltage_v)

    def in_band(self, high: float, low: float) -> tuple[float, float]:
        rows = (self.test.soc <= high) & (self.test.soc > low)
        size = np.abs(self.error[rows])
        return float(size.max()), float(np.average(size, weights=self.seconds[rows]))


def observe(
    test: Recording,
    model: TypeModel,
    method: str,
    settings: Mapping[str, Any] | None = None,
    start: float = 1.0,
) -> Observed:
    track, error = run(test, PF_KNOWN, model, method, settings=settings, initial_soc=start)
    return Observed(test, error, track.parameters)


def reproduce(data: Path, folder: Path) -> None:
    model, test = pulse_model(data), pulse_test(data)
    cycles = {name: sliced(own.every(1), 1.1, 0.3) for name, own in drive_cycles(data).items()}
    pulsed = {method: observe(test, model, method) for method in PRINTED_PULSE}
    driven = {m: [observe(cycle, model, m) for cycle in cycles.values()] for m in PRINTED_PULSE}
    show(
        "Kim, Table 2: SOC error on the pulse test, points",
        ("method", "SOC, %", "paper's maximum", "ours", "paper's mean", "ours"),
        (
            (method, f"{100 * band[0]:.0f} to {100 * band[1]:.0f}", most, ours[0], mean, ours[1])
            for method, printed in PRINTED_PULSE.items()
            for band, (most, mean) in zip(BANDS, printed, strict=True)
            for ours in [pulsed[method].in_band(*band)]
        ),
    )
    show(
        "Kim, sections 5.2 and 5.3: voltage error on the pulse test, SOC error on a random load",
        ("method", "paper, mean mV", "ours", "paper, maximum points", "ours", "our mean"),
        (
            (
                method,
                PRINTED_VOLTAGE_MV[method],
                np.average(np.abs(own.voltage_error_mv), weights=own.seconds),
                PRINTED_RANDOM[method],
                np.mean([np.abs(drive.error).max() for drive in driven[method]]),
                np.mean([drive.mean_points for drive in driven[method]]),
            )
            for method, own in pulsed.items()
        ),
    )
    held_out = [cycle for name, cycle in cycles.items() if name not in PF_MIXED]

    def drive_error(method: str, settings: Mapping[str, Any], start: float) -> float:
        return np.mean([observe(c, model, method, settings, start).mean_points for c in held_out])

    show(
        "Kim: the fuzzy gains and the grey prediction against every fixed gain, points",
        ("observer", "pulses, mean", "pulses, chatter an hour", "drives", "drives from 0.7"),
        (
            (name, own.mean_points, f"{own.chatter:.0f}", *(drive_error(*v, s) for s in (1, 0.7)))
            for name, v in VARIANTS.items()
            for own in [observe(test, model, *v)]
        ),
    )
    with sheet(folder / "papers-kim.png", 4) as plots:
        _draw_cell(plots, test, model)
        _draw_runs(plots, pulsed, {method: runs[0] for method, runs in driven.items()})


def _draw_cell(plots: Sheet, test: Recording, model: TypeModel) -> None:
    time_h, voltage_v = hours(test), test.log.voltage_v
    plots.panel("Figure 4: the pulse test", "hours", "current, A").plot(time_h, test.log.current_a)
    curve = model.cell.curve()
    plots.panel("Figure 5: its OCV curve", "SOC", "V").plot(curve.soc, curve.ocv_v)
    no_gain = {"voltage_gain_v": 0, "soc_gain": 0, "surface_gain_v": 0}
    axes = plots.panel("Figure 6: the circuit with no observer", "hours", "V")
    axes.plot(time_h, voltage_v, label="measured")
    axes.plot(
        time_h, observe(test, model, "smo", no_gain).parameters["model_voltage_v"], label="model"
    )
    rows = np.arange(4, np.searchsorted(time_h, 5))
    forecast_v = [grey_forecast(*voltage_v[row - 4 : row]) for row in rows]
    axes = plots.panel("Figure 7: error of the grey prediction", "hours", "mV")
    axes.plot(time_h[rows], 1000 * (forecast_v - voltage_v[rows]))


def _draw_runs(plots: Sheet, pulsed: dict[str, Observed], driven: dict[str, Observed]) -> None:
    def overlay(title: str, unit: str, runs: dict[str, Observed], values: Any, band=(0, 2)) -> None:
        axes = plots.panel(title, "hours", unit)
        for method, own in runs.items():
            rows = (own.test.soc > band[0]) & (own.test.soc < band[1])
            axes.plot(hours(own.test)[rows], values(own)[rows], label=method)

    overlay("Figure 8: SOC error, pulses", "points", pulsed, lambda own: own.error)
    overlay("Figure 9: from 40 to 20 % SOC", "points", pulsed, lambda own: own.error, (0.2, 0.4))
    overlay(
        "Figure 10: voltage error", "mV", pulsed, lambda own: own.voltage_error_mv.clip(-30, 30)
    )
    overlay("The SOC gain, pulses", "per s", pulsed, lambda own: own.parameters["soc_gain"])
    drive = driven["smo"].test
    plots.panel("Figure 11: the random load", "hours", "A").plot(hours(drive), drive.log.current_a)
    overlay("Figure 12: SOC error, random load", "points", driven, lambda own: own.error)
    overlay("Figure 13: from 65 to 35 % SOC", "points", driven, lambda own: own.error, (0.35, 0.65))
    overlay("The SOC gain, random load", "per s", driven, lambda own: own.parameters["soc_gain"])
