"""How well PyBaMM, given an exported model, follows drive cycles that the model never saw.

python -m benchmarks.accuracy.pybamm_export

The 18650PF type is learnt from the four mixed cycles at 25 °C. PyBaMM gets only the current of
another cycle, starts from full, and runs to the cycle's last load at a constant temperature.
"""

import os
import runpy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import fleetgauge
from fleetgauge.flows.model_export import export_models
from fleetgauge.warehouse.project import Project
from testbed.datasets import PF_SPEC, Recording, data_folder
from testbed.soc_cases import pf_split, project, succeeded


@contextmanager
def exported(learnt: Sequence[Recording]) -> Iterator[Sequence[Path]]:
    """The paths of the type's tables and of the loader."""
    with project(PF_SPEC, {test.name: test.every(1.0).log for test in learnt}) as folder:
        succeeded(fleetgauge.backfill_ocv(folder, starts_full=True, engine="inline"))
        yield export_models(Project.open(folder), [], folder / "export")


def errors_mv(paths: Sequence[Path], test: Recording, **options: object) -> np.ndarray:
    """PyBaMM's voltage less the measured one. Both that and the current are means over 1 s."""
    os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
    import pybamm

    log = test.log[: np.flatnonzero(np.abs(test.log.current_a) > 0.1)[-1]]
    second = (log.time_s - log.time_s[0]).astype(int)
    counts = np.bincount(second)
    time_s = np.flatnonzero(counts).astype(float)
    current_a, voltage_v = (
        np.bincount(second, values)[counts > 0] / counts[counts > 0]
        for values in (log.current_a, log.voltage_v)
    )
    model, parameters = runpy.run_path(str(paths[1]))["load"](paths[0], 1.0, **options)
    parameters["Current function [A]"] = pybamm.Interpolant(time_s, -current_a, pybamm.t)
    model.events = []  # The whole cycle is scored, even where the model passes a cut-off.
    solver = pybamm.IDAKLUSolver(rtol=1e-4, atol=1e-5)
    solution = pybamm.Simulation(model, parameter_values=parameters, solver=solver).solve(time_s)
    return 1e3 * (solution["Voltage [V]"](time_s) - voltage_v)


def main() -> None:
    learnt, held_out = pf_split(data_folder(), [25])
    print("| cycle | RMS, mV | mean, mV | RMS of the first 90 %, mV |\n|---|---|---|---|")
    with exported(learnt) as paths:
        for test in held_out:
            error = errors_mv(paths, test)
            whole, early = (np.sqrt(np.mean(e**2)) for e in (error, error[: len(error) * 9 // 10]))
            print(f"| {test.name} | {whole:.1f} | {error.mean():+.1f} | {early:.1f} |")


if __name__ == "__main__":
    main()
