"""What a stage is, and the rule for when its results are stale.

A result is stale when the fingerprint that its stage noted for it is no longer that of the stage's
version, the settings and its inputs. A stage that works on each file, type or cell notes one for
each of those in its `ledger`, and compares them itself. For a stage that covers the whole fleet,
`Fingerprints` does both.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

from fleetgauge.flows.run import VERSION, digest
from fleetgauge.schemas.settings import Settings
from fleetgauge.warehouse.database import Connection

Work = TypeVar("Work")
FLEET = "step_inputs"
"""The ledger of the stages that cover the whole fleet."""


@dataclass(frozen=True)
class Stage(Generic[Work]):
    """`inputs` and `outputs` name tables. A stage with no `ledger` runs every time."""

    name: str
    work: Work
    inputs: Sequence[str]
    outputs: Sequence[str]
    ledger: str | None = None
    version: int = 1


@dataclass
class Fingerprints:
    """Those of one run. A large table is never read for this: its stage's ledger stands for it."""

    connection: Connection
    settings: Settings
    stages: Sequence[Stage[Any]]
    _sums: dict[str, str] = field(default_factory=dict)

    def renew(self, stage: Stage[Any]) -> bool:
        """Whether the stage must run. Call this within its transaction, as it notes that it did."""
        if stage.ledger != FLEET:
            return True
        row, execute = [stage.name, self._of_stage(stage)], self.connection.execute
        if execute(f"FROM {FLEET} WHERE step = ? AND digest = ?", row).fetchall():
            return False
        execute(f"DELETE FROM {FLEET} WHERE step = ?", [stage.name])
        execute(f"INSERT INTO {FLEET} VALUES (?, ?)", row)
        return True

    def _of_stage(self, stage: Stage[Any]) -> str:
        inputs = [self._of_table(name) for name in stage.inputs]
        return digest(VERSION, stage.version, repr(self.settings), inputs)

    def _of_table(self, name: str) -> str:
        writers = [stage for stage in self.stages if name in stage.outputs and stage.ledger]
        if writers and writers[0].ledger == FLEET:
            return self._of_stage(writers[0])
        return "".join(map(self._sum, [str(stage.ledger) for stage in writers] or [name]))

    def _sum(self, table: str) -> str:
        if table not in self._sums:
            query = f"SELECT sum(hash(own)) FROM {table} AS own"
            self._sums[table] = repr(self.connection.sql(query).fetchall())
        return self._sums[table]
