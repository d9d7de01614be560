"""A table of any kind of source, before its values are interpreted."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from fleetgauge.schemas.mapping import Mapping
from fleetgauge.warehouse.readers import limits
from fleetgauge.warehouse.readers.formats.guessing import unrecognised
from fleetgauge.warehouse.readers.formats.layout import Layout, recognise, recognise_long

# A Boolean column that a batch may carry: the line's fields do not line up with the header.
MALFORMED = "malformed"


@dataclass(frozen=True)
class Table:
    """A recognised header and the rows below it.

    `batches(indices)` reads those columns from the start, each named by its index.
    `unit_row` is the line of units under the header, and `preamble` the lines above it.
    `is_sparse` says that a row holds only some of the signals. `cursor` says how far a feed has
    been read once these rows are stored, and `notes` are sentences for the user.
    """

    kind: str
    headers: tuple[str, ...]
    layout: Layout
    batches: Callable[[Sequence[int]], Iterator[pl.DataFrame]]
    unit_row: tuple[str, ...] = ()
    preamble: list[str] = field(default_factory=list)
    delimiter: str | None = None
    is_encoding_guessed: bool = False
    is_sparse: bool = False
    cursor: str | None = None
    notes: tuple[str, ...] = ()


def find_layout(headers: tuple[str, ...], mapping: Mapping) -> Layout | None:
    """The layout of headers that are not in doubt, if they are telemetry's."""
    limits.enforce("number of columns", len(headers), limits.COLUMNS)
    return recognise(headers, mapping) or recognise_long(headers, mapping)


def layout_of(headers: tuple[str, ...], mapping: Mapping) -> Layout:
    """As `find_layout`, but other headers are refused."""
    if (layout := find_layout(headers, mapping)) is None:
        raise unrecognised(headers, mapping)
    return layout


def recognised(table: Table, mapping: Mapping) -> Table:
    """A table whose signals were made columns, with the layout of those."""
    if (layout := recognise(table.headers, mapping)) is None:
        raise unrecognised(table.headers, mapping)
    return replace(table, layout=layout)


def frame_table(kind: str, frame: pl.DataFrame, mapping: Mapping) -> Table:
    """A table that a library has loaded whole."""

    def batches(indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        chosen = frame.select(pl.nth(index).alias(str(index)) for index in indices)
        yield from chosen.iter_slices(limits.CHUNK_ROWS)

    headers = tuple(frame.columns)
    return Table(kind, headers, layout_of(headers, mapping), batches)
