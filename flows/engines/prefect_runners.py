"""Run work as Prefect tasks, on this machine or on Dask."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from contextvars import copy_context
from functools import partial
from typing import Any
from uuid import uuid4

from prefect import task
from prefect.cache_policies import NO_CACHE
from prefect.task_runners import ThreadPoolTaskRunner

from fleetgauge.errors import FleetgaugeError
from fleetgauge.flows.engines.inline import InlineRunner
from fleetgauge.flows.engines.processes import usable_cores
from fleetgauge.flows.engines.tuning import ONE_THREAD
from fleetgauge.flows.runner import Result, Runner, Work

# An adaptive cluster starts its first worker only once there is a task, and may have to queue.
WORKER_PATIENCE_S = 900.0


# Results are staged as files, so Prefect need neither hash the arguments nor keep the results.
@task(cache_policy=NO_CACHE, persist_result=False)
def perform_batch(work: Work) -> Any:
    """One batch of files or cells."""
    return work()


class _StagesAsTasks(Runner):
    def stage(self, name: str, work: Callable[[], Result]) -> Result:
        # Not as a parameter, which Prefect would search for futures and Dask would pickle.
        @task(name=name, cache_policy=NO_CACHE, persist_result=False)
        def perform_stage() -> Result:
            return work()

        return perform_stage()


class LocalRunner(_StagesAsTasks, InlineRunner):
    """The inline engine, with each batch as a Prefect task."""

    engine = "local"

    def _in_threads(self, name: str, work: list[Work]) -> Iterator[Any]:
        with ThreadPoolTaskRunner[Any](max_workers=self.workers) as runner:
            try:
                named = perform_batch.with_options(name=f"{name} batch")
                futures = [runner.submit(named, {"work": own}) for own in work]
                yield from (future.result() for future in futures)
            except BaseException:
                self.close()
                raise


class DaskRunner(_StagesAsTasks):
    """Tasks on the cluster at `scheduler`, or else on an open client's, or on one started here."""

    engine = "dask"

    def __init__(self, workers: int | None, scheduler: str | None) -> None:
        from prefect_dask import DaskTaskRunner, PrefectDaskClient  # noqa: PLC0415 (an optional extra)

        self.workers, self._stack = workers or usable_cores(), ExitStack()
        # Within a stage's task, Prefect would send that task and its open files to the workers.
        self._in_the_flow: Callable[..., Any] = copy_context().run
        if scheduler is None:
            runner = DaskTaskRunner(
                cluster_kwargs={
                    "n_workers": self.workers,
                    "threads_per_worker": 1,
                    "host": "127.0.0.1",
                    "dashboard_address": None,
                    "silence_logs": logging.CRITICAL,
                    "env": ONE_THREAD,
                }
            )
            entered = self._stack.enter_context(runner)
            self._client = lambda: entered.client  # The cluster starts when it is first needed.
            return
        try:
            # Not by DaskTaskRunner, which prefers any open client to the address that it is given.
            client = self._stack.enter_context(PrefectDaskClient(scheduler, set_as_default=False))
        except (OSError, ValueError) as error:
            raise FleetgaugeError(
                f"found no Dask scheduler at {scheduler} ({error}); check the address"
            ) from None
        self._client = lambda: client
        self.workers = sum(client.nthreads().values()) or self.workers

    def _results(self, name: str, work: list[Work], heavy: bool) -> Iterator[Any]:
        client, named = self._client(), perform_batch.with_options(name=f"{name} batch")
        submit = partial(self._in_the_flow, client.submit, named)
        futures = [submit(key=f"{name}-{uuid4().hex}", parameters={"work": own}) for own in work]
        deadline = time.monotonic() + WORKER_PATIENCE_S
        while not (threads := sum(client.nthreads().values())) and not futures[-1].done():
            if time.monotonic() > deadline:
                raise FleetgaugeError(
                    f"no worker joined the Dask cluster at {client.scheduler.address} in "
                    f"{WORKER_PATIENCE_S:.0f} s; start some and run again"
                )
            time.sleep(0.2)
        self.workers = max(self.workers, threads)
        return (future.result() for future in futures)

    def close(self) -> None:
        self._stack.close()
