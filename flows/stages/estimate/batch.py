"""The task of a refresh: estimate a batch of cells and stage their rows."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import polars as pl

from fleetgauge.errors import FleetgaugeError
from fleetgauge.estimation.metered import MODEL_ID
from fleetgauge.estimation.pipeline import TypeModel, estimate_cell
from fleetgauge.estimation.results import OcvCurve
from fleetgauge.estimation.strings import DELTA, new_deltas
from fleetgauge.estimation.telemetry import Floats
from fleetgauge.flows.cell_data import NO_VOLTAGE, as_extras, as_log, spec_of
from fleetgauge.flows.explain import explain
from fleetgauge.flows.result_rows import EstimatedDays, ResultRows
from fleetgauge.flows.stages.estimate.batch_reader import BatchReader
from fleetgauge.flows.stages.estimate.health_rows import add_health_rows
from fleetgauge.flows.stages.estimate.metered_rows import add_metered_rows
from fleetgauge.flows.stages.estimate.string_rows import add_member_rows
from fleetgauge.flows.stages.estimate.track_rows import add_track_rows
from fleetgauge.flows.stages.estimate.usage_rows import add_usage_rows
from fleetgauge.flows.summary import Failure
from fleetgauge.schemas.results import InvalidResultError
from fleetgauge.schemas.settings import Settings
from fleetgauge.warehouse.lake.rows import Array
from fleetgauge.warehouse.staging import Batch
from fleetgauge.warehouse.store import Store

# Results are written once this many rows have gathered.
STAGED_ROWS = 500_000


@dataclass(frozen=True)
class CellJob:
    """A cell to estimate, from the checkpoint `state` of `resume_day` or else from its start.

    A series string is one job, under the first of its `members`, which holds its checkpoints.
    """

    cell_id: str
    cell_type: str
    fingerprint: str
    initial_soc: float | None = None
    resume_day: int | None = None
    state: bytes | None = None
    resumed_run_id: str | None = None
    members: tuple[str, ...] = ()

    @property
    def cell_ids(self) -> tuple[str, ...]:
        return self.members or (self.cell_id,)


@dataclass(frozen=True)
class BatchJob:
    """Cells to estimate, their cell-days by `job` and day, and each type's model_id and JSON."""

    lake: Store
    lake_version: int
    batch: Batch
    settings: Settings
    method: str
    models: Mapping[str, tuple[str, str]]
    cells: list[CellJob]
    cell_days: pl.DataFrame


@dataclass
class BatchOutcome:
    cells: int = 0
    days: int = 0
    rows: int = 0
    failures: list[Failure] = field(default_factory=list)


@dataclass
class _Position:
    """How far a cell has come."""

    last_day: int | None
    state: bytes | None
    curve: OcvCurve | None = None


def estimate_batch(job: BatchJob) -> BatchOutcome:
    """Estimate and stage. A cell that fails keeps the days before the chunk that it failed in."""
    try:
        return _estimate(job, check_each=False)
    except InvalidResultError:  # Rare, so only now is it worth finding out whose rows they are.
        return _estimate(job, check_each=True)


def _estimate(job: BatchJob, *, check_each: bool) -> BatchOutcome:
    outcome, rows, batch = BatchOutcome(), ResultRows(), job.batch
    members = {cell.cell_id: cell.members for cell in job.cells}
    reader, any_done = BatchReader(job.lake, job.cell_days, members), False
    for cell in job.cells:
        labels = {"cell_id": cell.cell_id, "cell_type": cell.cell_type, "method": job.method}
        labels |= {"model_id": job.models[cell.cell_type][0], "run_id": batch.run_id}
        at, failure = _Position(cell.resume_day, cell.state), None
        for chunk in reader.chunks[cell.cell_id]:
            try:
                own = ResultRows()
                after = _estimate_chunk(
                    job, cell, at, reader.days(cell.cell_id, chunk), labels, own
                )
                if check_each:
                    own.frames()
            except Exception as error:  # One cell's failure must not stop the others.
                failure = Failure(explain(error), None, cell.cell_id, cell.cell_type, job.method)
                outcome.failures.append(failure)
                break
            at = after
            rows.extend(own)
            outcome.days += len(chunk)
            outcome.rows += reader.row_count(chunk)
            if rows.count >= STAGED_ROWS:
                batch, rows = batch.add(**rows.frames()), ResultRows()
        if failure and at.last_day == cell.resume_day:
            continue
        any_done = True
        outcome.cells += len(cell.cell_ids) * (failure is None)
        progress = {
            "first_date": None if cell.resume_day is None else cell.resume_day + 1,
            "last_date": at.last_day,
            "lake_version": job.lake_version,
        }
        for own_labels in (labels | {"cell_id": cell_id} for cell_id in cell.cell_ids):
            if at.curve is not None:
                rows.add_curve(own_labels | {"date": at.last_day}, at.curve)
            rows.add_row("progress", vars(cell) | own_labels | progress)
    if any_done:
        batch.add(**rows.frames()).seal()
    return outcome


def _estimate_chunk(
    job: BatchJob,
    cell: CellJob,
    at: _Position,
    days: list[dict[str, Array]],
    labels: dict,
    rows: ResultRows,
) -> _Position:
    cell_type, curve = job.settings.cell_types[cell.cell_type], None
    state = None if at.state is None else np.frombuffer(at.state, "<f8").copy()
    if labels["model_id"] == MODEL_ID:
        states = add_metered_rows(rows, days, cell_type, labels, state, job.settings.soc_interval_s)
    elif cell.members:
        deltas, mean_rows = new_deltas(len(cell.members)), ResultRows()
        if state is not None:
            state, carried = np.split(state, [-deltas.nbytes // 8])
            deltas = carried.view(DELTA)
        mean = _add_estimate(job, cell, state, days, labels, mean_rows)
        after = add_member_rows(rows, mean_rows, mean, days, cell.members, deltas)
        states = {day: np.r_[own, after[day]] for day, own in mean.estimate.checkpoints.items()}
        curve = mean.estimate.curve
    else:
        estimate = _add_estimate(job, cell, state, days, labels, rows).estimate
        states, curve = estimate.checkpoints, estimate.curve
    stored = {day: own.astype("<f8").tobytes() for day, own in states.items()}
    for day, own in stored.items():
        rows.add_row("checkpoints", labels | {"date": day, "state": own})
    return _Position(max(stored), stored[max(stored)], curve)


def _add_estimate(
    job: BatchJob,
    cell: CellJob,
    state: Floats | None,
    days: list[dict[str, Array]],
    labels: dict,
    rows: ResultRows,
) -> EstimatedDays:
    cell_type = job.settings.cell_types[cell.cell_type]
    spec, model = spec_of(cell_type), _parsed(job.models[cell.cell_type][1])
    time_us, log = as_log(days, cell_type.series)
    if not len(log):
        raise FleetgaugeError(NO_VOLTAGE)
    estimate = estimate_cell(
        log,
        spec,
        model,
        method=job.method,
        settings=job.settings.methods.get(job.method),
        soc_interval_s=job.settings.soc_interval_s,
        initial_soc=cell.initial_soc if state is None else None,
        state=state,
        alone=False,
    )
    extras = as_extras(days)
    if cell.members:  # Each of a wide table's columns may be a module of several cells.
        for name in ("min_cell_voltage_v", "max_cell_voltage_v"):
            extras[name] /= cell_type.series
    chunk = EstimatedDays(time_us, log, cell_type, model, estimate, labels, extras)
    for add_rows in (add_track_rows, add_usage_rows, add_health_rows):
        add_rows(rows, chunk)
    return chunk


_parsed = lru_cache(maxsize=16)(TypeModel.from_json)
