"""Choosing which rows of a file the physics checks see, so that their cost stays bounded."""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from schemas.settings import CellType, Settings
from warehouse.readers import physics
from warehouse.readers.plan import Plan

_CELLS_PER_CHUNK = 4
_ROWS_PER_CELL = 200_000
_LEVEL_ROWS = 1_000


@dataclass
class Checker:
    """Runs the checks over one file's chunks. A cell is looked at until its sign is confirmed."""

    plan: Plan
    settings: Settings
    confirmed: set[str] = field(default_factory=set)
    _seen: set[str] = field(default_factory=set)
    _levels_seen: set[str | None] = field(default_factory=set)

    def check_levels(self, rows: pl.DataFrame, cells: list[str]) -> None:
        """Check units on a cell type's first rows, before validation hides what is out of range."""
        if len(self._levels_seen) > len(self.settings.cell_types) or not cells:
            return
        if len(self.settings.cell_types) == 1 and self._levels_seen:
            return
        # Random rows, as a stride could fall in step with interleaved cells.
        spread = np.random.default_rng(0).integers(rows.height, size=_LEVEL_ROWS)
        rows = rows[np.sort(spread)] if rows.height > _LEVEL_ROWS else rows
        members: dict[str | None, list[str]] = {}
        for cell in cells:
            members.setdefault(self.settings.type_of(cell), []).append(cell)
        for name in [name for name in members if name not in self._levels_seen]:
            own = rows.filter(pl.col("cell_id").is_in(members[name])) if len(members) > 1 else rows
            self._levels_seen.add(name)
            self._check_levels(own, members[name][0], self.settings.cell_types.get(name or ""))

    def check_behaviour(self, rows: pl.DataFrame, cells: list[str]) -> None:
        """Check time and sign on the valid rows of a few cells, new ones first."""
        waiting = [cell for cell in cells if cell not in self._seen]
        waiting = waiting or [cell for cell in cells if cell not in self.confirmed]
        chosen = waiting[:: -(-len(waiting) // _CELLS_PER_CHUNK) or 1]
        self._seen.update(chosen)
        if len(cells) > 1 and chosen:
            rows = rows.filter(pl.col("cell_id").is_in(chosen))
        for cell in chosen:
            own = rows.filter(pl.col("cell_id") == cell) if len(chosen) > 1 else rows
            if own.height > 1:
                self._check_log(self._log(cell, own))

    def _check_levels(self, rows: pl.DataFrame, cell: str, cell_type: CellType | None) -> None:
        mapping = self.plan.mapping
        # Zero is a dead sensor, which is for the quarantine, and no sign of a unit.
        if (voltage_v := _typical(rows["voltage_v"])) and self._wants("voltage"):
            physics.check_voltage(cell, cell_type, voltage_v)
        if self._wants("current"):
            physics.check_current(cell, cell_type, rows["current_a"].to_numpy())
        if (temperature_c := _typical(rows["temperature_c"])) and self._wants("temperature"):
            is_stated = mapping.units.temperature or self.plan.columns["temperature"].unit
            physics.check_temperature(temperature_c, bool(is_stated))
        if bms_soc := _typical(rows["bms_soc"]):
            physics.check_bms_soc(bms_soc)

    def _check_log(self, log: physics.Log) -> None:
        if self._wants("time"):
            physics.check_sampling(log, self.plan.clock.is_undated)
        if self._wants("time") and self._wants("current"):
            physics.check_charge(log)
        if self._wants("sign") and physics.check_sign(log, self.plan.positive_current):
            self.confirmed.add(log.cell)

    def _log(self, cell: str, rows: pl.DataFrame) -> physics.Log:
        if not rows["timestamp"].is_sorted():
            rows = rows.sort("timestamp", maintain_order=True)
        rows = rows.head(_ROWS_PER_CELL)
        return physics.Log(
            cell,
            self.settings.cell_types.get(self.settings.type_of(cell) or ""),
            rows["timestamp"].to_physical().to_numpy() * 1e-6,
            rows["current_a"].to_numpy(),
            rows["voltage_v"].to_numpy(),
        )

    def _wants(self, check: str) -> bool:
        return check not in self.plan.mapping.skip_checks


def _typical(values: pl.Series) -> float | None:
    if values.null_count() == len(values):
        return None
    array = values.to_numpy()
    array = np.sort(array[np.isfinite(array)])
    return float(array[len(array) // 2]) if len(array) >= physics.FEWEST_ROWS else None
