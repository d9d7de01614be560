"""What cells in series deliver together.

A charge stops when the first cell is full, and a discharge when the first is empty. With room_i
the charge that cell i lacks to be full and usable_i its usable capacity,

    pack charge = min(room_i) + min(usable_i - room_i)

Perfect balancing raises that to min(usable_i).
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.integrate import cumulative_trapezoid

from fleetgauge.estimation.power import Pulses
from fleetgauge.estimation.telemetry import Floats, Integers


@dataclass(frozen=True)
class Members:
    """The cells of many packs, with each pack's cells together from its entry in `starts`.

    Energy and power are one cell's, and `series` such cells stand behind each entry. `soc` holds
    at one moment for the whole pack, and is NaN where there is no such moment. `apart_std` is
    the relative error of a cell's capacity against the others'.
    """

    starts: Integers
    series: Floats
    capacity_ah: Floats
    usable_ah: Floats
    usable_std_ah: Floats
    energy_wh: Floats
    energy_std_wh: Floats
    power_w: Floats
    power_std_w: Floats
    soc: Floats
    soc_std: Floats
    apart_std: Floats

    def total(self, values: Floats) -> Floats:
        return np.add.reduceat(self.series * values, self.starts)

    def least(self, values: Floats) -> Floats:
        return np.minimum.reduceat(values, self.starts)

    def each(self, by_pack: Floats) -> Floats:
        """A value of the pack for each of its cells."""
        return np.repeat(by_pack, np.diff(self.starts, append=len(self.series)))

    def of_least(self, values: Floats, key: Floats) -> Floats:
        """The value of each pack's cell with the least `key`."""
        return self.least(np.where(key > self.each(self.least(key)), np.inf, values))


@np.errstate(divide="ignore", invalid="ignore")
def pack_figures(
    cells: Members, curve_soc: Floats, curve_v: Floats, pulses: Mapping[str, Pulses]
) -> dict[str, Floats]:
    """Columns of `pack_energy`, for packs of one cell type with this OCV curve.

    `pulses` are by their column of power, and `power_w` is the one at half charge.
    """
    integral = cumulative_trapezoid(curve_v, curve_soc, initial=0)

    def mean_ocv_v(room_ah: Floats, drawn_ah: Floats) -> Floats:
        top, depth = 1 - room_ah / cells.capacity_ah, np.maximum(drawn_ah / cells.capacity_ah, 1e-6)
        ends = np.interp([top, top - depth], curve_soc, integral)
        return (ends[0] - ends[1]) / (top - np.maximum(top - depth, curve_soc[0]))

    # The drop under load is what parts a cell's own mean voltage from its mean OCV.
    full = np.zeros(len(cells.series))
    drop_v = mean_ocv_v(full, cells.usable_ah) - cells.energy_wh / cells.usable_ah

    def energy_wh(room_ah: Floats, pack_ah: Floats) -> Floats:
        return pack_ah * cells.total(mean_ocv_v(room_ah, cells.each(pack_ah)) - drop_v)

    balanced_ah = cells.least(cells.usable_ah)
    balanced_wh = energy_wh(full, balanced_ah)
    room_ah = (1 - cells.soc) * cells.capacity_ah
    room_ah = room_ah - cells.each(cells.least(room_ah))  # When the first cell is full.
    present_ah = np.maximum(cells.least(cells.usable_ah - room_ah), 0)
    present_wh = np.minimum(energy_wh(room_ah, present_ah), balanced_wh)

    # The cell that limits the pack lends it its error. The SOC adds that of two cells.
    relative_std = cells.of_least(cells.energy_std_wh / cells.energy_wh, cells.usable_ah)
    gain_std_wh = np.sqrt(2) * cells.total(cells.soc_std * cells.energy_wh)
    all_wh = cells.total(cells.energy_wh)

    # All cells carry the current at which the first of them reaches a limit.
    ohms = pulses["power_w"].ohms(cells.power_w)
    powers = {
        name: cells.total(own.power_w(ohms, cells.each(cells.least(own.current_a(ohms)))))
        for name, own in pulses.items()
    }
    return powers | {
        "usable_capacity_ah": np.where(np.isnan(present_ah), balanced_ah, present_ah),
        "usable_capacity_std_ah": np.hypot(
            cells.of_least(cells.usable_std_ah, cells.usable_ah),
            np.nan_to_num(gain_std_wh / all_wh * balanced_ah),
        ),
        "usable_energy_wh": np.where(np.isnan(present_ah), balanced_wh, present_wh),
        "usable_energy_std_wh": np.hypot(relative_std * balanced_wh, np.nan_to_num(gain_std_wh)),
        "weakest_cell_cost_wh": np.maximum(all_wh - balanced_wh, 0),
        "weakest_cell_cost_std_wh": cells.of_least(cells.apart_std, cells.usable_ah) * balanced_wh,
        "balancing_gain_wh": balanced_wh - present_wh,
        "balancing_gain_std_wh": gain_std_wh,
        "power_std_w": powers["power_w"] * cells.of_least(cells.power_std_w / cells.power_w, -ohms),
    }
