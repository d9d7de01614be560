"""The two things that estimation does: learn a cell type, and estimate one cell."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from fleetgauge.estimation.capacity.one_cell import split_checkpoint, with_health
from fleetgauge.estimation.cell_model import CellModel
from fleetgauge.estimation.interface import Job, Parameters
from fleetgauge.estimation.learning.cell_type import learn_cell_model
from fleetgauge.estimation.methods.registry import METHODS
from fleetgauge.estimation.results import Estimate, EstimationError
from fleetgauge.estimation.telemetry import CellSpec, Floats, Telemetry, read_only

MODEL_FORMAT = 1


@dataclass(frozen=True)
class TypeModel:
    """All that is learnt of a cell type.

    `parameters` holds what each family of methods learnt, and `failures` says why a family
    learnt nothing.
    """

    cell: CellModel
    parameters: dict[str, Parameters] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)

    def to_json(self) -> str:
        """The model as text, for `from_json`."""
        return json.dumps(vars(self) | {"format": MODEL_FORMAT, "cell": self.cell.to_dict()})

    @classmethod
    def from_json(cls, text: str) -> TypeModel:
        """The model that `to_json` wrote."""
        stored = json.loads(text)
        if stored["format"] > MODEL_FORMAT:
            raise EstimationError("this model was learnt by a newer fleetgauge; upgrade to use it")
        return cls(CellModel.from_dict(stored["cell"]), stored["parameters"], stored["failures"])


def learn_type(
    logs: Iterable[Telemetry],
    spec: CellSpec,
    *,
    starts_full: bool = False,
    ocv_table: tuple[Floats, Floats] | None = None,
) -> TypeModel:
    """Learn a cell type from one log per cell.

    `starts_full` says that each log begins at full charge. `ocv_table` is a known curve as
    (soc, ocv_v) in rising order; only the resistances are learnt then.
    """
    cell, training = learn_cell_model(map(_checked, logs), spec, starts_full, ocv_table)
    model = TypeModel(cell)
    for family, learn in {m.family: m.learn for m in METHODS.values()}.items():
        if family is not None and learn is not None:
            try:
                model.parameters[family] = learn(training, spec, cell)
            except (ValueError, ArithmeticError) as error:  # The default method must still run.
                model.failures[family] = str(error)
    return model


def estimate_cell(
    log: Telemetry,
    spec: CellSpec,
    model: TypeModel | None = None,
    *,
    method: str = "smoother",
    settings: Mapping[str, bool | float | str] | None = None,
    soc_interval_s: float = 60.0,
    initial_soc: float | None = None,
    state: Floats | None = None,
    alone: bool = True,
) -> Estimate:
    """Estimate one cell. With no `model`, one is learnt from this log.

    To go on from an earlier estimate, pass the days after it and its last checkpoint as `state`.
    A refresh passes `alone=False`: it takes the default method's `evidence`, and works out the
    health with what the whole fleet has taught.
    """
    if method not in METHODS:
        raise EstimationError(f"there is no method {method!r}; choose from {', '.join(METHODS)}")
    chosen, log = METHODS[method], _checked(log)
    if unknown := set(settings or {}) - set(chosen.defaults):
        known = ", ".join(chosen.defaults) or "none"
        raise EstimationError(f"{method} has no setting {min(unknown)!r}; its settings: {known}")
    model = model or learn_type([log], spec)
    parameters: Parameters = {}
    if chosen.family is not None:
        if chosen.family not in model.parameters:
            cause = model.failures.get(chosen.family, "the model is older than the method")
            raise EstimationError(
                f"the model has no parameters for {method} ({cause}); run backfill-ocv again"
            )
        parameters = model.parameters[chosen.family]
    state, health_state = split_checkpoint(state)
    estimate = chosen.estimate(
        Job(log, spec, model.cell, parameters, settings or {}, soc_interval_s, initial_soc, state)
    )
    if estimate.evidence is None or not alone:
        return estimate
    return with_health(estimate, model.cell, spec, health_state)


def _checked(log: Telemetry) -> Telemetry:
    """The log as kernels take it. They check no bounds, so a bad one must stop here."""
    given = {name: values for name, values in vars(log).items() if values is not None}
    arrays = {name: read_only(values) for name, values in given.items()}
    if len({values.shape for values in arrays.values()}) > 1 or arrays["time_s"].ndim > 1:
        raise EstimationError("the log's arrays must be one-dimensional and of one length")
    if not len(arrays["time_s"]):
        raise EstimationError("the log has no samples")
    for name in ("time_s", "current_a", "voltage_v"):
        if not np.isfinite(arrays[name].sum()):
            raise EstimationError(f"{name} holds NaN or infinity; drop those samples")
    if (arrays["time_s"][1:] < arrays["time_s"][:-1]).any():
        raise EstimationError("time_s runs backwards; sort the samples by time")
    return Telemetry(**arrays)
