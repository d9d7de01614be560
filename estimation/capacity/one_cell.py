"""The health of a cell that is estimated alone. The model's young cell is its only sibling."""

from dataclasses import replace

import numpy as np

from fleetgauge.estimation.capacity.sources import (
    KINDS,
    best_votes,
    day_votes,
    stated_sources,
    with_level,
)
from fleetgauge.estimation.cell_model import CellModel
from fleetgauge.estimation.health.ageing import typical_ageing
from fleetgauge.estimation.health.days import Days
from fleetgauge.estimation.health.features import COUNT, DROPS, FIT, RESISTANCE
from fleetgauge.estimation.health.figures import figures
from fleetgauge.estimation.health.state import STATE, new_cells
from fleetgauge.estimation.health.tracking import track
from fleetgauge.estimation.level import Source
from fleetgauge.estimation.parameters import PARAMETERS
from fleetgauge.estimation.results import DayHealth, Estimate
from fleetgauge.estimation.smoother.bench import Bench
from fleetgauge.estimation.telemetry import CellSpec, Floats

_CARRIED = np.dtype([("cell", STATE), ("votes", "f8", (len(KINDS), 2))])
# A checkpoint that holds the health model's part after the method's ends in a mark, which no state
# has as a value. This is that part's length for each mark. The first is format 2's.
_MARK = -2.0e300
_LENGTHS = {-1.0e300: 134, _MARK: _CARRIED.itemsize // 8}
SEEN_EMPTY_STD = 0.02  # Of the capacity of a model whose logs went from full to empty.


def split_checkpoint(state: Floats | None) -> tuple[Floats | None, np.ndarray | None]:
    """The method's part of a checkpoint, and the health model's if it has one of this format."""
    if state is None or not len(state) or state[-1] not in _LENGTHS:
        return state, None
    own, health = np.split(np.array(state[:-1], dtype=float), [-_LENGTHS[state[-1]]])
    return own, health.view(_CARRIED) if state[-1] == _MARK else None


def with_health(
    estimate: Estimate, model: CellModel, spec: CellSpec, carried: np.ndarray | None
) -> Estimate:
    """The estimate with each day's health, by the evidence up to that day."""
    assert estimate.evidence is not None
    if carried is None:
        carried = np.array([(new_cells(1)[0], np.inf)], _CARRIED)
    bench, young = Bench(model, spec), np.full(COUNT, np.nan)
    young[FIT] = np.log(model.capacity_ah) + bench.young_ratio
    young[RESISTANCE] = np.log(bench.young_ohm)
    stated = stated_sources(typical_ageing(model, spec, 0.0, PARAMETERS), age_known=False)
    if bench.knows_knee and model.anchor != "bms_soc":
        std = max(SEEN_EMPTY_STD, model.scale_std)
        stated.append(Source("typical_curve", np.log(bench.young_usable_ah), std, std))

    days = Days.of_one_cell(np.array(list(estimate.checkpoints)), estimate.evidence)
    health, checkpoints = [], {}
    for row, (day, checkpoint) in enumerate(estimate.checkpoints.items()):
        today, before = days[row : row + 1], carried["cell"]
        ageing = typical_ageing(model, spec, before["means"]["first"][0, DROPS][0], PARAMETERS)
        ageing = replace(ageing, references={float(today.evidence["model"][0]): young})
        votes = np.concatenate(
            [carried["votes"], day_votes(ageing, today, track(ageing, before, today))]
        )
        carried["votes"] = best_votes(votes)
        own = track(ageing := with_level(ageing, carried["votes"], stated), before, today)
        carried["cell"] = own.history
        checkpoints[day] = np.r_[checkpoint, carried.view(float), _MARK]
        columns = {name: values.item() for name, values in figures(ageing, today, own).items()}
        health.append(DayHealth(day, **{k: v for k, v in columns.items() if v == v and v != ""}))
    return replace(estimate, health=health, checkpoints=checkpoints)
