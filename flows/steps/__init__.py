"""The steps of the flows: plain functions that every engine runs alike."""

from flows.engines import Runner
from flows.requests import Backfill, Ingest, Refresh, Request
from flows.summary import RunSummary
from warehouse.project import Project


def check(request: Request, project: Project) -> None:
    """Refuse at once what would fail later. It also loads much of what the run needs."""
    from warehouse.readers import read_cell_info

    with project.exclusive():
        read_cell_info(project.settings, project.directory)
    if not isinstance(request, Ingest):
        from flows.steps.checks import check_estimation

        check_estimation(project, request.method if isinstance(request, Refresh) else None)


def perform(request: Request, project: Project, runner: Runner) -> RunSummary:
    """Run one flow from its lock to its publishing."""
    # Imported as needed: an ingest loads no estimator, and a worker only its own step.
    from flows.run import Run

    run = Run(project, runner, request.flow, getattr(request, "method", None))
    with run.recorded():
        if isinstance(request, Ingest):
            from flows.steps.ingest import ingest

            ingest(run, request)
        elif isinstance(request, Backfill):
            from flows.steps.backfill import backfill

            backfill(run, request)
        else:
            from flows.steps.refresh import refresh

            refresh(run, request)
    return run.summary
