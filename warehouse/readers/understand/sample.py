"""A first look at a table, from which the way to read it is worked out."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import polars as pl

from fleetgauge.schemas.mapping import Mapping
from fleetgauge.warehouse.readers.open.table import Table


@dataclass(frozen=True)
class Doubt:
    """Something that had to be assumed, and the line of a mapping that would settle it."""

    sentence: str
    key: str

    @property
    def note(self) -> str:
        """The doubt as the user reads it."""
        return f"{self.sentence}. A mapping can state it, as in {self.key}."


class Sample:
    """A table's first batch, kept so that it is read only once, and a way to the rest."""

    def __init__(self, table: Table, mapping: Mapping, indices: list[int]) -> None:
        self.table, self.mapping, self._indices = table, mapping, indices
        self.doubts: list[Doubt] = []
        self.notes: list[str] = []
        self._rest = table.batches(indices)
        if (first := next(self._rest, None)) is None:
            first = pl.DataFrame(schema={str(index): pl.String for index in indices})
        self.first = first

    def doubt(self, sentence: str, key: str) -> None:
        """Note an assumption for the user."""
        if Doubt(sentence, key) not in self.doubts:
            self.doubts.append(Doubt(sentence, key))

    def doubt_notes(self) -> list[str]:
        """The doubts as the user reads them. All about units make one note, to leave room."""
        units = [doubt for doubt in self.doubts if doubt.key.startswith("units.")]
        if len(units) < 2:
            return [doubt.note for doubt in self.doubts]
        keys = ", ".join(dict.fromkeys(doubt.key for doubt in units))
        joined = Doubt(". ".join(doubt.sentence for doubt in units), keys)
        return [doubt.note for doubt in (joined, *self.doubts) if doubt not in units]

    def settle(self, key: str) -> None:
        """Withdraw a doubt that the data has answered."""
        self.doubts = [doubt for doubt in self.doubts if not doubt.key.startswith(key)]

    def batches(self) -> Iterator[pl.DataFrame]:
        """Every batch, for the few questions that the first may leave open."""
        yield self.first
        yield from islice(self.table.batches(self._indices), 1, None)

    def consume(self) -> Iterator[pl.DataFrame]:
        """Every batch, once."""
        yield self.first
        yield from self._rest
