"""The frame of every run: one at a time, recorded however it ends, and published."""

import hashlib
import json
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import duckdb
import polars as pl

from fleetgauge.errors import UsageError
from fleetgauge.flows.explain import explain
from fleetgauge.flows.requests import Request
from fleetgauge.flows.runner import Runner
from fleetgauge.flows.summary import Failure, RunSummary
from fleetgauge.schemas.results import checked, dtypes
from fleetgauge.schemas.settings import Settings
from fleetgauge.warehouse import bookkeeping, staging
from fleetgauge.warehouse.copying import Copy
from fleetgauge.warehouse.database import (
    WRITER_PATIENCE_S,
    BusyError,
    Connection,
    copying_ahead,
    insert,
    opened,
    transaction,
    writing,
)
from fleetgauge.warehouse.project import SETTINGS_FILE, Project
from fleetgauge.warehouse.publishing import apply_batches, mirror_lake
from fleetgauge.warehouse.schema import pending_migrations

VERSION = metadata.version("fleetgauge")
# Marks an error whose run is in `runs` already.
_RECORDED = "is_recorded"

Conclusion = Callable[["Run", Connection], list[str]]
"""A stage on the published tables. It gives notes for the user."""


class _HealthError(Exception):
    """Working out health failed, and its transaction was rolled back."""


def digest(*parts: Any) -> str:
    """A short hash of values that JSON can hold."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


class Run:
    """A run in progress. Its steps stage what they make and count it in `summary`.

    `health` turns evidence into `soh`, within the transaction that publishes the evidence.
    `fingerprints` has what each chosen cell's progress reads once its history is up to date.
    """

    def __init__(
        self,
        project: Project,
        runner: Runner,
        flow: str,
        method: str | None,
        health: Conclusion | None = None,
    ) -> None:
        self.project, self.runner, self._health = project, runner, health
        self.fingerprints: dict[str, str] = {}
        self.new_alerts = 0
        self._copy: Copy | None = None
        self._stage: str | None = None
        self._stage_since_s = 0.0
        self.started_at, self._started_s = datetime.now(UTC), time.monotonic()
        self.id = _run_id(self.started_at)
        self.summary = RunSummary(self.id, flow, method)

    @contextmanager
    def recorded(self, conclusions: Conclusion | None = None) -> Iterator[None]:
        """Do the steps within the block, publish what they staged, then draw the conclusions."""
        self._conclusions = conclusions
        with self.project.exclusive(), copying_ahead(self.project) as self._copy:
            self._record("interrupted")  # Which stands only if nothing replaces it.
            try:
                yield
                self.runner.close()
                self._record(self.summary.status)
                self._publish_at_last()
            except Exception as error:
                with suppress(Exception):  # What stopped the run may well stop this too.
                    self._record_failure(error)
                raise
        self.summary.duration_s = time.monotonic() - self._started_s

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        """Count the block's time towards a column of `runs`, and not towards the one around it."""
        outer = self._enter(name)
        try:
            yield
        finally:
            self._enter(outer)

    def _enter(self, name: str | None) -> str | None:
        left, now_s, spent = self._stage, time.monotonic(), self.summary.stage_s
        if left is not None:
            spent[left] = spent.get(left, 0.0) + now_s - self._stage_since_s
        self._stage, self._stage_since_s = name, now_s
        return left

    def catch_up(self) -> None:
        """Publish what earlier runs left staged."""
        self._publish(WRITER_PATIENCE_S, final=False)

    @contextmanager
    def books(self) -> Iterator[Connection]:
        """A connection to the bookkeeping of earlier runs, even those not yet published."""
        project = self.project
        with ExitStack() as stack:
            try:
                if self._is_behind():
                    self._publish(0, final=False)
                connection = stack.enter_context(opened(project.database_path, read_only=True))
            except BusyError as error:
                if not bookkeeping.has_copy(project.staging):
                    raise BusyError(f"{error}; close that connection and run again") from None
                connection = stack.enter_context(bookkeeping.from_copy(project.staging))
            yield connection

    def _publish_at_last(self) -> None:
        try:
            self._publish(WRITER_PATIENCE_S, final=True)
        except BusyError as error:
            raise BusyError(
                f"{error}. This run's results stay staged: close that connection and run "
                "again, which publishes them without computing them again"
            ) from None

    def _record_failure(self, error: Exception) -> None:
        """Stage the failed run, so that it reaches `runs` later if it cannot now."""
        vars(error)[_RECORDED] = True
        record = self._record("failed", explain(error))
        with writing(self.project, 0, ahead=self._copy) as connection:
            with transaction(connection):
                apply_batches(connection, [record])
            with transaction(connection):
                mirror_lake(connection, self.project)

    def _is_behind(self) -> bool:
        if any(batch.run_id != self.id for batch in staging.waiting(self.project.staging)):
            return True
        if not self.project.database_path.exists():
            return True
        with opened(self.project.database_path, read_only=True) as connection:
            return bool(pending_migrations(connection))

    def _publish(self, patience_s: float, *, final: bool) -> None:
        store = self.project.staging
        batches = staging.waiting(store)
        later = [] if final else [batch for batch in batches if batch.run_id == self.id]
        ready = [batch for batch in batches if batch not in later]
        with ExitStack() as stack:
            with self.stage("publish"):
                connection = stack.enter_context(
                    writing(self.project, patience_s, self.summary.notes, self._copy)
                )
                is_whole = self._apply_with_health(connection, ready, final=final)
                bookkeeping.keep_copy(connection, store, self.id)
            if final:
                if is_whole and self._conclusions:
                    with self.stage("conclude"):
                        self.summary.notes += self._conclusions(self, connection)
                with transaction(connection):  # Now with all its stages' times and failures.
                    apply_batches(connection, [self._record(self.summary.status)])
        staging.clear(store, keep=later)
        if any(batch.run_id != self.id and "progress" in batch.files for batch in ready):
            self.summary.notes.append("Published the results that an earlier run had staged.")

    def _apply_with_health(
        self, connection: Connection, batches: list[staging.Batch], *, final: bool
    ) -> bool:
        """Publish. If health fails, the rest is published, `soh` keeps its rows, and this is False.

        A refresh always ends by working out health, since a reference test may be all that is new.
        """
        is_due = (final and self._conclusions) or any("evidence" in own.files for own in batches)
        try:
            self._apply(connection, batches, self._health if is_due else None)
        except _HealthError as error:
            self._apply(connection, batches, None)
            if final:
                self.summary.failures.append(Failure(f"health: {error}"))
            return False
        return True

    def _apply(
        self, connection: Connection, batches: list[staging.Batch], health: Conclusion | None
    ) -> None:
        with transaction(connection):
            try:
                apply_batches(connection, batches)
            except duckdb.Error as error:
                if found := staging.damaged(self.project.staging):
                    raise found[0][1] from error
                raise
            mirror_lake(connection, self.project)
            if health is not None:
                try:
                    with self.stage("health"):
                        work = partial(health, self, connection)
                        self.summary.notes += self.runner.stage("health", work)
                except Exception as error:
                    raise _HealthError(explain(error)) from error

    def _record(self, status: str, message: str | None = None) -> staging.Batch:
        summary, settings = self.summary, digest(self.project.settings.model_dump(mode="json"))
        row = _run_row(summary, self.runner.engine, self.started_at, status, message, settings)
        failures = [vars(failure) | {"run_id": self.id} for failure in summary.failures]
        return (
            staging.Batch(self.project.staging, self.id, "run")
            .add(runs=row)
            .add(failures=checked("failures", pl.DataFrame(failures, dtypes("failures"))))
            .seal()
        )


@contextmanager
def recording_refusals(request: Request, directory: str | Path, engine: str) -> Iterator[None]:
    """Put a run in `runs` that fails before it can record itself, as on a broken `fleet.toml`."""
    started_at = datetime.now(UTC)
    try:
        yield
    except UsageError:
        raise
    except Exception as error:
        project = Project(Path(directory).expanduser().resolve(), Settings())
        if _RECORDED not in vars(error) and (project.directory / SETTINGS_FILE).exists():
            summary = RunSummary(
                _run_id(started_at), request.flow, getattr(request, "method", None)
            )
            with suppress(Exception), project.exclusive(), writing(project, 0) as connection:
                row = _run_row(summary, str(engine), started_at, "failed", explain(error), "")
                insert(connection, "runs", row)
                vars(error)[_RECORDED] = True
        raise


def _run_id(started_at: datetime) -> str:
    return f"{started_at:%Y%m%dT%H%M%S%f}"[:-3] + f"-{uuid.uuid4().hex[:4]}"


def _run_row(
    summary: RunSummary,
    engine: str,
    started_at: datetime,
    status: str,
    message: str | None,
    settings_hash: str,
) -> pl.DataFrame:
    row = {
        "run_id": summary.run_id,
        "flow": summary.flow,
        "method": summary.method,
        "engine": engine,
        "started_at": started_at,
        "finished_at": None if status == "interrupted" else datetime.now(UTC),
        "status": status,
        "message": message,
        **{name: getattr(summary, name) for name, own in dtypes("runs").items() if own == pl.Int64},
        **{f"{name}_s": seconds for name, seconds in summary.stage_s.items()},
        "version": VERSION,
        "settings_hash": settings_hash,
    }
    return checked("runs", pl.DataFrame([row], dtypes("runs")))
