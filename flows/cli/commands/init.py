"""`fleetgauge init`"""

from flows.cli.frame import HERE, DirOption, show


def command(directory: DirOption = HERE) -> None:
    """Start a project: write a commented fleet.toml."""
    from warehouse.project import create_project

    path = create_project(directory)
    show(f"Wrote {path}. Describe your cells in it, then run: fleetgauge ingest PATH")
