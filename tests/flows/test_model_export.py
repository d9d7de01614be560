"""`export --model`, as PyBaMM runs it."""

import json
import runpy

import numpy as np
import pytest

from benchmarks.accuracy.pybamm_export import errors_mv, exported
from fleetgauge import flows
from fleetgauge.flows.model_export import export_models
from fleetgauge.warehouse.project import Project
from testbed.soc_cases import pf_split
from tests.flows.running import fleetgauge


@pytest.mark.slow
def test_pybamm_follows_a_held_out_drive_cycle(data_dir):
    learnt, held_out = pf_split(data_dir, [25])
    with exported(learnt) as paths:
        error_mv = errors_mv(paths, next(test for test in held_out if test.name == "US06"))
    assert np.sqrt(np.mean(error_mv**2)) < 25


def test_an_aged_cell_takes_its_own_capacity_and_resistance(demo, tmp_path):
    query = "FROM soh_latest WHERE method = 'smoother' ORDER BY resistance_ohm DESC LIMIT 1"
    (health,) = flows.sql(query, demo).to_dicts()
    outcome = fleetgauge("export", "--model", health["cell_id"], "--to", tmp_path, "--dir", demo)
    assert outcome.status == 0, outcome.err
    cell = json.loads((tmp_path / f"{health['cell_id']}.json").read_text())

    def middle(table):
        by_temperature = np.array(table)[:, cell["soc"].index(0.5)]
        return np.interp(cell["reference_temperature_c"], cell["temperature_c"], by_temperature)

    current_a = cell["rated_capacity_ah"]
    pulse_ohm = (
        middle(cell["ohmic_ohm"])
        + middle(cell["transfer_ohm"]) / (1 + (current_a / cell["transfer_a"]) ** 2) ** 0.25
        + middle(cell["threshold_ohm"]) / (1 + current_a / cell["threshold_a"])
        + sum(
            middle(rc["resistance_ohm"]) * -np.expm1(-10 / rc["tau_s"]) for rc in cell["rc_pairs"]
        )
    )
    assert cell["capacity_ah"] == health["capacity_ah"]
    assert pulse_ohm == pytest.approx(health["resistance_ohm"], rel=0.05)


def test_an_unknown_name_is_refused_with_the_choices(demo, tmp_path):
    outcome = fleetgauge("export", "--model", "nothing", "--to", tmp_path, "--dir", demo)
    assert (outcome.status, list(tmp_path.iterdir())) == (2, [])
    assert "simulated" in outcome.err


@pytest.mark.slow
def test_pybamm_holds_the_upper_voltage_until_the_current_has_tapered(
    first_night, tmp_path, monkeypatch
):
    monkeypatch.setenv("PYBAMM_DISABLE_TELEMETRY", "true")
    import pybamm

    tables, loader = export_models(Project.open(first_night), [], tmp_path)
    model, parameters = runpy.run_path(str(loader))["load"](tables, 0.5)
    steps = pybamm.Experiment(["Charge at C/2 until 4.2 V", "Hold at 4.2 V until C/50"])
    solution = pybamm.Simulation(model, parameter_values=parameters, experiment=steps).solve()
    assert solution["Current [A]"].entries[-1] == pytest.approx(-5 / 50, rel=0.01)
    assert solution["Voltage [V]"].entries[-1] == pytest.approx(4.2, abs=1e-3)
    assert solution["SoC"].entries[-1] == pytest.approx(1, abs=0.02)
