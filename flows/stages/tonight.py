"""What the first stages of a night hand on: the lake, the chosen cells and their models."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from fleetgauge.estimation.metered import MODEL_ID
from fleetgauge.estimation.smoother import SMOOTHER
from fleetgauge.flows.cell_data import NO_TYPE, matching, strings_among
from fleetgauge.flows.requests import Ingest, Refresh
from fleetgauge.flows.run import Run
from fleetgauge.flows.stages.ingest.stage import ingest
from fleetgauge.flows.stages.learn import current_models, ocv_table_of
from fleetgauge.flows.summary import Failure
from fleetgauge.warehouse import bookkeeping
from fleetgauge.warehouse.lake.catalog import Catalog
from fleetgauge.warehouse.lake.reading import read_cell_days
from fleetgauge.warehouse.project import Project
from fleetgauge.warehouse.readers import read_cell_info
from fleetgauge.warehouse.readers.side.reference_tests import read_reference_tests


@dataclass
class Tonight:
    """`types` has each chosen cell's type, and `strings` the members of its series string."""

    run: Run
    request: Refresh
    catalog: Catalog = field(default_factory=Catalog)
    types: dict[str, str | None] = field(default_factory=dict)
    strings: dict[str, tuple[str, ...]] = field(default_factory=dict)
    models: dict[str, dict] = field(default_factory=dict)


def ingest_sources(tonight: Tonight) -> None:
    """Read what is new in the project's `sources`."""
    run, project = tonight.run, tonight.run.project
    paths = project.settings.sources
    request = Ingest(paths, str(project.directory)) if paths else None
    tonight.catalog = ingest(run, request, by_hand=False)
    run.summary.notes += _notes_on_side_files(project)


def learn_models(tonight: Tonight) -> None:
    """Choose the cells, and see that each one's type has a current model."""
    run, request, catalog = tonight.run, tonight.request, tonight.catalog
    settings, summary = run.project.settings, run.summary
    present = set(catalog.cell_months()["cell_id"].unique())
    if not present and (summary.failures or len(catalog.summary("changes"))):
        return  # No source could be read, or all rows were withdrawn.
    known = sorted(present.union(catalog.expired["cell_id"]))
    strings = strings_among(known, settings) if request.method == SMOOTHER.name else {}
    cell_ids = matching(known, request.cells)
    cell_ids = sorted({member for own in cell_ids for member in strings.get(own, [own])})
    with run.books() as connection:
        stored = bookkeeping.latest_models(connection)
    types = {cell_id: settings.type_of(cell_id) for cell_id in cell_ids}
    names = sorted({name for cell_id, name in types.items() if name and cell_id in present})
    metered = [name for name in names if _is_metered(run, catalog, name, types)]
    models = current_models(run, catalog, [own for own in names if own not in metered], stored)
    if request.method == SMOOTHER.name:
        models |= {name: {"model_id": MODEL_ID, "model_json": ""} for name in metered}
    for cell_id, name in types.items():
        if name not in models and cell_id in present:
            cause = "its cell type has no usable model" if name else NO_TYPE
            summary.failures.append(Failure(cause, None, cell_id, name, request.method))
    tonight.types, tonight.strings, tonight.models = types, strings, models


def _notes_on_side_files(project: Project) -> list[str]:
    """The lines that are set aside. Every refresh names them, until they are corrected."""
    notes: list[str] = []
    read_cell_info(project.settings, project.directory, notes)
    read_reference_tests(project, notes)
    for cell_type in project.settings.cell_types.values():
        ocv_table_of(project, cell_type, notes)
    return list(dict.fromkeys(notes))


def _is_metered(run: Run, catalog: Catalog, name: str, types: dict[str, str | None]) -> bool:
    """Whether a type is estimated from power and SOC: it has no data sheet, or logs no voltage."""
    cell_type = run.project.settings.cell_types[name]
    if cell_type.rated_energy_wh is None or not cell_type.has_data_sheet:
        return not cell_type.has_data_sheet
    is_own = pl.col("cell_id").is_in([cell_id for cell_id, own in types.items() if own == name])
    newest = catalog.consistently(
        lambda own: own.filled_days(own.cell_months().filter(is_own).sort("last_us").tail(1))
    )
    (day,) = read_cell_days(run.project.lake, newest.tail(1), ["voltage_v"])
    return bool(np.isnan(day["voltage_v"]).all())
