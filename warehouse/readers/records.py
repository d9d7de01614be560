"""What reading a source file gives."""

from dataclasses import dataclass, field

import polars as pl


@dataclass(frozen=True)
class QualityCount:
    """How many of a cell's rows met one rule, and what was done with them."""

    cell_id: str | None
    rule: str
    action: str
    row_count: int


@dataclass(frozen=True)
class Chunk:
    """A part of one source file that fits in memory.

    `rows` passed the telemetry schema: cell_id (String), timestamp (Datetime us, UTC) and the
    Float64 columns current_a, voltage_v, temperature_c and bms_soc, of which the last two may
    hold nulls. They come in the file's order and may repeat. `quarantined` holds the other
    rows as text, with a `reason` column.
    """

    rows: pl.DataFrame
    quarantined: pl.DataFrame | None = None
    counts: list[QualityCount] = field(default_factory=list)


class SourceError(Exception):
    """A file cannot be read safely."""

    def __init__(self, source: str, cause: str, fix: str) -> None:
        super().__init__(source, cause, fix)
        self.source, self.cause, self.fix = source, cause, fix

    def __str__(self) -> str:
        return f"{self.source}: {self.cause}. {self.fix}."


class NotTelemetryError(SourceError):
    """A file is sound but holds something else, such as notes or an impedance spectrum."""
