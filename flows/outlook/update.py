"""The last step of a refresh."""

from fleetgauge.flows.outlook.alerts import open_alerts, update_alerts
from fleetgauge.flows.outlook.delivery import deliver
from fleetgauge.flows.outlook.energy import update_energy
from fleetgauge.flows.outlook.forecasts import Forecaster, update_forecasts
from fleetgauge.flows.outlook.warranties import update_warranties
from fleetgauge.warehouse.database import (
    Connection,
    reading,
    transaction,
    writing,
)
from fleetgauge.warehouse.outlook import append, run
from fleetgauge.warehouse.project import Project
from fleetgauge.warehouse.schema import pending_migrations
from fleetgauge.warehouse.step_inputs import inputs_changed


def update_outlook(connection: Connection, project: Project, run_id: str) -> list[str]:
    """Draw the conclusions and send the new alerts. Gives sentences for the run's summary."""
    notes = _conclude(connection, project, run_id)
    return notes + deliver(connection, project).notes


def bring_up_to_date(project: Project) -> None:
    """Draw the conclusions in a warehouse that an earlier release refreshed. Nothing is sent."""
    with reading(project, with_lake=False) as connection:
        if not pending_migrations(connection) and not run(connection, "lacks_history").item():
            return
    with project.exclusive(), writing(project) as connection:
        (run_id,) = connection.table("runs").max("run_id").fetchall()[0]
        _conclude(connection, project, run_id or "")


def _conclude(connection: Connection, project: Project, run_id: str) -> list[str]:
    settings = project.settings
    with transaction(connection):
        run(connection, "latest")
        inputs = ("latest", "fleet_time", "cells", "progress", "sensor_faults")
        if not inputs_changed(connection, "outlook", inputs, repr(settings)):
            return open_alerts(connection.table("alerts").pl(), 0)
        run(connection, "stale_history")
        append(connection, "health_history", run(connection, "history"), run_id)
        append(connection, "self_discharge", run(connection, "self_discharge"), run_id)
        run(connection, "packs")
        update_energy(connection, settings, run_id)
        forecaster = Forecaster(connection, settings)
        update_forecasts(connection, forecaster, run_id)
        notes = update_warranties(connection, forecaster, settings.warranties, run_id)
        return update_alerts(connection, settings.alerts, run_id) + notes
