"""What reading a source file gives."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from types import ModuleType

import polars as pl

from fleetgauge.errors import FleetgaugeError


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
    hold nulls, and any of the schema's `EXTRAS` that the file has. They come in the
    file's order and may repeat. `quarantined` holds the other rows as
    text, with a `reason` column. `notes` are sentences for the user about what was
    assumed. `undated` says that the file gives no date, so its rows start on 1970-01-01.
    `cell` is set if the file is one cell's, which spares a scan of the ids. `cursor` says how far
    a feed has been read, and is on its last chunk. `outside_limits` repeats, with their types, the
    quarantined rows that a change of the cell type's voltages would let in.
    """

    rows: pl.DataFrame
    quarantined: pl.DataFrame | None = None
    counts: list[QualityCount] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    undated: bool = False
    cell: str | None = None
    cursor: str | None = None
    outside_limits: pl.DataFrame | None = None


class SourceError(FleetgaugeError):
    """A file cannot be read safely."""

    def __init__(self, source: str, cause: str, fix: str) -> None:
        super().__init__(source, cause, fix)
        self.source, self.cause, self.fix = source, cause, fix

    def __str__(self) -> str:
        return f"{self.source}: {self.cause}. {self.fix}."


class NotTelemetryError(SourceError):
    """A file is sound but holds something else, such as notes or an impedance spectrum."""


class Refusal(Exception):
    """Why a file is not read, raised by code that need not know the file's name.

    `keys` are the lines of a mapping that would settle the matter.
    """

    def __init__(self, cause: str, fix: str = "", *keys: str) -> None:
        super().__init__(cause)
        self.cause, self.keys = cause, keys
        self.fix = fix.replace("{keys}", f"{', '.join(keys)} in a mapping in fleet.toml")

    def of(self, source: str) -> SourceError:
        """The error that the user sees."""
        return SourceError(source, self.cause, self.fix)


class Proposal(Refusal):
    """A refusal whose keys follow from the data, so that `inspect --write` may set them.

    The keys of any other refusal are examples: only the user knows the answer.
    """


class NoTelemetry(Refusal):
    """A refusal of a sound file that holds something else."""

    def of(self, source: str) -> SourceError:
        return NotTelemetryError(source, self.cause, self.fix)


def damaged(kind: str, error: BaseException) -> Refusal:
    """The refusal of a file that its format's library cannot open."""
    detail = (str(error).strip() or type(error).__name__).splitlines()[0][:160]
    return Refusal(f"this {kind} is damaged or cut short ({detail})", "Copy or export it again")


def require(module: str, extra: str, what: str) -> ModuleType:
    """The library of an optional extra, or a refusal that names the extra."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise Refusal(
            f"{what} needs the library {module.partition('.')[0]}",
            f"Install fleetgauge's {extra} extra: pip install '.[{extra}]' in its folder",
        ) from None


@contextmanager
def library_errors(kind: str) -> Iterator[None]:
    """Call the file damaged whatever its library raises: each has errors of a dozen kinds."""
    try:
        yield
    except (Refusal, MemoryError, PermissionError):
        raise
    except Exception as error:
        raise damaged(kind, error) from None
