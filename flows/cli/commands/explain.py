"""`fleetgauge explain`"""

from typing import Annotated

import typer

from fleetgauge.errors import FleetgaugeError
from fleetgauge.flows.cli.frame import HERE, DirOption, show
from fleetgauge.warehouse.database import reading, statement
from fleetgauge.warehouse.project import Project

METERED = (
    "It logs only power and SOC. Its energy is what was counted for each step of its BMS's SOC, "
    "and is only as true as that SOC. Its SOH is that energy over rated_energy_wh."
)


def command(
    cell: Annotated[str, typer.Argument(metavar="CELL", help="The cell's id.")],
    directory: DirOption = HERE,
) -> None:
    """Say what a cell's capacity rests on, what disagrees, and what would narrow it most."""
    with reading(Project.open(directory), with_lake=False) as connection:
        found = connection.execute(statement("explain"), [cell]).fetchall()
        query = "FROM soh WHERE cell_id = ? AND model_id = 'bms' LIMIT 1"
        metered = connection.execute(query, [cell]).fetchall()
        known = connection.execute("FROM cells WHERE cell_id = ?", [cell]).fetchall()
    if not known:
        raise FleetgaugeError(f"there is no cell {cell!r}; the table `cells` lists them")
    if not found and metered:
        found = [(METERED,)]
    if not found:
        raise FleetgaugeError(f"cell {cell} has no estimate to explain; run `fleetgauge refresh`")
    show(f"Cell {cell}. Each ± is two standard deviations.\n{found[0][0]}")
