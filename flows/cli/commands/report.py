"""`fleetgauge report`"""

from typing import Annotated

import typer

from flows.cli.frame import HERE, DirOption, show


def command(
    method: Annotated[
        str | None, typer.Option(metavar="NAME", show_default="the method of [alerts]")
    ] = None,
    directory: DirOption = HERE,
) -> None:
    """Write report/index.html: the fleet's health and alerts, and a view of each cell."""
    from warehouse.project import Project
    from warehouse.report import write_report

    page = write_report(Project.open(directory), method)
    show(f"Wrote {page}")
