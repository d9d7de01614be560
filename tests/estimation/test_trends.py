import numpy as np
import pytest

from fleetgauge.estimation.groups import Groups
from fleetgauge.estimation.trends import pack_leaks


def test_each_group_has_the_statistics_of_its_known_values():
    random = np.random.default_rng(0)
    of_row = np.repeat(np.arange(4), [4, 9, 6, 5])
    x, y, weight = random.uniform(1, 2, (3, len(of_row)))
    y[[0, 5, 6, 23]] = np.nan
    groups = Groups(of_row)
    for group in range(4):
        own = (of_row == group) & np.isfinite(y)
        slope = np.polyfit(x[own], y[own], 1, w=np.sqrt(weight[own]))[0]
        assert groups.slope(y, x, weight)[group] == pytest.approx(slope)
        assert groups.mean(y, weight)[group] == pytest.approx(np.average(y[own], None, weight[own]))
        assert groups.median(y)[group] == pytest.approx(np.median(y[own]))
        assert (groups.least(y)[group], groups.most(y)[group]) == (y[own].min(), y[own].max())


def test_a_leak_stands_out_only_from_the_sensors_of_its_own_type():
    day, cell = np.tile(np.arange(20_000.0, 20_008), 6), np.repeat(np.arange(6), 8)
    found = pack_leaks(
        Groups(cell),
        type_number=cell // 3.0,
        day=day,
        logged_h=np.full(48, 12.0),
        soc_std=np.full(48, 0.007),
        missing_apart=0.02 * (day - day[0]) * (cell == 0),
        taken_apart=np.array([0.0, 0.0, 0.0, -0.01, 0.0, 0.01])[cell],
    )
    np.testing.assert_allclose(found["fall"], [0.02, 0, 0, 0, 0, 0], atol=1e-12)
    np.testing.assert_allclose(found["fall_std"], np.sqrt(2) * 0.001)
    np.testing.assert_allclose(found["surplus"][3:], [-0.02, 0, 0.02])
    np.testing.assert_allclose(found["surplus_std"], [0, 0, 0, 0.03, 0.03, 0.03], atol=1e-3)
