"""Learn each cell type's model from a bounded part of its telemetry."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from datetime import UTC, datetime

import numpy as np
import polars as pl

from fleetgauge.errors import FleetgaugeError
from fleetgauge.estimation.pipeline import learn_type
from fleetgauge.estimation.telemetry import Telemetry
from fleetgauge.flows import versions
from fleetgauge.flows.cell_data import is_match, read_log, spec_of, strings_among, within
from fleetgauge.flows.explain import explain
from fleetgauge.flows.requests import Backfill, microseconds
from fleetgauge.flows.result_rows import ResultRows
from fleetgauge.flows.run import Run, digest
from fleetgauge.flows.summary import Failure, counted
from fleetgauge.schemas.cell_type import LIFE_KEYS, CellType
from fleetgauge.warehouse.lake.catalog import Catalog
from fleetgauge.warehouse.project import Project
from fleetgauge.warehouse.readers.side.lines import mapping_for
from fleetgauge.warehouse.readers.side.ocv_table import read_ocv_table
from fleetgauge.warehouse.staging import Batch
from fleetgauge.warehouse.store import Store

# A model describes young cells and has a few hundred numbers, so more than this adds only time.
MAX_CELLS, MAX_DAYS_PER_CELL = 48, 400
# One cell's log is in memory at a time, at about 100 bytes a row.
MAX_ROWS_PER_CELL, MAX_ROWS = 8_000_000, 24_000_000
# A model is learnt again once there is this many times as much to learn from. All its cells are
# then estimated anew, which these ever longer intervals spread to a quarter of the nights' cost.
OUTGROWN_RATIO = 5

OcvTable = tuple[list[float], list[float]]


@dataclass(frozen=True)
class Lesson:
    """What one cell type is to be learnt from. `previous` is its model so far, if any."""

    lake: Store
    batch: Batch
    name: str
    cell_type: CellType
    ocv_table: OcvTable | None
    request: Backfill
    cell_days: pl.DataFrame
    previous: dict


def current_models(
    run: Run, catalog: Catalog, names: list[str], stored: dict[str, dict]
) -> dict[str, dict]:
    """Each type's model. One that is missing, outgrown or of other settings is learnt now."""
    project, current, requests = run.project, {}, {}
    expired = {project.settings.type_of(cell_id) for cell_id in catalog.expired["cell_id"]}
    for name, cell_type in project.settings.cell_types.items():
        model = stored.get(name)
        if model is None:
            request = Backfill()
        else:
            request = Backfill(model["cells"], model["since"], model["until"], model["starts_full"])
        # Once the young cells' rows have expired, only new settings are worth losing their model.
        oldest, table = (
            1 if name in expired else versions.LEARNING,
            ocv_table_of(project, cell_type),
        )
        hashes = {settings_hash(cell_type, table, v) for v in range(oldest, versions.LEARNING + 1)}
        if model is not None and model["settings_hash"] in hashes:
            current[name] = model
            if (
                name in names
                and name not in expired
                and request == Backfill()
                and _may_be_outgrown(project, catalog, model)
            ):
                at_hand = training_days(project, catalog, name, request)["row_count"].sum()
                if (ratio := int(at_hand) // model["row_count"]) >= OUTGROWN_RATIO:
                    requests[name] = request
                    run.summary.notes.append(
                        f"The lake now has {ratio} times the data that {name} was learnt from, "
                        "so it is learnt again."
                    )
        elif name in names:
            requests[name] = request
    return current | learn_types(run, catalog, requests, stored)


def learn_types(
    run: Run, catalog: Catalog, requests: dict[str, Backfill], models: dict[str, dict]
) -> dict[str, dict]:
    """Learn and stage a model for each named type. Gives the row of each that succeeded."""
    project, summary = run.project, run.summary
    lessons = [
        Lesson(
            project.lake,
            Batch(project.staging, run.id, f"model-{index}"),
            name,
            project.settings.cell_types[name],
            ocv_table_of(project, project.settings.cell_types[name]),
            request,
            training_days(project, catalog, name, request),
            models.get(name, {}),
        )
        for index, (name, request) in enumerate(requests.items())
    ]
    learnt = {}
    with run.stage("learn"):
        rows = run.runner.map("learn", learn, lessons)
    for lesson, row in zip(lessons, rows, strict=True):
        if isinstance(row, Failure):
            summary.failures.append(row)
            continue
        learnt[lesson.name] = row
        summary.models_learnt += 1
        summary.notes.append(
            f"Learnt {lesson.name}, version {row['version']}, from "
            f"{counted(row['cell_count'], 'cell')} and {counted(row['row_count'], 'row')}: "
            f"SOC 1 is set by {row['anchor']}, and SOC 0 lies {row['capacity_ah']:.4g} Ah below."
        )
        summary.notes += [f"  {note}" for note in row["notes"]]
    return learnt


def ocv_table_of(
    project: Project, cell_type: CellType, notes: list[str] | None = None
) -> OcvTable | None:
    """The user's own curve for a cell type, if it has one."""
    if cell_type.ocv_table is None:
        return None
    path = project.directory / cell_type.ocv_table
    return read_ocv_table(path, cell_type, mapping_for(path, project.settings), notes)


def settings_hash(
    cell_type: CellType, ocv_table: OcvTable | None, version: int = versions.LEARNING
) -> str:
    """A hash of all the settings that a model depends on, and of the version of learning."""
    unused = {"cells", "ocv_table", "reference_c_rate", "limits", *LIFE_KEYS}
    stated = cell_type.model_dump(exclude=unused, exclude_defaults=True)
    if version > 1:  # Models of the first version were stored without it.
        stated["learning"] = version
    return digest(stated, ocv_table)


def training_days(project: Project, catalog: Catalog, name: str, request: Backfill) -> pl.DataFrame:
    """The earliest days of some of a type's cells, which are spread evenly over their ids."""
    cell_days = catalog.consistently(
        lambda own: own.filled_days(_training_months(project, own, name, request))
    )
    cell_days = within(cell_days, request.since, request.until).with_columns(
        before=(pl.col("row_count").cum_sum() - pl.col("row_count")).over("cell_id")
    )
    cell_days = cell_days.filter(
        pl.col("before") < MAX_ROWS_PER_CELL,
        pl.int_range(pl.len()).over("cell_id") < MAX_DAYS_PER_CELL,
    )
    # The cells take turns, so that a long log uses what the short ones leave.
    spent = pl.col("row_count").cum_sum() - pl.col("row_count")
    return cell_days.sort("before", "cell_id").filter(spent < MAX_ROWS).sort("cell_id", "day")


def _training_months(
    project: Project, catalog: Catalog, name: str, request: Backfill
) -> pl.DataFrame:
    """The cell-months that hold the `training_days`."""
    months = within(catalog.cell_months(), request.since, request.until)
    cell_ids = [
        cell_id
        for cell_id in months["cell_id"].unique().sort()
        if is_match(cell_id, request.cells) and project.settings.type_of(cell_id) == name
    ]
    # The cells of a string share one current, so one of them teaches as much as all.
    strings = strings_among(cell_ids, project.settings)
    middles = {own[len(own) // 2] for own in strings.values()}
    cell_ids = [cell_id for cell_id in cell_ids if cell_id in middles or cell_id not in strings]
    count = min(len(cell_ids), MAX_CELLS)
    chosen = [cell_ids[(2 * index + 1) * len(cell_ids) // (2 * count)] for index in range(count)]
    months = months.filter(pl.col("cell_id").is_in(chosen)).sort("cell_id", "month")

    def before(column: str) -> pl.Expr:
        # A month that begins before `since` may give only a little, so it is not counted.
        size = pl.col(column) * (pl.col("first_us") >= (microseconds(request.since) or 0))
        return (size.cum_sum() - size).over("cell_id")

    return months.filter(
        before("row_count") < MAX_ROWS_PER_CELL, before("days") < MAX_DAYS_PER_CELL
    )


def _may_be_outgrown(project: Project, catalog: Catalog, model: dict) -> bool:
    """A test that needs no cell-day, so that a night does not read the oldest months."""
    months = _training_months(project, catalog, model["cell_type"], Backfill())
    return min(int(months["row_count"].sum()), MAX_ROWS) >= OUTGROWN_RATIO * model["row_count"]


def learn(lesson: Lesson) -> dict | Failure:
    """A task: learn one cell type and stage its model. Gives its row of `models`."""
    request, cell_type, lengths = lesson.request, lesson.cell_type, []

    def logs() -> Iterator[Telemetry]:
        for own in lesson.cell_days.partition_by("cell_id", maintain_order=True):
            if log := read_log(lesson.lake, own, cell_type.series, request.since, request.until):
                lengths.append(len(log))
                yield log

    table = lesson.ocv_table
    try:
        if lesson.cell_days.is_empty():
            raise FleetgaugeError(
                "there is no telemetry to learn from; run backfill-ocv with other --cells or dates"
            )
        model = learn_type(
            logs(),
            spec_of(cell_type),
            starts_full=request.starts_full,
            ocv_table=(np.array(table[0]), np.array(table[1])) if table else None,
        )
        text, settings = model.to_json(), settings_hash(cell_type, table)
        model_id = digest(lesson.name, text, settings)
        is_new = model_id != lesson.previous.get("model_id")
        unlearnt = [f"No parameters for the {k} methods: {v}" for k, v in model.failures.items()]
        row = asdict(request) | {
            "version": lesson.previous.get("version", 0) + is_new,
            "learnt_at": datetime.now(UTC),
            "anchor": model.cell.anchor,
            "capacity_ah": model.cell.capacity_ah,
            "scale_std": model.cell.scale_std,
            "notes": [*model.cell.notes, *unlearnt],
            "cell_count": len(lengths),
            "row_count": sum(lengths),
            "settings_hash": settings,
            "model_json": text,
        }
        labels = {"model_id": model_id, "cell_type": lesson.name, "run_id": lesson.batch.run_id}
        rows = ResultRows()
        rows.add_row("models", labels | row)
        rows.add_curve(labels, model.cell.curve())
        frames = rows.frames()
    except Exception as error:  # One type's failure must not stop the others.
        return Failure(explain(error), cell_type=lesson.name)
    lesson.batch.add(**frames).seal()
    return labels | row
