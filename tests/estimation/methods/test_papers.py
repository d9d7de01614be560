"""Accuracy on real cells, by the protocols of benchmarks/papers/."""

import numpy as np
import pytest

from benchmarks.papers import kwak, meng
from fleetgauge.estimation.methods.registry import METHODS, TYPE_CURVES
from fleetgauge.estimation.pipeline import learn_type
from testbed.datasets import E2_SPEC, PF_SPEC, e2
from testbed.known_cells import rms, run
from testbed.soc_cases import ocv_error_mv

pytestmark = pytest.mark.slow
MOST_POINTS = {
    "es-kf": 2,
    "es-ekf": 0.6,
    "es-spkf": 0.6,
    "smo": 2.2,
    "adaptive-smo": 2.2,
    "gp-fsmo": 2.2,
}


@pytest.mark.parametrize("method", METHODS)
def test_a_method_is_accurate_on_cycles_that_it_has_not_seen(mixed_cycles, method):
    """Counting charge from this start would be one point off."""
    model, cycles = mixed_cycles
    errors = [run(cycle, PF_SPEC, model, method, initial_soc=0.99)[1] for cycle in cycles]
    assert len(errors) == 5
    assert np.mean([rms(error) for error in errors]) < MOST_POINTS.get(method, 0.75)


def test_the_curve_from_drive_cycles_meets_the_pulse_tests_rests(mixed_cycles, data_dir):
    model, _ = mixed_cycles
    curve = TYPE_CURVES["es-ekf"](model.parameters["kwak"], model.cell)
    assert ocv_error_mv(data_dir, vars(curve)) < 15


def test_es_spkf_reproduces_its_paper_on_the_18650pf(data_dir):
    assert kwak.panasonic(data_dir).errors("es-spkf")[0] <= 0.55


def test_the_three_windowed_filters_rank_as_in_their_paper_on_e2(data_dir):
    errors = {m: kwak.e2(data_dir, 25).errors(m)[0] for m in kwak.PRINTED_E2[25]}
    assert max(errors["es-ekf"], errors["es-spkf"]) <= 0.3
    assert errors["es-spkf"] < errors["spkf"] < errors["es-kf"] < 2.64


def test_es_spkf_holds_in_the_cold_by_the_papers_protocol_and_with_the_defaults(data_dir):
    assert kwak.e2(data_dir, 5).errors("es-spkf")[0] <= 0.265
    test = e2(data_dir, 5)
    model = learn_type([test.log], E2_SPEC, starts_full=True)
    assert rms(run(test, E2_SPEC, model, "es-spkf", initial_soc=0.99)[1]) <= 0.4


@pytest.mark.parametrize("name", ["cascade, γ1 = ω3", "joint-ekf", "joint-ukf"])
def test_a_capacity_filter_finds_the_simulated_cell(name):
    found = meng.tracks(name, meng.simulate(20, 0))
    assert found["capacity_ah"][-1] == pytest.approx(20, abs=0.1)
    assert found["r0_ohm"][-1] == pytest.approx(meng.PLANT["r0_ohm"], rel=0.03)
