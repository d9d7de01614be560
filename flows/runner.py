"""What every engine does: run a list of tasks."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib.util import find_spec
from typing import Any, TypeVar

from fleetgauge.errors import FleetgaugeError, UsageError
from fleetgauge.flows.progress import tracked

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
        if not jobs:
            return []
        results = self._results(name, [partial(function, job) for job in jobs], heavy)
        return list(tracked(results, len(jobs), name))

    def stage(self, name: str, work: Callable[[], Result]) -> Result:
        """Do one stage of a night in this process, under its name."""
        return work()

    @abstractmethod
    def _results(self, name: str, work: list[Work], heavy: bool) -> Iterator[Any]:
        """Start all the work, and give the results in order."""

    @abstractmethod
    def close(self) -> None:
        """Stop the workers, whose memory publishing may need. No task follows."""


class InTurn(Runner):
    """Runs tasks one after another, in this thread."""

    engine, workers = "inline", 1

    def _results(self, name: str, work: list[Work], heavy: bool) -> Iterator[Any]:
        return (own() for own in work)

    def close(self) -> None:
        """There is nothing to stop."""


def check_engine(engine: str, scheduler: str | None) -> None:
    """Raise if the engine cannot be used as asked."""
    if engine not in ENGINES:
        raise UsageError(f"there is no engine {engine!r}; choose from {', '.join(ENGINES)}")
    if scheduler is not None and engine != "dask":
        raise UsageError("--scheduler is the address of a Dask cluster; add --engine dask")
    if engine == "dask" and find_spec("prefect_dask") is None:
        raise FleetgaugeError("--engine dask needs fleetgauge's `dask` extra; install it")
