"""Running the checks against physics over one table's chunks.

Sign, unit and repeated times are judged for every cell. The dearer checks of one cell's whole log
see a few cells of each chunk, so that their cost stays bounded.
"""

from dataclasses import dataclass, field

import numpy as np
import polars as pl

from fleetgauge.schemas.cell_type import CellType
from fleetgauge.schemas.settings import Settings
from fleetgauge.warehouse.readers.check import advice, levels, timing
from fleetgauge.warehouse.readers.check.batteries import check_one_battery
from fleetgauge.warehouse.readers.check.logs import FEWEST_ROWS, Logs
from fleetgauge.warehouse.readers.check.renamed import check_renamed
from fleetgauge.warehouse.readers.check.sign import judge_sign
from fleetgauge.warehouse.readers.check.stretches import Ledger, Stretch
from fleetgauge.warehouse.readers.check.type_fit import contradictions
from fleetgauge.warehouse.readers.convert.draft import Draft
from fleetgauge.warehouse.readers.records import Proposal
from fleetgauge.warehouse.readers.understand.plan import Plan

# Of each chunk, this many cells or rows get the dearer checks.
_MOST_CELLS, _MOST_ROWS = 32, 200_000
_LEVEL_ROWS = 1_000
_SHARES = np.sort(np.random.default_rng(0).random(_LEVEL_ROWS))


@dataclass
class Checker:
    """The checks of one table. `confirmed` holds cells whose sign the voltage bears out."""

    plan: Plan
    settings: Settings
    confirmed: set[str] = field(default_factory=set)
    _is_first: bool = True
    _ledger: Ledger = field(default_factory=Ledger)
    _seen: set[str] = field(default_factory=set)
    _levels_seen: set[str | None] = field(default_factory=set)

    def check_levels(self, draft: Draft) -> None:
        """Check units on a cell type's first rows, before validation hides what is out of range."""
        if self._is_first and self.wants("losses"):
            check_renamed(self.plan)
        is_first, self._is_first = self._is_first, False
        if self.plan.sample.table.layout.is_metered:
            return levels.check_bms_soc(_typical(draft.rows["bms_soc"]) or 0.0)
        if is_first and self.wants("cells"):
            check_one_battery(self.plan, draft.rows)
        if self.wants("current"):
            levels.check_wrapping(draft, self.plan)
            levels.check_overflow(draft, self.plan)
        if len(self._levels_seen) >= max(len(self.settings.cell_types), 1):
            return
        malformed = draft.faults.get("malformed_row")
        rows = _spread(draft.rows if malformed is None else draft.rows.filter(~malformed))
        if rows["current_a"].has_nulls() or rows["voltage_v"].has_nulls():
            rows = rows.drop_nulls(["current_a", "voltage_v"])
        members: dict[str | None, list[str]] = {}
        for cell in sorted(filter(None, set(rows["cell_id"].to_list()))):
            members.setdefault(self.settings.type_of(cell), []).append(cell)
        for name in [name for name in members if name not in self._levels_seen]:
            own = rows.filter(pl.col("cell_id").is_in(members[name])) if len(members) > 1 else rows
            if own.height >= FEWEST_ROWS:
                self._levels_seen.add(name)
                self._check_levels(own, members[name][0])
                if name and self.wants("voltage"):
                    self.plan.sample.notes += contradictions(own, self.settings)

    def check_behaviour(self, rows: pl.DataFrame, is_one_cell: bool) -> None:
        """Check time, sign and unit on a chunk's valid rows."""
        if rows.height < 2:
            return
        if self.plan.sample.table.layout.is_metered:
            return self._check_power(rows) if self.wants("sign") else None
        as_filed = Logs.of(rows, is_one_cell)
        logs = as_filed.in_time()
        self._ledger.add(logs)
        chosen = self._choose(logs.names.to_list(), rows.height)
        if self.wants("time"):
            for cell in chosen if self.plan.clock.wall is None else ():
                timing.check_restarts(as_filed.one(cell))
            timing.check_repeated_times(logs)
        if self.wants("current") and self.settings.cell_types:
            least_ah = min(own.rated_capacity_ah for own in self.settings.cell_types.values())
            levels.check_high_currents(logs, least_ah, self._type_of)
        if self.wants("temperature"):
            levels.check_turn_to_fahrenheit(logs)
        for cell in chosen:
            self._check_log(logs, cell)

    def finish(self) -> None:
        """Judge every cell and stretch on all the votes so far."""
        self._judge_stretches(None)
        for stretch in self._ledger.rescaled_stretches() if self.wants("current") else ():
            size = f"{max(stretch.factor, 1 / stretch.factor):,.0f} times"
            size += " larger" if stretch.factor > 1 else " smaller"
            raise advice.rescaled(stretch, f"is {size} for the same step of voltage", self.plan)

    def wants(self, check: str) -> bool:
        """Whether the mapping leaves a check on."""
        return check not in self.plan.mapping.skip_checks

    def _choose(self, names: list[str], rows: int) -> list[int]:
        """A few cells: new ones first, and then those whose sign is still open."""
        waiting = [cell for cell, name in enumerate(names) if name not in self._seen]
        waiting = waiting or [cell for cell, name in enumerate(names) if name not in self.confirmed]
        count = int(np.clip(_MOST_ROWS * len(names) // rows, 1, _MOST_CELLS))
        chosen = waiting[:: -(-len(waiting) // count) or 1]
        self._seen.update(names[cell] for cell in chosen)
        return chosen

    def _check_levels(self, rows: pl.DataFrame, cell: str) -> None:
        cell_type = self._type_of(cell)
        # Zero is a dead sensor, which is for the quarantine, and no sign of a unit.
        if (voltage_v := _typical(rows["voltage_v"])) and self.wants("voltage"):
            levels.check_voltage(cell, cell_type, voltage_v)
        if self.wants("current"):
            levels.check_current(cell, cell_type, rows["current_a"].to_numpy())
        if (temperature_c := _typical(rows["temperature_c"])) and self.wants("temperature"):
            is_stated = self.plan.mapping.units.temperature or self.plan.columns["temperature"].unit
            levels.check_temperature(temperature_c, bool(is_stated))
        if bms_soc := _typical(rows["bms_soc"]):
            levels.check_bms_soc(bms_soc)

    def _check_power(self, rows: pl.DataFrame) -> None:
        """With no voltage, the SOC must rise while the power is positive."""
        rows = rows.drop_nulls("bms_soc").sort("cell_id", "timestamp")
        votes = pl.col("bms_soc").diff().sign() * pl.col("power_w").sign()
        tally = rows.group_by("cell_id").agg(votes.sum().alias("lead"), cast=votes.abs().sum())
        for cell, lead, cast in tally.filter(pl.col("cast") >= 4 * FEWEST_ROWS).sort("lead").rows():
            if lead < -cast / 2:
                other = "charge" if self.plan.positive_current == "discharge" else "discharge"
                cause = f"the SOC of {cell!r} falls while its power says that it charges"
                raise Proposal(cause, "Set {keys}", f'positive_current = "{other}"')
            if lead > cast / 2:
                self.confirmed.add(cell)
                self.plan.sample.settle("positive_current")

    def _check_log(self, logs: Logs, cell: int) -> None:
        log = logs.one(cell, self._type_of(logs.names[cell]))
        if len(log.time_s) < 2:
            return
        if self.wants("time"):
            timing.check_sampling(log, self.plan.clock.is_undated)
        if self.wants("time") and self.wants("current"):
            timing.check_charge(log)
        verdict = judge_sign(log) if self.wants("sign") else None
        if verdict == "right":
            self.confirmed.add(log.cell)
            self.plan.sample.settle("positive_current")
        elif verdict == "unsigned":
            raise advice.unsigned(log.cell)
        elif verdict == "reversed":
            self._judge_stretches(log.cell)

    def _judge_stretches(self, suspect: str | None) -> None:
        found = self._ledger.reversed_stretches(suspect) if self.wants("sign") else []
        if suspect and suspect not in {own.cell for own in found}:
            found.append(Stretch(suspect, None, None))
        if found:
            right = (self.confirmed | self._ledger.confirmed()) - {own.cell for own in found}
            raise advice.reversed_sign(found, self.plan, others_are_right=bool(right))

    def _type_of(self, cell: str) -> CellType | None:
        return self.settings.cell_types.get(self.settings.type_of(cell) or "")


def _spread(rows: pl.DataFrame) -> pl.DataFrame:
    """Rows from all over a chunk. Random, as a stride could fall in step with interleaved cells."""
    if rows.height <= _LEVEL_ROWS:
        return rows
    return rows[pl.Series((_SHARES * rows.height).astype(np.uint32))]


def _typical(values: pl.Series) -> float | None:
    if values.null_count() == len(values):
        return None
    array = values.to_numpy()
    array = np.sort(array[np.isfinite(array)])
    return float(array[len(array) // 2]) if len(array) >= FEWEST_ROWS else None
