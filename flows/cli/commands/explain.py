"""`fleetgauge explain`"""

from typing import Annotated

import typer

from fleetgauge.errors import FleetgaugeError
from fleetgauge.flows.cli.frame import HERE, DirOption, show
from fleetgauge.warehouse.database import reading, statement
from fleetgauge.warehouse.project import Project


def command(
    cell: Annotated[str, typer.Argument(metavar="CELL", help="The cell's id.")],
    directory: DirOption = HERE,
) -> None:
    """Say what a cell's capacity rests on, what disagrees, and what would narrow it most."""
    with reading(Project.open(directory), with_lake=False) as connection:
        found = connection.execute(statement("explain"), [cell]).fetchall()
        known = connection.execute("FROM cells WHERE cell_id = ?", [cell]).fetchall()
    if not known:
        raise FleetgaugeError(f"there is no cell {cell!r}; the table `cells` lists them")
    if not found:
        raise FleetgaugeError(f"cell {cell} has no estimate to explain; run `fleetgauge refresh`")
    show(f"Cell {cell}. Each ± is two standard deviations.\n{found[0][0]}")
