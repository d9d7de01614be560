"""`fleetgauge init`"""

from pathlib import Path
from typing import Annotated

import typer

from fleetgauge.errors import FleetgaugeError
from fleetgauge.flows.cli.frame import HERE, DirOption, show
from fleetgauge.warehouse.project import SETTINGS_FILE, create_project
from fleetgauge.warehouse.readers.propose.project import propose_project


def command(
    directory: DirOption = HERE,
    source: Annotated[
        str | None,
        typer.Option(
            "--from", metavar="PATH", help="Propose the mappings and cell types from these files."
        ),
    ] = None,
    cell: Annotated[
        str | None,
        typer.Option(metavar="ID", help="With --from: the cell, if the files name none."),
    ] = None,
    answers: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="With --from: a key for the mapping."),
    ] = None,
) -> None:
    """Start a project: write a commented fleet.toml."""
    if source is None and (cell or answers):
        raise FleetgaugeError("--cell and --set go with --from PATH")
    if source is None or (Path(directory).expanduser() / SETTINGS_FILE).exists():
        path = create_project(directory)
        show(f"Wrote {path}. Describe your cells in it, then run: fleetgauge ingest PATH")
        return
    text, notes = propose_project(source, directory.expanduser().resolve(), cell, answers or [])
    path = create_project(directory)
    path.write_text(text, "utf-8")
    show(
        "\n".join(
            [text, *notes, "", f"Wrote {path}. Check its guesses, then run: fleetgauge refresh"]
        )
    )
