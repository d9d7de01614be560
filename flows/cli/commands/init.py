"""`fleetgauge init`"""

from flows.cli.frame import HERE, DirOption, console, printable


def command(directory: DirOption = HERE) -> None:
    """Start a project: write a commented fleet.toml."""
    from warehouse.project import create_project

    path = create_project(directory)
    console().print(
        printable(f"Wrote {path}. Describe your cells in it, then run: fleetgauge ingest PATH"),
        soft_wrap=True,
    )
