"""The flow `backfill-ocv`."""

import numpy as np

from fleetgauge.estimation.methods.registry import METHODS, TYPE_CURVES, check_curve_method
from fleetgauge.estimation.pipeline import TypeModel
from fleetgauge.estimation.results import EstimationError
from fleetgauge.flows.cell_data import NO_TYPE, matching
from fleetgauge.flows.requests import Backfill
from fleetgauge.flows.result_rows import ResultRows
from fleetgauge.flows.run import Run
from fleetgauge.flows.stages.learn import learn_types
from fleetgauge.flows.summary import Failure
from fleetgauge.warehouse.bookkeeping import latest_models
from fleetgauge.warehouse.lake.catalog import Catalog
from fleetgauge.warehouse.staging import Batch


def backfill(run: Run, request: Backfill) -> None:
    """Learn anew every cell type that has cells among those asked for."""
    check_curve_method(request.method)
    catalog, settings = Catalog.load(run.project.lake, whole=False), run.project.settings
    cell_ids = matching(catalog.cell_months()["cell_id"].unique().sort(), request.cells)
    types = {cell_id: settings.type_of(cell_id) for cell_id in cell_ids}
    run.summary.failures += [Failure(NO_TYPE, cell_id=c) for c in cell_ids if types[c] is None]
    with run.books() as connection:
        models = latest_models(connection)
    learnt = learn_types(run, catalog, {name: request for name in types.values() if name}, models)
    if request.method is not None and request.method in TYPE_CURVES:
        _stage_curves(run, request.method, learnt)


def _stage_curves(run: Run, method: str, models: dict[str, dict]) -> None:
    """Stage each type's curve by a paper's method. The model's own curve stays the one in use."""
    rows = ResultRows()
    for name, row in models.items():
        model, family = TypeModel.from_json(row["model_json"]), str(METHODS[method].family)
        try:
            if family in model.failures:
                raise EstimationError(model.failures[family])
            curve = TYPE_CURVES[method](model.parameters[family], model.cell)
        except EstimationError as error:
            message = f"no curve by {method}: {error}"
            run.summary.failures.append(Failure(message, cell_type=name, method=method))
            continue
        labels = {"cell_type": name, "model_id": row["model_id"], "run_id": run.id}
        rows.add_curve(labels | {"method": method}, curve)
        soc = curve.soc[curve.observed]
        apart_v = np.sqrt(np.mean((curve.ocv_v[curve.observed] - model.cell.ocv(soc)) ** 2))
        run.summary.notes.append(
            f"The curve of {name} by {method} is in ocv_by_method. From {soc[0]:.0%} to "
            f"{soc[-1]:.0%} SOC it lies {1000 * apart_v:.0f} mV RMS from the curve in use."
        )
    if rows.count:
        Batch(run.project.staging, run.id, "type-curves").add(**rows.frames()).seal()
