"""The quick rows of the accuracy table, and the README's walk-through on the 18650PF."""

import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from fleetgauge import flows
from fleetgauge.estimation.pipeline import estimate_cell
from testbed import soc_cases as cases
from testbed.ageing_sets import b0005
from testbed.datasets import E2_SPEC, PF_SPEC, e2
from testbed.soc_cases import mean_points, sliced, soc_case
from tests.flows.running import fleetgauge_process

README = (Path(__file__).parents[2] / "README.md").read_text()


@pytest.fixture(scope="module")
def walked(data_dir, tmp_path_factory, prefect_environment):
    """A folder in which the README's commands have run, through Prefect."""
    folder = tmp_path_factory.mktemp("walk-through")
    section = README.split("## Real data")[1].split("\n## ")[0]
    (folder / "fleet.toml").write_text(re.search(r"```toml\n(.*?)```", section, re.S)[1])
    (folder / "panasonic-18650pf").symlink_to(data_dir / "panasonic-18650pf")
    commands = re.findall(r"^fleetgauge (.*)$", section, re.M)
    assert len(commands) >= 4
    for command in commands:
        outcome = fleetgauge_process(
            *shlex.split(command, comments=True), cwd=folder, environment=prefect_environment
        )
        assert outcome.status == 0, outcome.err
        assert "Traceback" not in outcome.err
    return folder


def test_the_walk_through_fills_every_table_and_finds_the_curve_and_the_fade(walked, data_dir):
    for table in ("cells", "soc", "soh", "ocv_curves", "ecm_windows", "data_quality", "runs"):
        assert len(flows.sql(f"FROM {table} LIMIT 1", walked)) == 1, table
    assert cases.ocv_error_mv(data_dir, cases.type_curve(walked)) < 15
    query = "SELECT usable_capacity_ah FROM soh WHERE date IN ('2017-03-09', '2017-07-22')"
    march, july = flows.sql(f"{query} ORDER BY date", walked).to_series()
    assert march == pytest.approx(2.80, abs=0.06)
    assert july == pytest.approx(2.43, abs=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(("method", "most_points"), [("es-spkf", 1.2), ("smo", 4)])
def test_a_method_follows_a_charge_that_starts_at_the_knee(walked, method, most_points):
    cell = flows.load_cell("pf", walked, since="2017-03-19", until="2017-03-21")
    found, smoothed = (
        estimate_cell(cell.log, cell.spec, cell.model, method=name).soc.soc
        for name in (method, "smoother")
    )
    assert 100 * np.sqrt(np.mean((found - smoothed) ** 2)) < most_points


def test_held_out_drive_cycles_whole_sliced_and_with_sensor_offsets(data_dir):
    mixed, others = cases.pf_split(data_dir, [25])
    slices = [sliced(test, 0.85, 0.45) for test in others]
    scored = others + slices + cases.with_offsets(others)
    traces, curve = soc_case(PF_SPEC, mixed, scored, track=False)
    assert mean_points(traces[:5]) <= 0.2
    assert mean_points(traces[5:10]) <= 0.5
    assert mean_points(traces[10:]) <= 0.6
    assert cases.ocv_error_mv(data_dir, curve) <= 8.5

    tracked, curve = soc_case(PF_SPEC, mixed, others, track=True)
    assert mean_points(tracked) <= 0.5
    assert cases.ocv_error_mv(data_dir, curve) <= 7


@pytest.fixture(scope="module")
def smaller_capacities_ah(data_dir):
    """The same voltages at 90 % of the current are those of a cell with 90 % of the capacity."""
    mixed, others = ([t.every(1) for t in tests] for tests in cases.pf_split(data_dir, [25]))
    smaller = [replace(t, log=replace(t.log, current_a=0.9 * t.log.current_a)) for t in others]
    traces, _ = soc_case(PF_SPEC, mixed, smaller, track=True)
    return {test.name: trace.capacity_ah for test, trace in zip(others, traces, strict=True)}


@pytest.mark.slow
@pytest.mark.parametrize("cycle", ["US06", "LA92", "NN", "HWFTa", "HWFTb"])
def test_a_capacity_unlike_the_types_is_found_from_one_drive(smaller_capacities_ah, cycle):
    assert smaller_capacities_ah[cycle] == pytest.approx(0.9 * 2.997, rel=0.03)  # At C/20.


@pytest.mark.parametrize(("learnt_c", "run_c"), [(25, 5), (5, 25)])
def test_a_model_carries_twenty_degrees_past_its_data(data_dir, learnt_c, run_c):
    traces, _ = soc_case(E2_SPEC, [e2(data_dir, learnt_c)], [e2(data_dir, run_c)], track=False)
    assert mean_points(traces) <= 1.5


def test_lfp_is_placed_from_full_and_from_its_plateau(data_dir):
    cool, scored, warm = (cases.a123(data_dir, at) for at in (15, 25, 35))
    runs = [scored, sliced(scored, 0.7)]
    (whole, part), _ = soc_case(cases.A123_SPEC, [cool, warm], runs, track=False)
    assert whole.rms_points <= 1
    assert part.rms_points <= 3


def test_sparse_readings_of_a_drive_cycle_widen_the_error_bar(data_dir):
    mixed, others = ([t.every(10) for t in tests] for tests in cases.pf_split(data_dir, [25]))
    traces, _ = soc_case(PF_SPEC, mixed, others, track=False)
    assert cases.coverage(traces) >= 0.85


@pytest.mark.parametrize("from_whole_life", [False, True])
def test_fade_follows_the_reference_tests(data_dir, from_whole_life):
    life = b0005(data_dir)
    until_s = life.log.time_s[-1] if from_whole_life else cases.after_fifth_cycle_s(life)
    trace = cases.fade_case(life, until_s, True)
    assert trace.rms_points <= 1
