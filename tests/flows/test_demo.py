"""The demo, and all that an operator reads from its project."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from fleetgauge import flows
from fleetgauge.estimation import estimate_cell
from fleetgauge.estimation.simulation import SPEC, FleetPlan, simulate_fleet
from fleetgauge.estimation.smoother.backward import smooth
from fleetgauge.estimation.smoother.chain import fit_chain
from fleetgauge.estimation.smoother.compiling import compile_the_fit
from fleetgauge.flows.compiling import use_the_other_kernels
from fleetgauge.flows.simulated import against_truth
from tests.flows.running import fleetgauge

ROOT = Path(__file__).parents[2]


def test_the_truth_lies_within_bars_that_are_of_use(demo):
    cells = against_truth(demo)
    assert len(cells) == 24
    error = (cells["soh"] - cells["true_soh"]).abs()
    assert (error <= 2 * cells["soh_std"]).mean() >= 0.85
    assert error.median() < 0.02
    assert cells["soh_std"].median() < 0.025
    audited = flows.sql("FROM validation", demo)
    assert len(audited) >= 24  # The workshop's tests, and any that the telemetry holds.


def test_partial_cycles_give_degradation_modes(demo):
    modes = flows.sql(
        "FROM degradation_modes QUALIFY date = max(date) OVER (PARTITION BY cell_id)", demo
    ).join(against_truth(demo), "cell_id")
    assert set(modes["basis"]) <= {"cell", "type"}
    healthy = modes.filter(modes["fault"].is_null(), modes["lithium_loss"].is_not_null())
    assert len(healthy) >= 12
    assert 0.005 < healthy["lithium_loss"].median() < 0.04  # They have lost 1 to 3 % of capacity.


def test_dqdv_integrates_to_the_capacity(demo):
    curve = flows.sql("FROM ocv_dqdv WHERE cell_id IS NULL AND soc BETWEEN 0.2 AND 0.9", demo)
    curve = curve.sort("soc")
    charge_ah = (curve["dqdv_ah_per_v"].rolling_mean(2) * curve["ocv_v"].diff()).sum()
    assert charge_ah == pytest.approx(0.7 * 50, rel=0.03)


def test_the_readmes_commands_for_ones_own_csv_work(demo, tmp_path, monkeypatch):
    section = (ROOT / "README.md").read_text().split("## Your own data")[1].split("\n## ")[0]
    rows = flows.sql(
        "FROM telemetry WHERE cell_id = 'pack01-1' ORDER BY timestamp LIMIT 20000", demo
    )
    rows.select("cell_id", "timestamp", "current_a", "voltage_v").write_csv(tmp_path / "log.csv")
    monkeypatch.chdir(tmp_path)
    for command in re.findall(r"^fleetgauge (.*)$", section, re.M):
        words = shlex.split(command, comments=True)
        engine = ["--engine", "inline"] * (words[0] in ("ingest", "refresh"))
        outcome = fleetgauge(*words, *engine)
        assert outcome.status == 0, outcome.err
        if words == ["init"]:
            shutil.copy(demo / "fleet.toml", "fleet.toml")
            text = Path("fleet.toml").read_text()
            Path("fleet.toml").write_text(text[text.index("[cell_types") :])
    assert (tmp_path / "report" / "index.html").is_file()


def test_status_gives_the_last_run_and_the_freshness(demo):
    out = fleetgauge("status", "--dir", demo).out
    assert "Last refresh: done" in out
    assert "Newest telemetry: 2026-02-14" in out
    assert "24 cells, 0 with days not yet estimated" in out


def test_simulate_never_overwrites_a_project(demo):
    outcome = fleetgauge("simulate", "--dir", demo)
    assert outcome.status == 1
    assert "already" in outcome.err


def test_compiling_ahead_uses_the_types_that_a_run_needs():
    compile_the_fit()
    use_the_other_kernels()
    log = next(iter(simulate_fleet(FleetPlan(cells=1, days=3, step_s=15)))).log
    estimate_cell(log, SPEC)
    assert [len(own.signatures) for own in (fit_chain, smooth)] == [1, 1]
