"""The Prefect flows. Their parameters are those of the commands, and can be set in Prefect's UI."""

import json
from contextlib import ExitStack, closing
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from prefect import Flow, flow, get_run_logger
from prefect.artifacts import create_markdown_artifact

from fleetgauge.flows.dispatch import check, perform
from fleetgauge.flows.engines.prefect_runners import DaskRunner, LocalRunner
from fleetgauge.flows.explain import explain
from fleetgauge.flows.requests import Backfill, Ingest, Refresh, Request, utc
from fleetgauge.flows.run import recording_refusals
from fleetgauge.flows.runner import Runner, check_engine
from fleetgauge.flows.summary import RunSummary
from fleetgauge.warehouse.project import Project

# Prefect's server refuses parameters over 512 KiB, so a longer list of paths goes in a file.
MOST_PATH_BYTES = 16_000


@flow(name="fleetgauge-ingest", persist_result=False)
def ingest(
    directory: str,
    paths: list[str],
    base: str = ".",
    cell: str | None = None,
    engine: str = "local",
    scheduler: str | None = None,
    replace: bool = False,
    paths_file: str | None = None,
) -> RunSummary:
    """Read files, folders or globs into the lake. `paths_file` holds more, as a JSON list."""
    if paths_file is not None:
        paths = [*paths, *json.loads(Path(paths_file).read_bytes())]
    request = Ingest(tuple(paths), str(Path(base).resolve()), cell, replace)
    return _run(request, directory, engine, scheduler)


@flow(name="fleetgauge-backfill-ocv", persist_result=False)
def backfill_ocv(
    directory: str,
    cells: str = "*",
    since: datetime | None = None,
    until: datetime | None = None,
    starts_full: bool = False,
    engine: str = "local",
    scheduler: str | None = None,
    method: str | None = None,
) -> RunSummary:
    """Learn each cell type's OCV curve and resistances."""
    request = Backfill(cells, utc(since), utc(until), starts_full, method)
    return _run(request, directory, engine, scheduler)


@flow(name="fleetgauge-refresh", persist_result=False)
def refresh(
    directory: str,
    cells: str = "*",
    method: str = "smoother",
    initial_soc: float | None = None,
    full: bool = False,
    engine: str = "local",
    scheduler: str | None = None,
) -> RunSummary:
    """Ingest the project's sources, estimate all that has changed, and publish it."""
    return _run(Refresh(cells, method, initial_soc, full), directory, engine, scheduler)


def start(request: Request, directory: str, engine: str, scheduler: str | None) -> RunSummary:
    """Run the flow that a request is for."""
    by_kind: dict[type, Flow] = {Ingest: ingest, Backfill: backfill_ocv, Refresh: refresh}
    parameters = asdict(request)
    with ExitStack() as stack:
        if len(listed := json.dumps(parameters.get("paths"))) > MOST_PATH_BYTES:
            file = Path(stack.enter_context(TemporaryDirectory(prefix="fleetgauge-")), "paths.json")
            file.write_text(listed)
            parameters |= {"paths": [], "paths_file": str(file)}
        try:
            return by_kind[type(request)](
                directory, **parameters, engine=engine, scheduler=scheduler
            )
        except NothingDoneError as error:
            return error.args[1]


class NothingDoneError(Exception):
    """Every file or cell failed, which Prefect must show as a failed run. Carries the summary."""

    def __str__(self) -> str:
        return self.args[0]


def _run(request: Request, directory: str, engine: str, scheduler: str | None) -> RunSummary:
    try:
        with recording_refusals(request, directory, engine):
            check_engine(engine, scheduler)
            project = Project.open(directory)
            check(request, project)
        workers = project.settings.workers
        runner: Runner = (
            DaskRunner(workers, scheduler) if engine == "dask" else LocalRunner(workers)
        )
        with closing(runner):
            summary = perform(request, project, runner)
    except Exception as error:
        _leave_artifact(request, f"{request.flow} failed: {explain(error)}")
        raise
    get_run_logger().info("%s", summary)
    _leave_artifact(request, f"Run {summary.run_id}\n{summary}")
    if summary.status == "failed":
        raise NothingDoneError(summary.problem_lines()[0], summary)
    return summary


def _leave_artifact(request: Request, text: str) -> None:
    # Indented as code, so that a cell's id is never taken for Markdown.
    body = "\n".join(f"    {line}" for line in text.splitlines())
    create_markdown_artifact(
        f"# fleetgauge {request.flow}\n\n{body}\n",
        key=f"fleetgauge-{request.flow}",
        description="What the run did.",
    )
