"""`fleetgauge report`"""

from typing import Annotated

import typer

from fleetgauge.flows.cli.frame import HERE, DirOption, show
from fleetgauge.flows.night import bring_up_to_date
from fleetgauge.warehouse.project import Project
from fleetgauge.warehouse.report import write_report


def command(
    method: Annotated[
        str | None, typer.Option(metavar="NAME", show_default="the method of [alerts]")
    ] = None,
    directory: DirOption = HERE,
) -> None:
    """Write report/index.html: what needs action, the outlook, and each pack and cell."""

    project = Project.open(directory)
    bring_up_to_date(project)
    page = write_report(project, method)
    show(f"Wrote {page}")
