"""Work out which cells and days need estimating, and hand them out."""

from dataclasses import replace
from itertools import accumulate

import polars as pl

from fleetgauge.estimation.metered import MODEL_ID
from fleetgauge.flows import versions
from fleetgauge.flows.batches import batched
from fleetgauge.flows.requests import Refresh
from fleetgauge.flows.run import Run, digest
from fleetgauge.flows.stages.estimate.batch import BatchJob, CellJob, estimate_batch
from fleetgauge.flows.stages.tonight import Tonight
from fleetgauge.flows.summary import counted
from fleetgauge.schemas.cell_type import LIFE_KEYS
from fleetgauge.warehouse import bookkeeping
from fleetgauge.warehouse.database import Connection
from fleetgauge.warehouse.lake.catalog import Catalog
from fleetgauge.warehouse.lake.parts import MONTH
from fleetgauge.warehouse.lake.rows import MICROSECONDS_PER_DAY
from fleetgauge.warehouse.staging import Batch

# Work is reckoned in rows. A day has a fixed cost of about this many.
DAY_COST = 20_000
MEMBER_SHARE = 0.08  # What each further cell of a series string adds.
LEAST_BATCH, MOST_BATCH = 2e6, 20e6
# Less than this is estimated sooner than worker processes start.
PROCESSES_FROM = 12e6
# Begins the fingerprint of a cell whose new days are up to date, while its history is not yet.
WAITING = "waiting:"
_LAST_DAY = (pl.col("last_us") // MICROSECONDS_PER_DAY).cast(pl.Int32)


def estimate(tonight: Tonight) -> None:
    """Estimate the days that have changed, and every day of a cell whose fingerprint has."""
    run, request, catalog, models = tonight.run, tonight.request, tonight.catalog, tonight.models
    settings, summary, types, strings = (
        run.project.settings,
        run.summary,
        tonight.types,
        tonight.strings,
    )
    if not types:
        return
    fingerprints = {
        name: digest(
            (model["model_id"], catalog.lake_id),
            (versions.ESTIMATION, versions.METHOD_VERSIONS[request.method]),
            settings.cell_types[name].model_dump(exclude={"cells", "ocv_table", *LIFE_KEYS}),
            (settings.soc_interval_s, settings.methods.get(request.method, {})),
            *[settings.cell_types[name].rated_energy_wh] * (model["model_id"] == MODEL_ID),
        )
        for name, model in models.items()
    }
    cells = [
        CellJob(cell_id, name, fingerprints[name], request.initial_soc)
        for cell_id, name in types.items()
        if name is not None and name in models and strings.get(cell_id, [cell_id])[0] == cell_id
    ]
    cells = [
        replace(cell, members=own, fingerprint=digest(cell.fingerprint, own))
        if (own := strings.get(cell.cell_id))
        else cell
        for cell in cells
    ]
    run.fingerprints = {cell_id: cell.fingerprint for cell in cells for cell_id in cell.cell_ids}
    with run.stage("estimate"):
        with run.books() as connection:
            progress = bookkeeping.progress_of(connection, request.method)
            waiting = _waiting(run, catalog, request, progress, cells)

            def planned(own: Catalog) -> tuple[int, list[CellJob], pl.DataFrame]:
                jobs = _jobs(connection, own, request, progress, cells, waiting)
                return own.version, jobs, _cell_days(own, jobs)

            lake_version, jobs, cell_days = catalog.consistently(planned)
        summary.cells_unchanged = len(_first_of(cells)) - len(_first_of(jobs))
        _estimate(run, lake_version, request.method, models, jobs, cell_days)


def _first_of(jobs: list[CellJob]) -> dict[str, str]:
    """Each cell of these jobs, with the cell whose job it is in."""
    return {cell_id: job.cell_id for job in jobs for cell_id in job.cell_ids}


def _waiting(
    run: Run, catalog: Catalog, request: Refresh, progress: pl.DataFrame, cells: list[CellJob]
) -> set[str]:
    """The cells whose outdated history must wait for a later refresh, by `redo_days_per_run`."""
    budget = run.project.settings.redo_days_per_run
    if budget is None or request.full or request.initial_soc is not None:
        return set()
    # A given initial SOC holds for a cell's first sample, so such a cell cannot start later.
    stored = dict(progress.filter(pl.col("initial_soc").is_null())["cell_id", "fingerprint"].rows())
    outdated = [c.cell_id for c in cells if stored.get(c.cell_id, c.fingerprint) != c.fingerprint]
    days = dict(catalog.cell_months().group_by("cell_id").agg(pl.sum("days")).rows())
    # Each run has an order of its own, so that cells which always fail cannot hold up the rest.
    outdated.sort(key=lambda cell_id: digest(run.id, cell_id))
    spent = accumulate(days.get(cell_id, 0) for cell_id in outdated)
    waiting = set(outdated[max(sum(total <= budget for total in spent), 1) :])
    if waiting:
        run.summary.notes.append(
            f"The history of {counted(len(waiting), 'cell')} is still to be estimated again; "
            "later refreshes do that, as redo_days_per_run allows."
        )
    return waiting


def _jobs(
    connection: Connection,
    catalog: Catalog,
    request: Refresh,
    progress: pl.DataFrame,
    cells: list[CellJob],
    waiting: set[str],
) -> list[CellJob]:
    """The cells that need work, each with the checkpoint that it can go on from.

    A `waiting` cell has only its changed days estimated. It starts afresh on the first of them,
    since its old checkpoints belong to another model or version.
    """
    earlier = {row["cell_id"]: row for row in progress.iter_rows(named=True)}
    first, changed = _first_of(cells), dict[str, int]()
    for cell_id, day in _first_changed_days(catalog, progress).items():
        key = first.get(cell_id, cell_id)
        changed[key] = min(changed.get(key, day), day)
    # Nothing is estimated again up to a cell's last expired day, so those results stay.
    ends = catalog.expired.sort("last_day").select("cell_id", "last_day").rows()
    expired = {first.get(cell_id, cell_id): day for cell_id, day in ends}
    jobs, wanted = [], []
    for cell in (replace(cell, resume_day=expired.get(cell.cell_id)) for cell in cells):
        row = earlier.get(cell.cell_id)
        if row is not None and cell.initial_soc is None and not request.full:
            cell = replace(cell, initial_soc=row["initial_soc"])
        first_raw_day = 0 if cell.resume_day is None else cell.resume_day + 1
        if row is None or row["lake_version"] > catalog.version:  # The lake was restored.
            jobs.append(cell)
        elif cell.cell_id in waiting:
            if cell.cell_id in changed:
                day, marked = max(changed[cell.cell_id], first_raw_day), WAITING + cell.fingerprint
                jobs.append(replace(cell, fingerprint=marked, resume_day=day - 1))
                if row["fingerprint"] == marked:
                    wanted.append((cell.cell_id, day))
        elif (row["fingerprint"], row["initial_soc"]) != (cell.fingerprint, cell.initial_soc):
            jobs.append(cell)
        elif request.full or cell.cell_id in changed:
            jobs.append(cell)
            day = 0 if request.full else changed[cell.cell_id]
            wanted.append((cell.cell_id, max(day, first_raw_day)))

    days = pl.DataFrame(wanted, {"cell_id": pl.String, "changed_date": pl.Int32}, orient="row")
    found = bookkeeping.last_checkpoints(
        connection, request.method, days.cast({"changed_date": pl.Date})
    )
    resumes = {
        cell_id: {"resume_day": day, "state": state, "resumed_run_id": earlier[cell_id]["run_id"]}
        for cell_id, day, state in found.cast({"date": pl.Int32}).iter_rows()
        if day >= expired.get(cell_id, day)
    }
    return [replace(job, **resumes.get(job.cell_id, {})) for job in jobs]


def _first_changed_days(catalog: Catalog, progress: pl.DataFrame) -> dict[str, int]:
    """Each cell's first day that has changed since its estimate, or that it never reached."""
    done = progress.select("cell_id", "lake_version", last_day=pl.col("last_date").cast(pl.Int32))

    def since_then(changes: pl.DataFrame) -> pl.DataFrame:
        return changes.join(done, on="cell_id").filter(pl.col("version") > pl.col("lake_version"))

    months = set(since_then(catalog.summary("changes"))[MONTH].unique())
    changed = catalog.select("changes", months, since_then)
    unreached = _days_after(catalog, done.select("cell_id", "last_day").drop_nulls())
    days = pl.concat([own.select("cell_id", "day") for own in (changed, unreached)])
    # If its last days were withdrawn, the day that is now the last must give the cell's curve.
    last_days = catalog.cell_months().group_by("cell_id").agg(day=_LAST_DAY.max())
    days = pl.concat([days, last_days.join(days, on="cell_id", how="semi")])
    return dict(days.group_by("cell_id").min().iter_rows())


def _cell_days(catalog: Catalog, jobs: list[CellJob]) -> pl.DataFrame:
    """The cell-days that the jobs estimate."""
    starts = [(cell_id, job.resume_day) for job in jobs for cell_id in job.cell_ids]
    columns = {"cell_id": pl.String, "last_day": pl.Int32}
    days = _days_after(catalog, pl.DataFrame(starts, columns, orient="row"))
    job = pl.col("cell_id").replace_strict(_first_of(jobs), default=None, return_dtype=pl.String)
    return days.with_columns(job=job).sort("job", "day", "cell_id")


def _days_after(catalog: Catalog, cells: pl.DataFrame) -> pl.DataFrame:
    """The days of each of these cells after its `last_day`, or all if that is null."""

    def later(rows: pl.DataFrame, day: pl.Expr) -> pl.DataFrame:
        rows = rows.join(cells, on="cell_id", maintain_order="left")
        return rows.filter((day > pl.col("last_day")).fill_null(True)).drop("last_day")

    return later(catalog.filled_days(later(catalog.cell_months(), _LAST_DAY)), pl.col("day"))


def _estimate(
    run: Run,
    lake_version: int,
    method: str,
    models: dict[str, dict],
    jobs: list[CellJob],
    cell_days: pl.DataFrame,
) -> None:
    project, summary = run.project, run.summary
    share = pl.when(pl.col("cell_id") == pl.col("job")).then(1.0).otherwise(MEMBER_SHARE)
    cost = (share * (pl.col("row_count") + DAY_COST)).sum()
    cost_of = dict(cell_days.group_by("job").agg(cost).rows())
    costs = [float(cost_of.get(job.cell_id, 0)) for job in jobs]
    batches = [
        BatchJob(
            project.lake,
            lake_version,
            Batch(project.staging, run.id, f"cells-{index:06}"),
            project.settings,
            method,
            {
                name: (models[name]["model_id"], models[name]["model_json"])
                for name in {cell.cell_type for cell in cells}
            },
            cells,
            cell_days.filter(pl.col("job").is_in([cell.cell_id for cell in cells])),
        )
        for index, cells in enumerate(
            batched(jobs, costs, run.runner.workers, LEAST_BATCH, MOST_BATCH)
        )
    ]
    heavy = sum(costs) > PROCESSES_FROM
    for outcome in run.runner.map("estimate", estimate_batch, batches, heavy=heavy):
        summary.cells_estimated += outcome.cells
        summary.days_estimated += outcome.days
        summary.rows_estimated += outcome.rows
        summary.failures += outcome.failures
