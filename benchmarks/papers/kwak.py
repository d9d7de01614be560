"""The experiments of Kwak et al. 2022, sections 3.2 and 3.3, by the paper's own protocol.

That protocol fits the curve or the hysteresis on the scored data with its reference SOC, and takes
the capacity as known. The pouch cell of section 3.1 is not public.
"""

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.output import Sheet, sheet, show
from fleetgauge.estimation.cell_model import SOC_GRID, arrhenius
from fleetgauge.estimation.interface import TrainingLog
from fleetgauge.estimation.methods import kwak_fit
from fleetgauge.estimation.methods.recovered_ocv import RULE
from fleetgauge.estimation.methods.registry import METHODS, TYPE_CURVES
from fleetgauge.estimation.methods.tables import SOC_KNOTS
from fleetgauge.estimation.pipeline import TypeModel, learn_type
from fleetgauge.estimation.results import SocTrack
from fleetgauge.estimation.telemetry import CellSpec, Floats
from fleetgauge.estimation.windows import WindowRule, identify_windows
from testbed import datasets
from testbed.datasets import Recording
from testbed.known_cells import PF_KNOWN, drive_cycles, hours, mixed_cycle_model, rms, run
from testbed.soc_cases import ocv_error_mv

JUMP_C_RATE = 0.001
# Table 6: the RMS error in points, and the percentage of samples outside three deviations.
PRINTED_E2 = {
    25: {"es-kf": (2.64, 4.95), "ekf": (0.51, 2.03), "spkf": (0.53, 3.67)}
    | {"es-ekf": (0.158, 0), "es-spkf": (0.157, 0)},
    5: {"es-kf": (8.63, 37.0), "ekf": (1.53, 35.92), "spkf": (0.84, 10.53)}
    | {"es-ekf": (0.57, 0), "es-spkf": (0.265, 0.28)},
}
# Every third row of Tables 4 and 5, as M in mV by SOC. By the γ that the text gives for each
# temperature, the two captions are swapped.
PRINTED_M_MV = {
    5: {0.887: 40, 0.746: 46, 0.604: 57, 0.463: 68, 0.322: 100, 0.181: 78},
    25: {0.887: 9, 0.735: 29, 0.582: 38, 0.430: 61, 0.278: 91, 0.125: 60},
}
PRINTED_GAMMA = {5: 64.4, 25: 39.6}


@dataclass(frozen=True)
class Experiment:
    """Tests, the model that was fitted on them, and the paper's settings."""

    tests: list[Recording]
    spec: CellSpec
    model: TypeModel
    rule: WindowRule
    settings: dict[str, Any]
    start: float

    def run(self, method: str, index: int = 0, **changed: Any) -> tuple[SocTrack, Floats]:
        wanted = {"excitation_level": self.rule.level, "jump_c": self.rule.jump_c}
        wanted |= {"slow_pair": False, "polarization_noise": 0} | self.settings | changed
        settings = {key: value for key, value in wanted.items() if key in METHODS[method].defaults}
        options = {"settings": settings, "initial_soc": self.start}
        return run(self.tests[index], self.spec, self.model, method, **options)

    def errors(self, method: str, **changed: Any) -> Floats:
        """The RMS, mean and maximum error in points, each averaged over the tests."""
        runs = [np.abs(self.run(method, n, **changed)[1]) for n in range(len(self.tests))]
        return np.mean([(rms(error), error.mean(), error.max()) for error in runs], axis=0)


@cache
def panasonic(data: Path) -> Experiment:
    """Section 3.3: all cycles at 1 s, with one curve however warm the cell gets."""
    tests = [test.every(1) for test in drive_cycles(data).values()]
    tests = [replace(test, log=replace(test.log, temperature_c=None)) for test in tests]
    model = learn_type([tests[0].log], PF_KNOWN, starts_full=True)
    training = [TrainingLog(test.log, test.soc, 2.9) for test in tests]
    rule = RULE._replace(level=600, jump_c=JUMP_C_RATE)
    model.parameters["kwak"] = kwak_fit.learn(training, PF_KNOWN, model.cell, rule)
    settings = {"curve": "polynomial", "hysteresis": "single"}
    settings |= {"current_noise_c": 0.002**0.5 / 2.9, "voltage_noise_v": 0.2**0.5}
    return Experiment(tests, PF_KNOWN, model, rule, settings, 0.99)


@cache
def e2(data: Path, temperature_c: int, fit_gamma: bool = False) -> Experiment:
    """Section 3.2: Plett's curve, capacity and efficiency, and M fitted at the paper's γ.

    The baselines take Plett's own parameters, which are Table 3. As in his code, the start is read
    off the curve.
    """
    test, known = datasets.e2(data, temperature_c), datasets.e2_model(data, temperature_c)
    spec = replace(datasets.E2_SPEC, initial_capacity_ah=known["Q"], track_capacity=False)
    soc, ocv_v = datasets.e2_ocv(data, temperature_c)
    model = learn_type([test.log], spec, starts_full=True, ocv_table=(soc, ocv_v))
    rule = RULE._replace(level=790, jump_c=JUMP_C_RATE)
    training = [TrainingLog(test.log, test.soc, known["Q"])]
    gamma = None if fit_gamma else PRINTED_GAMMA[temperature_c]
    model.parameters["kwak"] = kwak_fit.learn(training, spec, model.cell, rule, gamma)
    warmth = float(arrhenius(temperature_c))
    model.parameters["plett"] = {
        "r0_ohm": known["R0"] / warmth,
        "r1_ohm": known["R"] / warmth,
        "tau_s": known["RC"],
        "m_v": known["M"],
        "m0_v": -known["M0"],  # His s is the sign of a current that is positive on discharge.
        "gamma": known["G"],
    }
    settings = {
        "curve": "model",
        "current_noise_c": 0.2**0.5 / known["Q"],
        "voltage_noise_v": 0.2**0.5,
        "charge_efficiency": known["eta"],
        "initial_soc_std": 2e-4**0.5,
        "initial_hysteresis_std": 1e-4,
    }
    start = float(np.interp(test.log.voltage_v[0], ocv_v, soc))
    return Experiment([test], spec, model, rule, settings, start)


def reproduce(data: Path, folder: Path) -> None:
    show(
        "Kwak, Table 6: RMS SOC error on E2 in points, and % of samples outside 3σ",
        (
            "°C",
            "method",
            "paper",
            "ours",
            "outside, paper",
            "ours",
            "γ fitted",
            "and the slow pair",
        ),
        (_e2_row(data, at_c, method) for at_c, rows in PRINTED_E2.items() for method in rows),
    )
    show(
        "Kwak, Tables 4 and 5: hysteresis on E2",
        ("°C", "SOC", "M in mV, paper", "ours"),
        (row for at_c in PRINTED_M_MV for row in _hysteresis_rows(e2(data, at_c), at_c)),
    )
    own = panasonic(data)
    single = own.model.parameters["kwak"]["polynomial"]["single"]
    m_mv, gamma = 1000 * np.mean(single["m_v"]), np.mean(single["gamma"])
    show(
        "Kwak, Table 7: SOC error on the 18650PF in points, and its one set of hysteresis",
        ("method", "RMS", "mean", "maximum", "M, mV", "γ"),
        [
            ("es-spkf, paper", 0.5076, 0.4367, 1.0294, 48.2, 36.33),
            ("es-spkf, as printed", *own.errors("es-spkf"), m_mv, gamma),
            ("es-ekf, as printed", *own.errors("es-ekf"), m_mv, gamma),
            ("es-spkf, with the slow pair", *own.errors("es-spkf", slow_pair=True), "", ""),
        ],
    )
    model = mixed_cycle_model(data)[0]
    curves = {"the curve in use": model.cell.curve()}
    curves |= {m: TYPE_CURVES[m](model.parameters["kwak"], model.cell) for m in ("es-ekf", "es-kf")}
    show(
        "Kwak's curve from Cycles 1-4, with no reference SOC, against the pulse test's rests",
        ("curve", "RMS error, mV"),
        ((name, ocv_error_mv(data, vars(curve))) for name, curve in curves.items()),
    )
    with sheet(folder / "papers-kwak.png", 5) as plots:
        _draw_e2(plots, data)
        _draw_panasonic(plots, own)


def _e2_row(data: Path, temperature_c: int, method: str) -> tuple[str | float, ...]:
    own, (printed, outside) = e2(data, temperature_c), PRINTED_E2[temperature_c][method]
    track, error = own.run(method)
    share, fitted = 100 * np.mean(np.abs(error) > 300 * track.soc_std), ["", ""]
    if "slow_pair" in METHODS[method].defaults:
        free = e2(data, temperature_c, fit_gamma=True)
        fitted = [free.errors(method, slow_pair=paired)[0] for paired in (False, True)]
    return str(temperature_c), method, str(printed), rms(error), outside, share, *fitted


def _hysteresis_rows(own: Experiment, temperature_c: int) -> list[tuple[str, ...]]:
    m_mv = 1000 * np.mean(own.model.parameters["kwak"]["model"]["per-soc"]["m_v"], axis=0)
    return [
        (str(temperature_c), str(soc), str(printed), f"{np.interp(soc, SOC_KNOTS, m_mv):.0f}")
        for soc, printed in PRINTED_M_MV[temperature_c].items()
    ]


def _draw_windows(plots: Sheet, figure: str, cases: dict[str, tuple[Experiment, int]]) -> None:
    ohm = plots.panel(f"{figure}: resistances", "window", "mΩ")
    lengths = plots.panel(f"{figure}: window lengths and R1 C1", "window", "s")
    for name, (own, index) in cases.items():
        found = identify_windows(own.tests[index].log, own.model.cell.capacity_ah, own.rule)
        ohm.plot(1000 * found.r0_ohm, ".-", label=f"R0, {name}")
        ohm.plot(1000 * found.r1_ohm, ".-", label=f"R1, {name}")
        lengths.semilogy(found.end_row - found.start_row, ".-", label=f"length, {name}")
        lengths.semilogy(found.r1_ohm * found.c1_f, ".-", label=f"R1 C1, {name}")


def _draw_load(plots: Sheet, title: str, test: Recording) -> None:
    plots.panel(f"{title}, current", "hours", "A").plot(hours(test), test.log.current_a)
    plots.panel(f"{title}, voltage", "hours", "V").plot(hours(test), test.log.voltage_v)


def _draw_bounds(plots: Sheet, title: str, own: Experiment, index: int, limit: float) -> None:
    axes, time_h = plots.panel(title, "hours", "points"), hours(own.tests[index])
    for method in ("es-ekf", "es-spkf"):
        track, error = own.run(method, index)
        axes.plot(time_h, error, label=method)
    axes.fill_between(time_h, -300 * track.soc_std, 300 * track.soc_std, alpha=0.15, label="3σ")
    axes.set_ylim(-limit, limit)


def _draw_e2(plots: Sheet, data: Path) -> None:
    cold, warm = e2(data, 5), e2(data, 25)
    _draw_load(plots, "Figure 9: E2 at 25 °C", warm.tests[0])
    axes = plots.panel("Figure 10: Plett's OCV curves", "SOC", "V")
    for temperature_c in PRINTED_E2:
        axes.plot(*datasets.e2_ocv(data, temperature_c), label=f"{temperature_c} °C")
    _draw_windows(plots, "Figure 11", {"25 °C": (warm, 0), "5 °C": (cold, 0)})
    _draw_bounds(plots, "Figure 12: SOC error at 5 °C", cold, 0, 3)
    axes = plots.panel("Figure 13: SOC at 5 °C", "hours", "SOC")
    for method in PRINTED_E2[5]:
        axes.plot(hours(cold.tests[0]), cold.run(method)[0].soc, label=method)
    axes.plot(hours(cold.tests[0]), cold.tests[0].soc, "k--", label="true")


def _draw_panasonic(plots: Sheet, own: Experiment) -> None:
    third = [test.name for test in own.tests].index("Cycle_3")
    _draw_load(plots, "Figure 14: Cycle 3", own.tests[third])
    axes = plots.panel("Figure 15: recovered OCV and its polynomial", "SOC", "V")
    for index, test in enumerate(own.tests):
        axes.plot(test.soc[::20], own.run("es-ekf", index)[0].parameters["ocv_v"][::20], lw=0.3)
    curve_v = np.mean(own.model.parameters["kwak"]["polynomial"]["ocv_v"], axis=0)
    axes.plot(SOC_GRID, curve_v, "k", label="fitted beside the hysteresis")
    axes.set(xlim=(0, 1), ylim=(3, 4.25))
    _draw_windows(plots, "Figure 16", {"Cycle 3": (own, third)})
    _draw_bounds(plots, "Figure 17: Cycle 3 from 0.8", replace(own, start=0.8), third, 6)
