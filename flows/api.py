"""The functions of the Python API."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from fleetgauge.flows.engines.inline import InlineRunner
from fleetgauge.flows.engines.launch import run_flow
from fleetgauge.flows.maintenance import repair as mending
from fleetgauge.flows.requests import (
    Backfill,
    Forget,
    Ingest,
    Moment,
    Refresh,
    Repair,
    Request,
    Undo,
    utc,
)
from fleetgauge.flows.run import recording_refusals
from fleetgauge.flows.summary import CheckReport, RunSummary
from fleetgauge.warehouse.project import Project, create_project
from fleetgauge.warehouse.query import querying

if TYPE_CHECKING:
    from fleetgauge.flows.cell_data import CellData


def init(directory: str | Path = ".") -> Path:
    """Start a project: write a commented `fleet.toml`, and return its path."""
    return create_project(directory)


def ingest(
    paths: str | Path | Iterable[str | Path],
    directory: str | Path = ".",
    *,
    cell: str | None = None,
    replace: bool = False,
    engine: str = "local",
    scheduler: str | None = None,
) -> RunSummary:
    """Read files, folders, globs or s3:// URLs into the lake.

    `cell` names the cell where the files do not. With `replace`, each file supersedes its earlier
    versions; otherwise the rows that it no longer has stay.
    """
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    request = Ingest(tuple(map(str, given)), str(Path.cwd()), cell, replace)
    return _run(request, directory, engine, scheduler)


def backfill_ocv(
    directory: str | Path = ".",
    *,
    cells: str = "*",
    since: Moment | None = None,
    until: Moment | None = None,
    starts_full: bool = False,
    method: str | None = None,
    engine: str = "local",
    scheduler: str | None = None,
) -> RunSummary:
    """Learn each cell type's model from the samples at or after `since` and before `until`.

    A date stands for its first instant, and a time with no zone is UTC.
    """
    request = Backfill(cells, utc(since), utc(until), starts_full, method)
    return _run(request, directory, engine, scheduler)


def refresh(
    directory: str | Path = ".",
    *,
    cells: str = "*",
    method: str = "smoother",
    initial_soc: float | None = None,
    full: bool = False,
    engine: str = "local",
    scheduler: str | None = None,
) -> RunSummary:
    """The nightly job: ingest `sources`, learn missing models, estimate what is new, publish."""
    return _run(Refresh(cells, method, initial_soc, full), directory, engine, scheduler)


def forget(
    directory: str | Path = ".",
    *,
    source: str | Path | None = None,
    run: str | None = None,
    cell: str | Iterable[str] = (),
    since: Moment | None = None,
    until: Moment | None = None,
    erase: bool = False,
    yes: bool = False,
) -> RunSummary:
    """Withdraw the rows that match all that is given. `undo` brings them back.

    Without `yes` nothing changes, and the summary's notes say what would go. `erase` removes whole
    cells from every file of the project, for good.
    """
    cells = (cell,) if isinstance(cell, str) else tuple(cell)
    path = None if source is None else str(source)
    request = Forget(str(Path.cwd()), path, run, cells, utc(since), utc(until), erase, yes)
    return _run(request, directory) if yes else run_flow(request, directory, "inline", None)


def undo(directory: str | Path = ".") -> RunSummary:
    """Take back the last ingest or forget that still stands."""
    return _run(Undo(), directory)


def check(directory: str | Path = ".") -> CheckReport:
    """Verify the files, sizes, checksums and row counts of the lake and the warehouse."""
    project = Project.open(directory)
    with project.exclusive(), closing(InlineRunner(project.settings.workers)) as runner:
        return mending.check(project, runner)


def repair(directory: str | Path = ".") -> RunSummary:
    """Rebuild what is damaged, and then the results. The failures name what is lost."""
    summary = _run(Repair(), directory)
    if mending.NO_DAMAGE not in summary.notes and not sql("FROM models", directory).is_empty():
        method = Project.open(directory).settings.alerts.method
        night = refresh(directory, method=method, engine="inline")
        summary.notes += night.lines()[:-1]
        summary.failures += night.failures
        summary.duration_s += night.duration_s
    return summary


def sql(
    query: str,
    directory: str | Path = ".",
    parameters: Sequence[Any] | Mapping[str, Any] | None = None,
) -> pl.DataFrame:
    """The result of a read-only query, with `parameters` bound to its `?` or `$name` marks."""
    with querying(Project.open(directory), query) as connection:
        return connection.sql(query, params=parameters).pl()


def load_cell(
    cell_id: str,
    directory: str | Path = ".",
    *,
    since: Moment | None = None,
    until: Moment | None = None,
) -> CellData:
    """One cell's log, data sheet and model, as `estimate_cell` takes them."""
    from fleetgauge.flows.cell_data import load_cell_data  # noqa: PLC0415 (loads estimation)

    return load_cell_data(Project.open(directory), cell_id, utc(since), utc(until))


def _run(
    request: Request, directory: str | Path, engine: str = "inline", scheduler: str | None = None
) -> RunSummary:
    with recording_refusals(request, directory, engine):
        return run_flow(request, directory, engine, scheduler)
