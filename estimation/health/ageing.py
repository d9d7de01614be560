"""All that is known of how one cell type ages."""

import json
from dataclasses import dataclass, field, is_dataclass

import numpy as np

from fleetgauge.estimation.cell_model import CellModel
from fleetgauge.estimation.health.features import COUNT
from fleetgauge.estimation.health.signs import Response, typical_response
from fleetgauge.estimation.level import Level, Source
from fleetgauge.estimation.parameters import PARAMETERS, Parameters
from fleetgauge.estimation.telemetry import CellSpec, Floats

EXPECTED_FADES = np.r_[0.0, np.geomspace(0.002, 2.0, 31)]


@dataclass(frozen=True)
class Pace:
    """The `fades` that some cells had at `EXPECTED_FADES`, and how far another's may differ."""

    fades: Floats
    spread: float

    def between(self, before: Floats | float, after: Floats | float) -> Floats:
        first, last = (np.interp(at, EXPECTED_FADES, self.fades) for at in (before, after))
        return np.asarray(last - first)


@dataclass(frozen=True)
class Ageing:
    """`level` is the usable capacity that the type's reference cells, the youngest, began with.

    `references` holds their features then, by the tag of the model, `reference_scatter` how far
    those differed, and `reference_expected` their expected fade. `tested_pace` is what the tests
    of `teachers` cells showed, and `pace` what all cells did. `per_kelvin` is how each feature
    moves with temperature, `charge_excess` how much more a whole charge reads than a discharge,
    and `impossible` why no capacity can be given.
    """

    model: CellModel
    spec: CellSpec
    by: Parameters
    response: Response
    level: Level
    tested_pace: Pace
    pace: Pace
    per_kelvin: Floats
    references: dict[float, Floats] = field(default_factory=dict)
    reference_scatter: Floats = field(default_factory=lambda: np.zeros(COUNT))
    reference_expected: float = 0.0
    teachers: float = 0.0
    charge_excess: float = 0.0
    impossible: str | None = None

    @property
    def untaught(self) -> float:
        """1 for a type with no tested cell, and less the more that its tests have shown."""
        return min(self.tested_pace.spread / self.by.pace_spread, 1.0)

    def to_json(self) -> str:
        """What was learnt. The model, the settings and the parameters are stored elsewhere."""
        learnt = {k: v for k, v in vars(self).items() if k not in ("model", "spec", "by")}
        return json.dumps(
            learnt, default=lambda own: vars(own) if is_dataclass(own) else own.tolist()
        )

    @classmethod
    def from_json(cls, text: str, model: CellModel, spec: CellSpec) -> "Ageing":
        learnt = json.loads(text)
        value, std, sources, weights = learnt["level"]
        learnt |= {
            "level": Level(value, std, [Source(*source) for source in sources], weights),
            "response": Response(*map(np.array, learnt["response"].values())),
            "per_kelvin": np.array(learnt["per_kelvin"]),
            "reference_scatter": np.array(learnt.get("reference_scatter", np.zeros(COUNT))),
            "references": {float(tag): np.array(own) for tag, own in learnt["references"].items()},
        }
        for name in ("tested_pace", "pace"):
            learnt[name] = Pace(np.array(learnt[name]["fades"]), learnt[name]["spread"])
        return cls(model, spec, PARAMETERS, **learnt)


def typical_ageing(model: CellModel, spec: CellSpec, drop_v: float, by: Parameters) -> Ageing:
    """For a type of which no cell has shown anything. Its level is as good as unknown."""
    pace = Pace(EXPECTED_FADES, by.pace_spread)
    response = typical_response(model, float(np.nan_to_num(drop_v)), by)
    level = Level(float(np.log(model.capacity_ah)), 1.0, [], [])
    return Ageing(model, spec, by, response, level, pace, pace, np.zeros(COUNT))
