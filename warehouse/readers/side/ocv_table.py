"""Read a user's own OCV curve."""

from itertools import accumulate, pairwise
from pathlib import Path

from fleetgauge.errors import FleetgaugeError
from fleetgauge.schemas.cell_type import CellType
from fleetgauge.schemas.mapping import Mapping
from fleetgauge.warehouse.readers.side.lines import read_side_file

COLUMNS = ("soc", "ocv_v")
MIN_POINTS = 3
MAX_LOST_SHARE = 0.1  # With more of its lines set aside, it is no longer the user's curve.
SOC_MARGIN = 0.15  # A curve may run this far past empty and full.
VOLTAGE_MARGIN_V = 0.5  # And this far past the cell type's limits.
MAX_DIP_V = 0.005  # A measured plateau wobbles. A deeper dip is a mistake in the table.


def read_ocv_table(
    path: Path, cell_type: CellType, mapping: Mapping | None = None, notes: list[str] | None = None
) -> tuple[list[float], list[float]]:
    """The soc and ocv_v of a CSV file, in rising order. `notes` gains what was set aside."""

    def refuse(cause: str) -> FleetgaugeError:
        return FleetgaugeError(f"the ocv_table {path} {cause}")

    file = read_side_file(path, "ocv_table", mapping or Mapping(), COLUMNS)
    points = sorted({(own["soc"], own["ocv_v"]) for own in file.numbers(COLUMNS).values()})
    if len(file.rejected) > MAX_LOST_SHARE * len(points):
        number, (cause, _) = min(file.rejected.items())
        raise refuse(f"has too few good lines to make a curve. On line {number}, {cause}")
    if notes is not None:
        notes += file.notes()
    if len(points) < MIN_POINTS:
        raise refuse(f"needs the columns soc and ocv_v, and at least {MIN_POINTS} rows below them")
    soc, ocv_v = map(list, zip(*points, strict=True))
    if soc[0] < -SOC_MARGIN or soc[-1] > 1 + SOC_MARGIN:
        raise refuse(f"has soc from {soc[0]:g} to {soc[-1]:g}; give a fraction, from 0 to 1")
    low_v, high_v = cell_type.min_voltage_v, cell_type.max_voltage_v
    if min(ocv_v) < low_v - VOLTAGE_MARGIN_V or max(ocv_v) > high_v + VOLTAGE_MARGIN_V:
        raise refuse(
            f"has ocv_v from {min(ocv_v):g} to {max(ocv_v):g}, for a cell of {low_v:g} to "
            f"{high_v:g} V; give one cell's voltage, in volts"
        )
    for (before, _), (here, _) in pairwise(points):
        if before == here:
            raise refuse(f"has two voltages at soc {here:g}; average charge and discharge")
    rising = list(accumulate(ocv_v, max))
    for here, own_v, highest_v in zip(soc, ocv_v, rising, strict=True):
        if own_v < highest_v - MAX_DIP_V:
            raise refuse(f"falls at soc {here:g}; the voltage must rise with soc, and 1 is full")
    if rising[0] == rising[-1]:
        raise refuse("is flat; the voltage must rise with soc")
    return soc, rising
