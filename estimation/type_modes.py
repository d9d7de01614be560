"""Each cell's degradation modes from its partial cycles, or else from those of its whole type."""

import json
from dataclasses import dataclass

import numpy as np

from fleetgauge.estimation.electrodes.ordinary_use import ModeEffects
from fleetgauge.estimation.evidence import FEATURES
from fleetgauge.estimation.health.ageing import Ageing
from fleetgauge.estimation.health.days import Days
from fleetgauge.estimation.health.reading import change_since_first
from fleetgauge.estimation.health.tracking import Track
from fleetgauge.estimation.telemetry import Flags, Floats, Integers

CELL_SHARE_STD = 0.15  # How far one cell's shares are from its type's.


@dataclass(frozen=True)
class TypeModes:
    """`shares` has the type's three losses for each unit of fade, and then their errors."""

    effects: ModeEffects
    shares: Floats

    @classmethod
    def learn(cls, ageing: Ageing, days: Days, own: Track) -> "TypeModes":
        """From the sum of all cells' changes, in which their noise is smaller."""
        effects = ModeEffects.of(ageing.model, ageing.spec)
        change, noise, fade = _changes(own, np.array([rows[-1] for rows in days.rows_of_cells()]))
        pooled = (values.sum(axis=0, keepdims=True) for values in (change, noise, fade))
        return cls(effects, np.concatenate(effects.shares(*pooled)))

    def losses(self, own: Track, rows: Integers) -> tuple[Floats, Floats, Flags]:
        """The losses on these days, their errors, and whether the cell's own curve told them."""
        shares, std = self.effects.shares(*_changes(own, rows))
        is_own = np.isfinite(shares).sum(axis=1) >= max(np.isfinite(self.shares[0]).sum(), 1)
        shares = np.where(is_own[:, None], shares, self.shares[0])
        std = np.where(is_own[:, None], std, np.hypot(self.shares[1], CELL_SHARE_STD))
        cells, anchored = own.history[rows], own.anchored[rows]
        fade = np.maximum(cells["start"] - anchored["retained"], 0.0)[:, None]
        fade_std = np.hypot(cells["start_std"], anchored["retained_std"])[:, None]
        return shares * fade, np.hypot(std * fade, np.hypot(shares, std) * fade_std), is_own

    def to_json(self) -> str:
        return json.dumps([own.tolist() for own in (*vars(self.effects).values(), self.shares)])

    @classmethod
    def from_json(cls, text: str) -> "TypeModes":
        features, capacity, shares = map(np.array, json.loads(text))
        return cls(ModeEffects(features, capacity), shares)


def _changes(own: Track, rows: Integers) -> tuple[Floats, Floats, Floats]:
    change = change_since_first(own.history[rows])
    fade = change.share * np.maximum(-own.anchored["retained"][rows, None], 0.0)
    return change.features[:, :FEATURES], change.noise[:, :FEATURES], fade[:, :FEATURES]
