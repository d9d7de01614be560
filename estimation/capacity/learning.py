"""Learn how a type ages, and then its level."""

import numpy as np

from fleetgauge.estimation.capacity.sources import best_votes, day_votes, stated_sources, with_level
from fleetgauge.estimation.cell_model import CellModel
from fleetgauge.estimation.health.ageing import Ageing
from fleetgauge.estimation.health.days import Days
from fleetgauge.estimation.health.observing import Observer, observe
from fleetgauge.estimation.health.siblings import learn_change
from fleetgauge.estimation.health.tracking import Track, anchored
from fleetgauge.estimation.parameters import PARAMETERS, Parameters
from fleetgauge.estimation.telemetry import CellSpec


def learn_ageing(
    model: CellModel,
    spec: CellSpec,
    days: Days,
    by: Parameters = PARAMETERS,
    observer: Observer = observe,
) -> tuple[Ageing, Track]:
    """The type's ageing with its level, and these days' track by it."""
    ageing, history, seen, fade = learn_change(model, spec, days, by, observer)
    cells = days.rows_of_cells()
    votes = day_votes(ageing, days, anchored(ageing, days, history, seen, fade))
    last = history[np.r_[days.begins_life(seen["replaced"])[1:], True]]
    # The rating bounds the healthiest cells, though not the very best, which may be misread.
    starts = np.sort(last["start"])
    healthiest = min(starts[min((len(starts) + 3) // 5, len(starts) // 2)] + by.cell_size_std, 0.0)
    stated = stated_sources(ageing, np.isfinite(last["age_days"]).mean() > 0.5, healthiest)
    ageing = with_level(ageing, np.array([best_votes(votes[rows]) for rows in cells]), stated)
    return ageing, anchored(ageing, days, history, seen, fade)
