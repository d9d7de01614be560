"""All methods on cycles that no fit has seen, and each paper's idea against a tuned baseline."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import fleetgauge
from benchmarks.output import show
from fleetgauge.estimation.methods.registry import METHODS
from fleetgauge.estimation.methods.soc_checks import SocChecks
from fleetgauge.estimation.pipeline import TypeModel, estimate_cell
from fleetgauge.estimation.telemetry import CellSpec
from fleetgauge.flows.recommendation import DEFAULT, distances
from testbed.datasets import E2_SPEC, PF_MIXED, PF_SPEC, Recording, e2
from testbed.known_cells import drive_cycles, mixed_cycle_model, rms
from testbed.soc_cases import project, succeeded

Settings = Mapping[str, Any]
NOISES = [{"voltage_noise_v": volts} for volts in (0.1, 0.2, 0.45, 1.0)]
LEVELS = [{"excitation_level": level} for level in (60, 150, 300, 600, 1200)]
LENGTHS = [{"excitation_level": 1e9, "longest_window_s": s} for s in (120, 300, 600, 1200, 1800)]
GAINS = [{"soc_gain": gain} for gain in (3e-5, 1e-4, 2e-4, 4e-4, 8e-4)]
# Each idea: the method with it and without it, and the settings that each side may choose from.
IDEAS = {
    "windows sized by excitation": (("es-spkf", LEVELS), ("es-spkf", LENGTHS)),
    "a circuit found in windows": (("es-spkf", NOISES), ("spkf", NOISES)),
    "the cascade": (("cascade", NOISES), ("joint-ukf", NOISES)),
    "the cascade's feedback": (
        ("cascade", NOISES),
        ("cascade", [own | {"feedback": False} for own in NOISES]),
    ),
    "fuzzy gains": (("gp-fsmo", GAINS), ("smo", GAINS)),
    "grey prediction": (
        ("gp-fsmo", GAINS),
        ("gp-fsmo", [own | {"grey_prediction": False} for own in GAINS]),
    ),
    "fractional memory": (("fukf", NOISES), ("ukf", NOISES)),
}
FADED_TO = 0.85


def through_the_flows(
    spec: CellSpec, learnt: Sequence[Recording], scored: Sequence[Recording], methods: Sequence[str]
) -> dict[str, tuple[list[float], float]]:
    """Each method's RMS error in points on each test from 0.99, and its share within 2σ."""
    logs = {f"learn-{index}": test.log for index, test in enumerate(learnt)}
    logs |= {f"run-{index}": test.log for index, test in enumerate(scored)}
    found, inline = {}, {"engine": "inline"}
    with project(spec, logs) as folder:
        succeeded(fleetgauge.backfill_ocv(folder, cells="learn-*", starts_full=True, **inline))
        for method in methods:
            options = {"cells": "run-*", "method": method, "initial_soc": 0.99}
            succeeded(fleetgauge.refresh(folder, **options, **inline))
        soc = fleetgauge.sql("SELECT *, epoch(timestamp) AS time_s FROM soc", folder)
    for method in methods:
        points, covered = [], []
        for index, test in enumerate(scored):
            own = soc.filter(cell_id=f"run-{index}", method=method)
            error = own["soc"].to_numpy() - np.interp(own["time_s"], test.log.time_s, test.soc)
            std = own["soc_std"].to_numpy()
            points.append(100 * rms(error))
            covered.append(np.nan if np.isnan(std).all() else np.mean(np.abs(error) < 2 * std))
        found[method] = points, float(np.mean(covered))
    return found


def split(data: Path) -> tuple[list[Recording], list[Recording]]:
    """Cycles 1-4, and the other five."""
    cycles = drive_cycles(data)
    return [cycles[n] for n in PF_MIXED], [t for n, t in cycles.items() if n not in PF_MIXED]


def every_method(data: Path, folder: Path) -> None:
    mixed, others = split(data)
    found = through_the_flows(PF_SPEC, mixed, others, list(METHODS))
    cold = through_the_flows(E2_SPEC, [e2(data, 5)], [e2(data, 5)], list(METHODS))
    show(
        "RMS SOC error in points from 0.99, with the defaults, through the flows",
        ("method", *(test.name for test in others), "mean", "within 2σ", "E2 at 5 °C"),
        (
            (
                name,
                *points,
                np.mean(points),
                "" if np.isnan(share) else f"{100 * share:.0f} %",
                cold[name][0][0],
            )
            for name, (points, share) in found.items()
        ),
    )
    model = mixed_cycle_model(data)[0]
    show(
        "The forward method that compare finds closest, and true RMS errors in points",
        ("cycle", "chosen", "its error", "the best", "the median", "the worst"),
        (_choice(test, model) for test in others),
    )


def _choice(test: Recording, model: TypeModel) -> tuple[str | float, ...]:
    results = {
        m: estimate_cell(test.log, PF_SPEC, model, method=m) for m in METHODS if m != DEFAULT
    }
    rows = next(iter(results.values())).soc.rows
    true = {name: 100 * rms(own.soc.soc - test.soc[rows]) for name, own in results.items()}
    chosen = next(iter(distances(results, SocChecks.of(test.log, PF_SPEC, model.cell, rows))))
    return test.name, chosen, true[chosen], *np.percentile(list(true.values()), [0, 50, 100])


def mean_error(
    tests: Sequence[Recording], model: TypeModel, method: str, settings: Settings, start: float
) -> float:
    """The RMS SOC error in points averaged over the tests."""
    options = {"method": method, "settings": settings, "soc_interval_s": 10, "initial_soc": start}
    tracks = [estimate_cell(test.log, PF_SPEC, model, **options).soc for test in tests]
    errors = [own.soc - test.soc[own.rows] for own, test in zip(tracks, tests, strict=True)]
    return 100 * float(np.mean([rms(error) for error in errors]))


def ideas(data: Path, folder: Path) -> None:
    """Each side takes the setting that is best on Cycles 1-4, and is scored on the other five."""
    model, (mixed, others) = mixed_cycle_model(data)[0], split(data)
    # A type's capacity that is too large is what a faded cell meets.
    faded = replace(model, cell=replace(model.cell, capacity_ah=model.cell.capacity_ah / FADED_TO))

    def tuned(own: TypeModel, start: float, method: str, choices: list[Settings]) -> float:
        best = min(choices, key=lambda settings: mean_error(mixed, own, method, settings, start))
        return mean_error(others, own, method, best, start)

    show(
        "Each idea against a baseline that is tuned alike: RMS SOC error in points",
        ("idea", "from 0.9: with", "without", "capacity 15 % low: with", "without"),
        (
            (
                name,
                *(tuned(*case, *side) for case in ((model, 0.9), (faded, 1.0)) for side in sides),
            )
            for name, sides in IDEAS.items()
        ),
    )
