"""`fleetgauge passport`"""

from pathlib import Path
from typing import Annotated

import typer

from fleetgauge.flows.cli.frame import HERE, DirOption, show
from fleetgauge.flows.night import bring_up_to_date
from fleetgauge.flows.passport import SCHEMA_FILE, write_passports
from fleetgauge.flows.summary import counted
from fleetgauge.warehouse.project import Project


def command(
    batteries: Annotated[
        list[str] | None,
        typer.Argument(
            help="Ids of packs or cells, or globs.",
            show_default="every pack, and every cell outside a pack",
        ),
    ] = None,
    to: Annotated[
        Path | None, typer.Option(metavar="DIR", show_default="passport/ in the project")
    ] = None,
    directory: DirOption = HERE,
) -> None:
    """Write the EU battery passport's health fields as JSON, and a one-page health certificate."""

    project = Project.open(directory)
    bring_up_to_date(project)
    folder = to or project.directory / "passport"
    paths = write_passports(project, batteries or [], folder)
    show(
        f"Wrote {counted(len(paths), 'passport')} to {folder}, such as {paths[0].name}, "
        f"with a certificate to print beside each, and {SCHEMA_FILE}."
    )
