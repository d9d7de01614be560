"""`fleetgauge acknowledge`"""

from typing import Annotated

import typer

from fleetgauge.flows.cli.frame import HERE, DirOption, show
from fleetgauge.flows.night import bring_up_to_date
from fleetgauge.flows.stages.alerts import acknowledge
from fleetgauge.warehouse.project import Project


def command(
    cells: Annotated[list[str], typer.Argument(help="Ids of cells or packs, or names of types.")],
    kind: Annotated[str | None, typer.Option(help="Only the alerts of this kind.")] = None,
    note: Annotated[str | None, typer.Option(help="What was done, for alert_log.")] = None,
    directory: DirOption = HERE,
) -> None:
    """Mark cells' open alerts as seen. They stay open, but leave the report's list of actions."""

    project = Project.open(directory)
    bring_up_to_date(project)
    marked = acknowledge(project, cells, kind, note)
    for cell_id, own_kind in marked:
        show(f"Acknowledged {own_kind} on {cell_id}.")
    for cell_id in sorted(set(cells) - {cell_id for cell_id, _ in marked}):
        show(f"No open alert matches on {cell_id}.")
