"""A pack's figures against a string of ideal cells that is stepped until one is full or empty."""

import numpy as np
import pytest

from fleetgauge.estimation.packs import Members, pack_figures
from fleetgauge.estimation.power import Pulses

CURVE = np.array([0, 0.1, 0.5, 1]), np.array([3.0, 3.5, 3.7, 4.2])
FINE = np.linspace(0, 1, 101)
CAPACITY_AH, OHM = np.array([10.0, 9.0, 10.5]), np.array([0.01, 0.02, 0.01])


def stepped_wh(capacity_ah, soc):
    soc = soc + ((1 - soc) * capacity_ah).min() / capacity_ah
    energy_wh = 0.0
    while (soc := soc - 0.002 / capacity_ah).min() > 0:
        energy_wh += 0.002 * np.interp(soc, *CURVE).sum()
    return energy_wh


def figures(soc):
    alone_wh = np.array([stepped_wh(np.array([own]), np.ones(1)) for own in CAPACITY_AH])
    ones, power_w = np.ones(3), 3.0 * (3.7 - 3.0) / OHM
    errors = (0.1 * ones, alone_wh, 0.01 * alone_wh, power_w, 0.05 * power_w)
    cells = Members(
        np.array([0]), ones, CAPACITY_AH, CAPACITY_AH, *errors, soc, 0.005 * ones, 0.01 * ones
    )
    result = pack_figures(cells, FINE, np.interp(FINE, *CURVE), {"power_w": Pulses(3.7, 3.0)})
    return {name: values[0] for name, values in result.items()}, alone_wh.sum()


def test_an_unbalanced_pack_gives_what_the_string_does():
    soc = np.array([0.6, 0.5, 0.7])
    result, all_wh = figures(soc)
    present_wh, balanced_wh = stepped_wh(CAPACITY_AH, soc), stepped_wh(CAPACITY_AH, np.ones(3))
    assert result["usable_energy_wh"] == pytest.approx(present_wh, rel=0.002)
    assert result["balancing_gain_wh"] == pytest.approx(balanced_wh - present_wh, rel=0.01)
    assert result["weakest_cell_cost_wh"] == pytest.approx(all_wh - balanced_wh, rel=0.01)


def test_power_is_limited_by_the_most_resistive_cell():
    current_a = 0.7 / 0.02
    expected_w = current_a * (3.7 - OHM * current_a).sum()
    assert figures(np.full(3, 0.5))[0]["power_w"] == pytest.approx(expected_w)


def test_without_a_common_soc_the_gain_of_balancing_is_unknown():
    result, _ = figures(np.full(3, np.nan))
    assert np.isnan(result["balancing_gain_wh"])
    assert result["usable_capacity_ah"] == 9.0
