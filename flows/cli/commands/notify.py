"""`fleetgauge notify`"""

from typing import Annotated

import typer

from fleetgauge.errors import FleetgaugeError
from fleetgauge.flows.cli.frame import FAILED, HERE, DirOption, show
from fleetgauge.flows.night import bring_up_to_date
from fleetgauge.flows.stages.delivery import deliver, send_test
from fleetgauge.warehouse.database import writing
from fleetgauge.warehouse.project import Project


def command(
    test: Annotated[bool, typer.Option("--test", help="Send a test message instead.")] = False,
    directory: DirOption = HERE,
) -> None:
    """Send the open alerts that have yet to reach the targets of [notify], as a refresh does."""

    project = Project.open(directory)
    if not project.settings.notify.targets:
        raise FleetgaugeError("fleet.toml names no target; add one under [notify.targets]")
    if test:
        outcome = send_test(project)
    else:
        bring_up_to_date(project)
        with project.exclusive(), writing(project) as connection:
            outcome = deliver(connection, project)
    show("\n".join(outcome.notes) or "There is nothing to send.")
    if outcome.failed:
        raise typer.Exit(FAILED)
