"""Where a flow's tasks run: on this machine, with or without Prefect, or on Dask."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

from flows.requests import Request
from flows.summary import RunSummary
from schemas.errors import FleetgaugeError, UsageError

Job = TypeVar("Job")
Result = TypeVar("Result")
Work = Callable[[], Any]

ENGINES = ("local", "dask", "inline")


class Runner(ABC):
    """Runs the tasks of one flow, `workers` at a time."""

    engine: str
    workers: int

    def map(
        self,
        name: str,
        function: Callable[[Job], Result],
        jobs: Sequence[Job],
        *,
        heavy: bool = False,
    ) -> list[Result]:
        """Each job's result, in order. `heavy` work is worth starting processes for."""
        from flows.engines.progress import tracked

        if not jobs:
            return []
        results = self._results(name, [partial(function, job) for job in jobs], heavy)
        return list(tracked(results, len(jobs), name))

    @abstractmethod
    def _results(self, name: str, work: list[Work], heavy: bool) -> Iterator[Any]:
        """Start all the work, and give the results in order."""

    @abstractmethod
    def close(self) -> None:
        """Stop the workers, whose memory publishing may need. No task follows."""


def run_flow(
    request: Request, directory: str | Path, engine: str, scheduler: str | None
) -> RunSummary:
    """Do what is asked in the project in `directory`."""
    from flows.steps import check, perform
    from warehouse.project import Project

    check_engine(engine, scheduler)
    project = Project.open(directory)
    if engine == "inline":
        from flows.engines.inline import InlineRunner

        check(request, project)
        with closing(InlineRunner(project.settings.workers)) as runner:
            return perform(request, project, runner)

    from flows.engines.prefect_session import prefect_session

    with prefect_session(meanwhile=partial(check, request, project)):
        from flows.engines.prefect_flows import start

        return start(request, str(project.directory), str(engine), scheduler)


def check_engine(engine: str, scheduler: str | None) -> None:
    """Raise if the engine cannot be used as asked."""
    if engine not in ENGINES:
        raise UsageError(f"there is no engine {engine!r}; choose from {', '.join(ENGINES)}")
    if scheduler is not None and engine != "dask":
        raise UsageError("--scheduler is the address of a Dask cluster; add --engine dask")
    if engine == "dask" and find_spec("prefect_dask") is None:
        raise FleetgaugeError("--engine dask needs fleetgauge's `dask` extra; install it")
