"""What a run did, in numbers and in a few lines of text."""

from dataclasses import dataclass, field
from typing import Literal

from fleetgauge.masking import masked

SHOWN_FAILURES = 10


@dataclass(frozen=True)
class Failure:
    """A file, cell or cell type that a run had to leave out."""

    message: str
    source: str | None = None
    cell_id: str | None = None
    cell_type: str | None = None
    method: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "message", masked(self.message))
        object.__setattr__(self, "source", self.source and masked(self.source))

    def __str__(self) -> str:
        if self.cell_id is not None:
            return f"cell {self.cell_id}: {self.message}"
        if self.cell_type is not None:
            return f"cell type {self.cell_type}: {self.message}"
        return self.message


@dataclass
class RunSummary:
    """The outcome of one run. The counts, and the seconds of each stage, are columns of `runs`."""

    run_id: str
    flow: str
    method: str | None = None
    files_read: int = 0
    files_unchanged: int = 0
    files_skipped: int = 0
    rows_ingested: int = 0
    rows_duplicate: int = 0
    rows_quarantined: int = 0
    models_learnt: int = 0
    cells_estimated: int = 0
    cells_unchanged: int = 0
    days_estimated: int = 0
    rows_estimated: int = 0
    duration_s: float = 0.0
    failures: list[Failure] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    stage_s: dict[str, float] = field(default_factory=dict)

    @property
    def files_failed(self) -> int:
        return sum(failure.source is not None for failure in self.failures)

    @property
    def cells_failed(self) -> int:
        return sum(failure.cell_id is not None for failure in self.failures)

    @property
    def status(self) -> Literal["done", "partial", "failed"]:
        """`partial` if some things failed, and `failed` if nothing succeeded."""
        if not self.failures:
            return "done"
        succeeded = self.files_read + self.files_unchanged + self.models_learnt
        if self.flow == "refresh":
            succeeded = self.cells_estimated + self.cells_unchanged
        return "partial" if succeeded or self.flow == "repair" else "failed"

    def lines(self) -> list[str]:
        """What was done."""
        lines = []
        if self.flow == "ingest" or self.files_read or self.files_failed:
            files = _others(
                unchanged=self.files_unchanged, skipped=self.files_skipped, failed=self.files_failed
            )
            rows = _others(duplicate=self.rows_duplicate, quarantined=self.rows_quarantined)
            lines.append(
                f"Read {counted(self.files_read, 'file')}{files}; "
                f"kept {counted(self.rows_ingested, 'row')}{rows}."
            )
        if self.flow == "refresh":
            cells = _others(unchanged=self.cells_unchanged, failed=self.cells_failed)
            work = f"{counted(self.days_estimated, 'day')}, {counted(self.rows_estimated, 'row')}"
            lines.append(
                f"Estimated {counted(self.cells_estimated, 'cell')} with {self.method}{cells}"
                + (f": {work}." if self.days_estimated else ".")
            )
        outcome = {"done": "done", "partial": "done with failures", "failed": "failed"}[self.status]
        return [*lines, *self.notes, f"{self.flow} {outcome} in {self.duration_s:.1f} s."]

    def problem_lines(self) -> list[str]:
        """What failed, cut short where much did."""
        lines = [f"Failed: {failure}" for failure in self.failures[:SHOWN_FAILURES]]
        if (more := len(self.failures) - SHOWN_FAILURES) > 0:
            query = f"SELECT * FROM failures WHERE run_id = '{self.run_id}'"
            lines.append(f'... and {more:,} more: fleetgauge sql "{query}"')
        return lines

    def __str__(self) -> str:
        return "\n".join(self.lines() + self.problem_lines())


@dataclass
class CheckReport:
    """What `check` found. Each of the `problems` names a file and the way to mend it."""

    files: int = 0
    rows_read: int = 0
    rows_kept: int = 0
    problems: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        if self.problems:
            return "\n".join([*self.problems, f"Found {counted(len(self.problems), 'problem')}."])
        rows = f"{counted(self.rows_kept, 'row')} kept"
        if self.rows_read:
            others = f"{self.rows_read - self.rows_kept:,} set aside or dropped"
            rows = f"{counted(self.rows_read, 'row')} read = {self.rows_kept:,} kept + {others}"
        return f"The warehouse and the lake's {counted(self.files, 'file')} are sound: {rows}."


def counted(count: int, noun: str) -> str:
    """Such as '1 cell' or '1,200 cells'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _others(**counts: int) -> str:
    parts = [f"{count:,} {name}" for name, count in counts.items() if count]
    return f" ({', '.join(parts)})" if parts else ""
