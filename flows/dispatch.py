"""From a request to the step that serves it.

The steps are imported here, and only as they are needed: estimation takes a second to import,
and an ingest uses none of it.
"""

from fleetgauge.flows.maintenance.erase import erase
from fleetgauge.flows.maintenance.repair import repair
from fleetgauge.flows.maintenance.withdraw import forget, undo
from fleetgauge.flows.requests import Backfill, Forget, Ingest, Refresh, Repair, Request, Undo
from fleetgauge.flows.run import Run
from fleetgauge.flows.runner import Runner
from fleetgauge.flows.stages.ingest.stage import ingest
from fleetgauge.flows.summary import RunSummary
from fleetgauge.warehouse.database import Connection
from fleetgauge.warehouse.project import Project
from fleetgauge.warehouse.readers import read_cell_info


def check(request: Request, project: Project) -> None:
    """Refuse at once what would fail later. It also loads much of what the run needs."""
    with project.exclusive():
        read_cell_info(project.settings, project.directory)
    if isinstance(request, Backfill | Refresh):
        from fleetgauge.flows.checks import check_estimation
        from fleetgauge.flows.compiling import compile_ahead

        check_estimation(project, request.method)
        compile_ahead()


def perform(request: Request, project: Project, runner: Runner) -> RunSummary:
    """Run one flow, from taking the project's lock to publishing the results."""
    run = Run(project, runner, request.flow, getattr(request, "method", None), _health)
    if isinstance(request, Ingest):
        with run.recorded():
            ingest(run, request)
    elif isinstance(request, Forget):
        with run.recorded() if request.yes else project.exclusive():
            (erase if request.erase else forget)(run, request)
    elif isinstance(request, Undo):
        with run.recorded():
            undo(run)
    elif isinstance(request, Repair):
        with run.recorded():
            repair(run)
    elif isinstance(request, Backfill):
        from fleetgauge.flows.backfill import backfill

        with run.recorded():
            backfill(run, request)
    else:
        from fleetgauge.flows.night import refresh

        refresh(run, request)
    return run.summary


def _health(run: Run, connection: Connection) -> list[str]:
    from fleetgauge.flows.night import HEALTH

    return HEALTH.work(run, connection)
