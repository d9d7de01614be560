"""Raise, clear and acknowledge alerts."""

from collections.abc import Sequence

from fleetgauge.errors import FleetgaugeError, UsageError
from fleetgauge.flows.run import Run
from fleetgauge.flows.stages.delivery import deliver
from fleetgauge.flows.stages.trends import compare_packs, trends
from fleetgauge.flows.summary import counted
from fleetgauge.schemas.alert_settings import ALERT_KINDS, SAFETY_KINDS
from fleetgauge.warehouse.database import Connection, writing
from fleetgauge.warehouse.outlook import append, replace, run
from fleetgauge.warehouse.project import Project


def update_alerts(night: Run, connection: Connection) -> list[str]:
    """Replace `alerts`, and record the changes in `alert_log`."""
    settings = night.project.settings.alerts
    compare_packs(connection)
    trend = trends(connection, settings.method)
    findings = run(connection, "alerts", trend=trend, **settings.model_dump())
    alerts = run(connection, "shared_alerts", findings=findings, safety=list(SAFETY_KINDS))
    replace(connection, "alerts", [alerts], night.id)
    new = run(connection, "alert_log")
    append(connection, "alert_log", new)
    night.new_alerts = len(new)
    return []


def report_alerts(night: Run, connection: Connection) -> list[str]:
    """Send the new alerts, and count the open ones for the summary."""
    alerts, notes = connection.table("alerts").pl(), deliver(connection, night.project).notes
    if alerts.is_empty():
        return notes
    unsafe = alerts["kind"].is_in(SAFETY_KINDS).sum()
    danger = f", {counted(int(unsafe), 'sign')} of danger" if unsafe else ""
    cells = alerts["cell_ids"].explode().n_unique()
    return [
        f"{counted(len(alerts), 'alert')} on {counted(cells, 'cell')} "
        f"({night.new_alerts:,} new{danger}); see `alerts` or `fleetgauge report`.",
        *notes,
    ]


def acknowledge(
    project: Project, cell_ids: Sequence[str], kind: str | None, note: str | None
) -> list[tuple[str, str]]:
    """Mark the open alerts of these cells, packs or types as seen. Gives each id and kind."""
    if kind is not None and kind not in ALERT_KINDS:
        raise UsageError(f"no alert is {kind!r}; choose from {', '.join(ALERT_KINDS)}")
    with project.exclusive(), writing(project) as connection:
        marked = run(connection, "acknowledge", cell_ids=list(cell_ids), kind=kind, note=note)
    if marked.is_empty():
        raise FleetgaugeError("no open alert matches; the table `alerts` lists them")
    return sorted({own for own in marked.explode("cell_id").rows() if own[0] in cell_ids})
