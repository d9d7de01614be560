"""Grouping the batteries that agree into cell types, so that a first report needs no data sheet."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import median, median_high

from fleetgauge.warehouse.readers.formats.headers import quoted
from fleetgauge.warehouse.readers.propose.batteries import Battery

# A gap of this ratio between capacities is another make. A smaller one may be ageing.
_OTHER_CAPACITY = 1.3
# A number of cells that is guessed from a pack's voltage alone is about this uncertain.
_OTHER_SERIES = 1.02

_TABLE = """\
# Every value here is a guess from the data. Check each against the data sheet: SOH is the
# capacity over rated_capacity_ah, so it means little until that figure is the true one.
[cell_types.{name}]
cells = [{cells}]
chemistry = "{chemistry}"  # guess: {family}
series = {series}  # guess: {series_from}
rated_capacity_ah = {capacity_ah:g}  # guess: today's capacity, from {capacity_from}
min_voltage_v = {min_v:g}  # guess, for one cell
max_voltage_v = {max_v:g}  # guess, for one cell
"""
_METERED_TABLE = """\
# This battery logs only its power and its SOC. Its SOH is its energy over rated_energy_wh.
[cell_types.{name}]
cells = [{cells}]
rated_energy_wh = {wh:g}  # guess: today's energy, from the BMS's SOC; give the data sheet's
"""


@dataclass(frozen=True)
class GuessedType:
    """Batteries that agree in chemistry, cells in series and capacity."""

    name: str
    batteries: list[Battery]

    def table(self, is_alone: bool) -> str:
        """Its table in `fleet.toml`. The only type of a project also takes any later battery."""
        first, is_lfp = self.batteries[0], self.batteries[0].chemistry == "lfp"
        globs = ["*"] if is_alone else sorted(cell for own in self.batteries for cell in own.cells)
        cells = ", ".join(map(quoted, globs))
        capacities = [own.capacity for own in self.batteries if own.capacity > 0]
        capacity = float(f"{median(capacities):.2g}") if capacities else 1.0
        if first.chemistry is None:
            return _METERED_TABLE.format(name=self.name, cells=cells, wh=capacity)
        source = "the BMS's SOC" if first.has_soc else "its deepest swing and a typical OCV curve"
        series_from = "from a column of one cell's voltage"
        if self._series == 1 or not self._is_counted:
            series_from = "each cell is logged" if first.string > 1 else "from the voltage alone"
        highest_v = median(own.highest_v for own in self.batteries)
        return _TABLE.format(
            name=self.name,
            cells=cells,
            chemistry=first.chemistry,
            family="its voltage is low and flat" if is_lfp else "nca and lco look alike",
            series=self._series,
            series_from=series_from,
            capacity_ah=capacity,
            capacity_from=source if capacities else "nothing, as no charge moves",
            min_v=2.5 if is_lfp or min(own.lowest_v for own in self.batteries) < 3.0 else 3.0,
            max_v=3.65 if is_lfp else min(max(4.2, round(highest_v * 20) / 20), 4.5),
        )

    def questions(self) -> list[str]:
        """What the user must still look up."""
        names = [own.name for own in self.batteries]
        shown = ", ".join(names[:3]) + f" and {len(names) - 3:,} more" * (len(names) > 3)
        where, is_metered = (
            f"in [cell_types.{self.name}] ({shown})",
            not self.batteries[0].chemistry,
        )
        rating = "rated_energy_wh" if is_metered else "rated_capacity_ah"
        questions = [f"{rating} {where}: SOH is near 100 % until this is the data sheet's."]
        if not (is_metered or self._is_counted):
            questions.append(f"series {where}: no column has one cell's voltage to count by.")
        return questions

    @property
    def _is_counted(self) -> bool:
        return all(own.is_counted for own in self.batteries)

    @property
    def _series(self) -> int:
        return median_high(own.series for own in self.batteries)


def group_batteries(batteries: Sequence[Battery]) -> list[GuessedType]:
    """One type for each set of batteries that agree."""
    kinds: dict[tuple[str | None, int, int], list[Battery]] = defaultdict(list)
    for own in batteries:
        kinds[own.chemistry, own.string, own.series * own.is_counted].append(own)
    groups = [
        group
        for kind in kinds.values()
        for alike in _runs(kind, lambda own: own.series, _OTHER_SERIES)
        for group in _runs(alike, lambda own: own.capacity, _OTHER_CAPACITY)
    ]
    return [
        GuessedType(f"guessed_{number}" if len(groups) > 1 else "guessed", group)
        for number, group in enumerate(groups, 1)
    ]


def _runs(
    batteries: list[Battery], size: Callable[[Battery], float], ratio: float
) -> list[list[Battery]]:
    """The batteries, cut where a size is over `ratio` times the last. Zero joins the smallest."""
    runs: list[list[Battery]] = []
    for own in sorted(batteries, key=size):
        if not runs or size(own) > ratio * size(runs[-1][-1]) > 0:
            runs.append([])
        runs[-1].append(own)
    return runs
