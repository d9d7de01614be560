"""Fill `health_history` and `self_discharge`, on which the later stages work."""

from fleetgauge.flows.run import Run
from fleetgauge.warehouse.database import Connection
from fleetgauge.warehouse.outlook import append, run


def find_latest(_: Run, connection: Connection) -> list[str]:
    run(connection, "latest")
    return []


def update_history(night: Run, connection: Connection) -> list[str]:
    run(connection, "stale_history")
    append(connection, "health_history", run(connection, "history"), night.id)
    append(connection, "self_discharge", run(connection, "self_discharge"), night.id)
    return []
