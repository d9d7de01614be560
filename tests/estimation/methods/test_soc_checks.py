import numpy as np
import pytest

from fleetgauge.estimation.cell_model import SOC_GRID
from fleetgauge.estimation.methods.soc_checks import SocChecks
from fleetgauge.estimation.telemetry import Telemetry
from testbed.known_cells import CAPACITY_AH, OCV_V, SPEC, made_model


def checked(c_rates, soh=0.85, kept=slice(None)):
    """The checks on half an hour at each C-rate of a faded cell, and its true SOC."""
    c_rate = np.repeat(c_rates, 180)
    soc = 0.95 + np.cumsum(c_rate) * 10 / 3600 / soh
    voltage_v = np.interp(soc, SOC_GRID, OCV_V) + 0.1 * c_rate
    log = Telemetry(10.0 * np.arange(len(soc)), c_rate * CAPACITY_AH, voltage_v)[kept]
    return SocChecks.of(log, SPEC, made_model(), np.arange(len(log))), soc[kept]


def test_rests_give_the_soc_of_a_faded_cell_under_load():
    checks, soc = checked([0, -0.6, -0.6, 0, 0.5, 0, 0.5, 0])
    assert checks.rests == 4
    assert checks.from_rests(soc) < 0.002 < checks.reference_std < 0.02
    assert checks.from_rests(soc + 0.05) == pytest.approx(0.05, abs=0.002)


def test_no_rest_vouches_for_samples_across_a_gap():
    checks, _ = checked([0, -0.3, -0.3, -0.3, -0.3], kept=np.r_[:250, 500:900])
    assert not np.isnan(checks.soc[:250]).any()
    assert np.isnan(checks.soc[250:]).all()


def test_without_rests_only_wander_about_the_count_is_seen():
    checks, soc = checked([-0.6, -0.6, 0.5, 0.5])
    assert np.isnan(checks.from_rests(soc))
    assert checks.from_count(soc + 0.1) < 1e-6
    assert checks.from_count(soc + 0.02 * (-1) ** np.arange(len(soc))) == pytest.approx(0.02, 0.01)
