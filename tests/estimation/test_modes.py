"""Degradation modes, against a measured cell and against a physical model's own."""

import numpy as np
import polars as pl
import pytest

import fleetgauge
from fleetgauge import CellSpec, Telemetry, estimate_cell
from fleetgauge.estimation.electrodes.cell import first_fall_below
from fleetgauge.estimation.electrodes.modes import MODES, YoungCurve
from testbed.soc_cases import project, succeeded

pytestmark = pytest.mark.slow


def test_the_modes_rebuild_each_slow_charge_of_a_real_cell(data_dir):
    folder = data_dir.parent / "ageing" / "slow-charges-p45b"
    rows = pl.read_parquet(folder / "p45b23.parquet")
    log = Telemetry(
        *(rows[name].cast(float).to_numpy() for name in ("time_s", "current_a", "voltage_v"))
    )
    curves = np.array(list(estimate_cell(log, CellSpec("nca", 4.5, 2.5, 4.2)).slow_curves.values()))
    assert len(curves) == 9
    young = YoungCurve.fit("nca", curves[0], 1 / 30)
    fitted, _ = young.fitted(curves)
    error_mv = 1e3 * np.sqrt(
        np.mean((young.voltages(young.depths(curves), fitted) - curves[:, 1:]) ** 2, axis=1)
    )
    depth = np.linspace(0, 1.1, 1101)
    # The last point of a curve lies half a step above empty.
    empty = first_fall_below(young.voltages(depth, fitted), curves[:, -1], depth) / 0.995
    charges = rows.group_by("cycle", maintain_order=True).agg(
        (pl.col("current_a") * pl.col("time_s").diff()).sum() / 3600
    )
    assert error_mv.max() < 5
    assert 4.5 * young.charge * empty == pytest.approx(charges["current_a"].to_numpy(), rel=0.005)


def aged_in_pybamm(losses, c_rate):
    """A discharge and a charge of an LG M50 that has lost lithium and active material."""
    import pybamm

    values = pybamm.ParameterValues("Chen2020")
    for side, loss in (("positive", losses[1]), ("negative", losses[2])):
        values[f"{side.title()} electrode active material volume fraction"] *= 1 - loss
        values[f"Initial concentration in {side} electrode [mol.m-3]"] *= (1 - losses[0]) / (
            1 - loss
        )
    values.set_initial_state(1.0)
    steps = ["Rest for 10 minutes", f"Discharge at {c_rate}C until 2.5 V", "Rest for 1 hour"]
    experiment = pybamm.Experiment(steps, period="30 seconds")
    solution = pybamm.Simulation(
        pybamm.lithium_ion.SPM(), experiment=experiment, parameter_values=values
    ).solve()
    time_s, current_a, voltage_v = (
        solution[name].entries for name in ("Time [s]", "Current [A]", "Voltage [V]")
    )
    return Telemetry(time_s, -current_a, voltage_v)[np.diff(time_s, prepend=-1) > 1e-3]


def modes_of(aged, c_rate):
    logs = [aged_in_pybamm(losses, c_rate) for losses in aged]
    for index, log in enumerate(logs):
        log.time_s[:] += 1.7e9 + 50 * 86400 * index
    with project(CellSpec("nmc", 5.0, 2.5, 4.2), {"cell": Telemetry.joined(logs)}) as folder:
        succeeded(fleetgauge.refresh(folder, engine="inline"))
        return fleetgauge.sql("FROM degradation_modes ORDER BY date", folder)


def test_the_modes_of_cells_aged_in_pybamm_are_within_two_points():
    aged = [(0, 0, 0), (0.05, 0, 0), (0.08, 0.08, 0.03), (0.1, 0.02, 0.12), (0.15, 0.1, 0.1)]
    found = modes_of(aged, 0.05).filter(basis="slow_curve")
    assert found.select(MODES).to_numpy() == pytest.approx(np.array(aged), abs=0.02)


def test_a_fast_discharge_gives_no_modes():
    found = modes_of([(0, 0, 0), (0.1, 0.05, 0.05)], 1.0)
    assert found.select(MODES).count().row(0) == (0, 0, 0)
