"""The free numbers of the health model. `python -m benchmarks.ageing fit` gives their values.

docs/health.md has the equations. A fade is a fall of the capacity's logarithm.
"""

from typing import NamedTuple


class Parameters(NamedTuple):
    # The expected fade, and the logarithm of the factor by which a cell's may differ from it.
    calendar_life_years: float = 22.3  # To 80 %, at 25 °C.
    cycle_life: float = 685.0  # To 80 %, at 25 °C and 1C.
    pace_spread: float = 0.863
    sibling_pace_spread: float = 0.195  # What remains once tested siblings have shown the pace.
    sway: float = 0.00568  # A change of capacity that needs no ageing, as after a long rest.
    # Each sign of ageing, for each unit of fade.
    drop_growth: float = 2.31  # Of a discharge's resistive drop.
    hidden_fade: float = 0.0864  # The fade at which the voltages show half of their response.
    charge_gain_v: float = 0.287
    curve_gain: float = 1.24
    charge_curve_gain: float = 0.692
    resistance_gain: float = 1.89
    fit_gain: float = 1.05  # In shallow use.
    # How far each sign moves with no fade.
    voltage_floor_v: float = 0.0163
    curve_floor: float = 0.0463
    fit_floor: float = 0.0148
    resistance_floor: float = 0.344
    changing_load: float = 2.25  # The factor on the curve's floors where the load is not steady.
    between_cells: float = 4.19  # The factor on all floors from one cell to another.
    # The logarithm of the factor by which a type's signs may differ from the typical ones.
    sign_spread: float = 0.299
    hiding: float = 1.75  # The factor on that where a sign is smaller than the fade would have it.
    sibling_share: float = 0.916  # What remains of it once tested siblings have shown the signs.
    unseen_error: float = 0.141  # The share of the fade by which all signs together may be off.
    # The level.
    new_over_rated: float = 1.02
    rating_std: float = 0.0317
    cell_size_std: float = 0.00964


PARAMETERS = Parameters()
