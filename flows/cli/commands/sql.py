"""`fleetgauge sql`"""

from enum import StrEnum
from typing import Annotated

import typer

from flows.cli.frame import HERE, DirOption


class Format(StrEnum):
    table = "table"
    csv = "csv"
    json = "json"


def command(
    query: Annotated[str, typer.Argument(metavar="QUERY", help='Such as "FROM soh_latest".')],
    output: Annotated[Format, typer.Option("--format", help="How to print.")] = Format.table,
    directory: DirOption = HERE,
) -> None:
    """Query the warehouse and the lake, read-only."""
    from flows.cli.printing import PRINTERS
    from warehouse.project import Project
    from warehouse.query import querying

    with querying(Project.open(directory), query) as connection:
        PRINTERS[output](connection.execute(query))
