"""Start a flow on the engine that was asked for."""

from contextlib import closing
from functools import partial
from pathlib import Path

from fleetgauge.flows.dispatch import check, perform
from fleetgauge.flows.engines.inline import InlineRunner
from fleetgauge.flows.engines.prefect_session import prefect_flows, prefect_session
from fleetgauge.flows.requests import Request
from fleetgauge.flows.runner import check_engine
from fleetgauge.flows.summary import RunSummary
from fleetgauge.warehouse.project import Project


def run_flow(
    request: Request, directory: str | Path, engine: str, scheduler: str | None
) -> RunSummary:
    """Do what is asked in the project in `directory`."""
    check_engine(engine, scheduler)
    project = Project.open(directory)
    if engine == "inline":
        check(request, project)
        with closing(InlineRunner(project.settings.workers)) as runner:
            return perform(request, project, runner)
    with prefect_session(meanwhile=partial(check, request, project)):
        return prefect_flows().start(request, str(project.directory), str(engine), scheduler)
