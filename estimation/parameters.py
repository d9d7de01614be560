"""The free numbers of the health model, which `python -m benchmarks.accuracy.ageing fit` fits.

docs/health.md has the equations. A fade is a fall of the capacity's logarithm.
"""

from typing import NamedTuple


class Parameters(NamedTuple):
    # The expected fade, and the logarithm of the factor by which a cell's may differ from it.
    calendar_life_years: float = 36.1  # To 80 %, at 25 °C.
    cycle_life: float = 727.0  # To 80 %, at 25 °C and 1C.
    pace_spread: float = 0.815
    sibling_pace_spread: float = 0.169  # What remains once tested siblings have shown the pace.
    sway: float = 0.00582  # A change of capacity that needs no ageing, as after a long rest.
    # Each sign of ageing, for each unit of fade.
    drop_growth: float = 2.49  # Of a discharge's resistive drop.
    hidden_fade: float = 0.125  # The fade at which the voltages show half of their response.
    charge_gain_v: float = 0.234
    curve_gain: float = 1.23
    charge_curve_gain: float = 0.704
    resistance_gain: float = 1.49
    fit_gain: float = 1.05  # In shallow use.
    # How far each sign moves with no fade.
    voltage_floor_v: float = 0.0101
    curve_floor: float = 0.0438
    fit_floor: float = 0.00808
    resistance_floor: float = 0.438
    changing_load: float = 2.3  # The factor on the curve's floors where the load is not steady.
    between_cells: float = 3.19  # The factor on all floors from one cell to another.
    # The logarithm of the factor by which a type's signs may differ from the typical ones.
    sign_spread: float = 0.298
    hiding: float = 1.8  # The factor on that where a sign is smaller than the fade would have it.
    sibling_share: float = 0.849  # What remains of it once tested siblings have shown the signs.
    unseen_error: float = 0.137  # The share of the fade by which all signs together may be off.
    # The level.
    new_over_rated: float = 1.02
    rating_std: float = 0.0298
    cell_size_std: float = 0.00974


PARAMETERS = Parameters()
