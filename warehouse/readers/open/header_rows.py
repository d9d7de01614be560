"""Finding the headers among the rows of a text file or a sheet."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from fleetgauge.schemas.mapping import Mapping
from fleetgauge.warehouse.readers import limits
from fleetgauge.warehouse.readers.formats.guessing import guess_columns, unrecognised
from fleetgauge.warehouse.readers.formats.headers import distinct, is_unit
from fleetgauge.warehouse.readers.formats.layout import Layout, recognise, recognise_long
from fleetgauge.warehouse.readers.records import NoTelemetry, Refusal

Rows = Sequence[Sequence[str]]

_NUMBER = re.compile(r"\s*[-+]?[.,]?\d[-+\d\s.,:/dEeTZ]*([AP]M|[mk]?[VAW]|°[CF]|%)?$")
# A longer field is a sentence, not a header.
_LONGEST_HEADER = 80
# So many rows of numbers in a row are a table, and no part of a title.
_TABLE_ROWS = 20


@dataclass(frozen=True)
class Header:
    """Where a header stands among some rows. `cells` are its own, and `headers` made distinct."""

    row: int
    first_data_row: int
    cells: tuple[str, ...]
    headers: tuple[str, ...]
    layout: Layout
    unit_row: tuple[str, ...]


def find_header(rows: Rows, mapping: Mapping) -> Header | None:
    """The first of the rows that is a header we can read."""
    # A preamble may have columns of names and values, so a long table is the second choice.
    for lay_out in (recognise, recognise_long):
        for number, row in enumerate(rows):
            limits.enforce("number of columns", len(row), limits.COLUMNS)
            if len(row) < (2 if mapping.signal_in_path else 3) or _is_data(row):
                continue
            cells = tuple(cell.strip() for cell in row)
            headers = distinct(cells, rows[number - 1] if number else ())
            if (layout := lay_out(headers, mapping)) is None:
                continue
            if layout.format.strict:
                _refuse_table_in(rows[:number])
            filled = (at for at in range(number + 1, len(rows)) if "".join(rows[at]).strip())
            if (below := next(filled, 0)) and _holds_units(rows[below], layout):
                units = tuple(cell.strip() for cell in rows[below])
                return Header(number, below + 1, cells, headers, layout, units)
            return Header(number, number + 1, cells, headers, layout, ())
    return None


def may_be_headers(times: pl.Series, header: Header) -> pl.Series:
    """Which rows could be another header, as they hold no time in the column for it."""
    is_nested = header.layout.format.nested and not header.cells[0]
    return ~times.str.contains(r"^\W*\d|\d:\d\d:\d").fill_null(False) & (not is_nested)


def other_header(rows: Rows, header: Header, mapping: Mapping) -> Header | None:
    """The header in the first of these rows, if it is one and differs from the last header."""
    if len(rows[0]) < 3 or _is_data(rows[0]):
        return None
    found = find_header(rows, mapping)
    if found and found.row == 0:
        is_same = found.cells == header.cells and found.unit_row in ((), header.unit_row)
        return None if is_same else found
    if _sounds_like_header(rows[0]) and any(map(_is_data, rows)):
        cause = f"a second header ({', '.join(rows[0][:14])[:200]}) is not recognised"
        raise Refusal(cause, "Split the file there, and give each part a mapping")
    return None


def no_header(rows: Rows, mapping: Mapping) -> Refusal:
    """Why none of the rows serves as a header."""
    rows = [row for row in rows if "".join(row).strip()]
    is_data = [len(row) > 1 and _is_data(row) for row in rows]
    tops = [
        distinct([cell.strip() for cell in row], rows[at - 1] if at else ())
        for at, row in enumerate(rows)
        if len(row) > 1
        and not is_data[at]
        and max(map(len, row)) <= _LONGEST_HEADER
        and (
            all(len(other) == len(row) for other in rows)
            or any(
                is_data[below] and abs(len(rows[below]) - len(row)) <= len(row) // 3
                for below in range(at + 1, min(at + 3, len(rows)))
            )
        )
    ]
    if tops:
        return unrecognised(max(tops, key=lambda row: (len(guess_columns(row)), len(row))), mapping)
    if rows and all(is_data):
        return Refusal("its table has no header", "Add a first line that names the columns")
    return NoTelemetry("it holds no telemetry: no table was found in it", "Leave it out")


def _refuse_table_in(preamble: Rows) -> None:
    """Rows of telemetry must not be passed over as if they were a title."""
    for at, row in enumerate(preamble[:-_TABLE_ROWS]):
        below = preamble[at + 1 : at + 1 + _TABLE_ROWS]
        is_table = all(len(own) == len(row) > 2 and _is_data(own) for own in below)
        if is_table and (_is_data(row) or _sounds_like_header(row)):
            cause = f"the rows from line {at + 1} on stand above its first header that we know"
            raise Refusal(cause, "Split the file at that header, and read each part by itself")


def _sounds_like_header(row: Sequence[str]) -> bool:
    sounds_like = guess_columns(row).keys() & {"timestamp", "current", "voltage"}
    return len(sounds_like) > 1 and not any(map(_NUMBER.match, row))


def _is_data(row: Sequence[str]) -> bool:
    filled = [cell for cell in row if cell.strip()]
    words = [cell for cell in filled if not _NUMBER.match(cell)]
    # A wide table may head its cells' columns with bare numbers.
    is_numeric = 3 * (len(filled) - len(words)) >= len(filled) > 0
    return is_numeric and (len(words) < 2 or len(guess_columns(words)) < 2)


def _holds_units(row: Sequence[str], layout: Layout) -> bool:
    if "signal" in layout.columns:
        return False
    columns = [] if layout.is_long else [layout.columns["current"], layout.level]
    cells = [row[column.index] if column.index < len(row) else "" for column in columns] or row
    return any(map(is_unit, cells)) and not any(map(_NUMBER.match, cells))
