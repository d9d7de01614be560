"""The simulation of Meng et al. 2020, section 5.

The paper prints neither its cell nor its OCV curve. This one is a 20 Ah NMC cell with a typical
curve, and a circuit near the paper's starting vector. The filters' variances are its Table 1.
"""

import time
from functools import cache
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from benchmarks.output import Sheet, sheet, show
from fleetgauge.estimation.cell_model import SOC_GRID
from fleetgauge.estimation.pipeline import TypeModel, estimate_cell
from fleetgauge.estimation.telemetry import Floats, Telemetry
from testbed.known_cells import CAPACITY_AH, OCV_V, SPEC, made_model

PLANT = {"r0_ohm": 0.0012, "r1_ohm": 0.003, "tau1_s": 54.0, "r2_ohm": 0.002, "tau2_s": 400.0}
GUESS = PLANT | {"r0_ohm": 0.001, "r1_ohm": 0.0035, "tau1_s": 0.0035 * 17_000}
TRUE_START, GUESSED_START, PERIOD_S = 0.9, 0.8, 300
TIME_S = np.arange(8500.0)
SENSOR_STD_V, DRAWS, READ_EVERY_S, SETTLED_AH = 0.001, 100, 50, 0.2
PRINTED_SECONDS = {"joint-ekf": 0.264, "joint-ukf": 3.813, "cascade": 1.986}  # Table 2.
# Table 1 lets the SOC of the capacity filter wander ten times as far as that of the first filter.
GAMMA1_AS_OMEGA3 = {"capacity_soc_noise": 1e-9**0.5}
FILTERS = {
    "cascade": ("cascade", {}),
    "cascade, γ1 = ω3": ("cascade", GAMMA1_AS_OMEGA3),
    "joint-ekf": ("joint-ekf", {}),
    "joint-ukf": ("joint-ukf", {}),
}
LOADS_A, STARTS_AH = (10, 15, 20), (17, 23, 18, 22, 19, 21)


def simulate(load_a: float, seed: int, r0_ohm: Floats | float = PLANT["r0_ohm"]) -> Telemetry:
    """Each period: 60 s of ±20 A in 10 s blocks, 100 s of steady discharge, then rest."""
    phase_s = TIME_S % PERIOD_S
    current_a = np.select([phase_s < 60, phase_s < 160], [40 * (phase_s // 10 % 2) - 20, -load_a])
    current_a[0] = 0.0
    voltage_v = np.interp(true_soc(current_a), SOC_GRID, OCV_V) + r0_ohm * current_a
    for pair in "12":
        kept = np.exp(-1 / PLANT[f"tau{pair}_s"])
        voltage_v += PLANT[f"r{pair}_ohm"] * lfilter([1 - kept], [1, -kept], current_a)
    noise_v = np.random.default_rng(seed).normal(0, SENSOR_STD_V, len(TIME_S))
    return Telemetry(TIME_S, current_a, voltage_v + noise_v)


def true_soc(current_a: Floats) -> Floats:
    return TRUE_START + np.cumsum(current_a) / 3600 / CAPACITY_AH


def tracks(
    name: str, log: Telemetry, start_ah: float = 18, every_s: float = 0
) -> dict[str, Floats]:
    """The SOC and the parameters by one of `FILTERS`. Every start is uncertain by 2 Ah."""
    method, changed = FILTERS[name]
    table_1 = {
        "voltage_noise_v": 1e-3,
        "rc_noise_v": 1e-4,
        "soc_noise": 1e-9**0.5,
        "r0_noise": 1e-6 / GUESS["r0_ohm"],
        "r1_noise": 1e-5 / GUESS["r1_ohm"],
        "c1_noise": 1e-5 / 17_000,
        "capacity_noise": 1e-5 / start_ah,
        "wear_noise": 0.0,
        "initial_capacity_std": 2.0 / start_ah,
    }
    if method == "cascade":
        table_1 |= {"capacity_interval_s": 1, "ocv_noise_v": 0.01, "capacity_soc_noise": 1e-7**0.5}
    track = estimate_cell(
        log,
        SPEC,
        TypeModel(made_model(start_ah), {"meng": GUESS}),
        method=method,
        settings=table_1 | changed,
        soc_interval_s=every_s,
        initial_soc=GUESSED_START,
    ).soc
    return {"soc": track.soc, **track.parameters}


@cache
def capacities_ah(name: str, load_a: float, start_ah: float) -> Floats:
    """The capacity every `READ_EVERY_S`, for each draw of the noise."""
    logs = (simulate(load_a, seed) for seed in range(DRAWS))
    return np.array([tracks(name, log, start_ah, READ_EVERY_S)["capacity_ah"] for log in logs])


def behaviour(name: str, load_a: float, start_ah: float) -> tuple[str, str, str]:
    """When the mean over the draws settles, its mean error, and each draw's late wander."""
    error_ah = capacities_ah(name, load_a, start_ah) - CAPACITY_AH
    mean_ah = np.abs(error_ah.mean(axis=0))
    settled_s = READ_EVERY_S * (np.flatnonzero(mean_ah > SETTLED_AH).max(initial=-1) + 1)
    wander_ah = error_ah[:, error_ah.shape[1] // 2 :].std(axis=1).mean()
    settled = str(settled_s) if settled_s < TIME_S[-1] else "never"
    return settled, f"{mean_ah.mean():.3f}", f"{wander_ah:.3f}"


def _seconds(name: str, log: Telemetry) -> float:
    start = time.process_time()
    for _ in range(10):
        tracks(name, log, every_s=READ_EVERY_S)
    return (time.process_time() - start) / 10


def reproduce(data: Path, folder: Path) -> None:
    cases = [("14", name, 20, 18, "best" if name == "cascade" else "") for name in FILTERS]
    cases += [("10", "joint-ekf", 15, 18, "slower"), ("10", "joint-ekf", 10, 18, "slowest")]
    cases += [
        ("11", "joint-ekf", 20, ah, f"slower than from {40 - ah}" if ah > 20 else "")
        for ah in STARTS_AH
        if ah != 18
    ]
    show(
        "Meng, Figures 10, 11 and 14: the capacity over 100 draws of the noise",
        (
            "figure",
            "method",
            "load, A",
            "from, Ah",
            "paper",
            "within 1 % after, s",
            "mean error, Ah",
            "wander, Ah",
        ),
        ((figure, *map(str, case), claim, *behaviour(*case)) for figure, *case, claim in cases),
    )
    log = simulate(20, 0)
    seconds = {name: _seconds(name, log) for name in PRINTED_SECONDS}
    show(
        "Meng, Table 2: computing time, as a multiple of that of joint-ekf",
        ("method", "paper", "ours"),
        (
            (name, printed / PRINTED_SECONDS["joint-ekf"], seconds[name] / seconds["joint-ekf"])
            for name, printed in PRINTED_SECONDS.items()
        ),
    )
    with sheet(folder / "papers-meng.png", 4) as plots:
        _draw_observability(plots)
        _draw_filters(plots, log)


def _draw_observability(plots: Sheet) -> None:
    axes = plots.panel("Figure 8: the three loads", "s", "A")
    for load_a in LOADS_A:
        axes.plot(simulate(load_a, 0).current_a[:PERIOD_S], label=f"{load_a} A")
    r0_ohm = PLANT["r0_ohm"] * (1 + 0.2 * TIME_S / TIME_S[-1])
    axes, part = (
        plots.panel("Figure 9: R0 is found while the load varies", "s", "mΩ"),
        np.r_[2100:3000],
    )
    found_ohm = tracks("joint-ekf", simulate(20, 0, r0_ohm))["r0_ohm"]
    axes.plot(part, 1000 * found_ohm[part], label="joint-ekf")
    axes.plot(part, 1000 * r0_ohm[part], "k--", label="true")
    for title, cases in (
        ("Figure 10: capacity by load", {f"{load_a} A": (load_a, 18) for load_a in LOADS_A}),
        ("Figure 11: capacity by start", {f"{ah} Ah": (20, ah) for ah in STARTS_AH}),
    ):
        axes = plots.panel(title, "s", "Ah")
        for label, case in cases.items():
            mean_ah = capacities_ah("joint-ekf", *case).mean(axis=0)
            axes.plot(TIME_S[::READ_EVERY_S], mean_ah, label=label)


def _draw_filters(plots: Sheet, log: Telemetry) -> None:
    found, soc = {name: tracks(name, log) for name in FILTERS}, true_soc(log.current_a)
    ocv_v, recovered_v = np.interp(soc, SOC_GRID, OCV_V), found["cascade, γ1 = ω3"]["ocv_v"]
    axes = plots.panel("Figure 12: the cascade's OCV", "s", "V")
    axes.plot(recovered_v, label="cascade, γ1 = ω3")
    axes.plot(ocv_v, "k--", label="true")
    plots.panel("Figure 13: its error", "s", "mV").plot(1000 * (recovered_v - ocv_v)[1:])
    truths = {"capacity_ah": CAPACITY_AH, "r0_ohm": PLANT["r0_ohm"], "r1_ohm": PLANT["r1_ohm"]}
    truths |= {"c1_f": PLANT["tau1_s"] / PLANT["r1_ohm"], "soc": soc}
    for column, truth in truths.items():
        axes = plots.panel(f"Figure 14: error of {column}", "s", "% of the true value")
        for name, own in found.items():
            axes.plot(100 * (own[column] / truth - 1), label=name)
        axes.set_ylim((-3, 3) if column == "soc" else (-25, 25))
