"""Delimited text in any common encoding, streamed in blocks of whole lines."""

import codecs
import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import polars as pl

from fleetgauge.schemas.mapping import Mapping
from fleetgauge.warehouse.readers import limits
from fleetgauge.warehouse.readers.open.header_rows import (
    Header,
    find_header,
    may_be_headers,
    no_header,
    other_header,
)
from fleetgauge.warehouse.readers.open.table import MALFORMED, Table
from fleetgauge.warehouse.readers.records import NoTelemetry, Refusal

_BLOCK_BYTES = 2**24
_HEAD_BYTES = 2**21
# The space stands for any run of blanks, as in a table aligned by hand.
DELIMITERS = ("\t", ";", ",", "|", " ")
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Text that is not UTF-8 is read in this code page. Numbers and dates are the same in all of them.
GUESSED_ENCODING = "cp1252"
# Other scripts read as Western text give runs of accented letters, or symbols.
NOT_WESTERN = r"[^\x00-\x7f]{3}|[^\x00-\x7f\xa0\xb0\xb5\xc0-\xff\u0152-\u017e\u2013]"
# How many lines a quoted remark may run over before its opening quote counts as a stray one.
_QUOTED_LINES = 20
# A column of the fields: the line of its block on which a row begins.
_LINE = "line"

codecs.register_error(
    "fleetgauge-legacy",
    lambda error: (error.object[error.start : error.end].decode("cp1252", "replace"), error.end),  # type: ignore[attr-defined]
)


def text_tables(path: Path, mapping: Mapping) -> Iterator[Table]:
    """The table below whatever preamble the file has, and one more for each change of header.

    A change is found by reading up to it, so each table must be read before the next is asked for.
    """
    encoding = mapping.encoding or detect_encoding(path)
    head = next(read_blocks(path, encoding, _HEAD_BYTES), "")
    lines = head.split("\n", limits.PREAMBLE_LINES + 2)[: limits.PREAMBLE_LINES + 2]
    if len(re.findall(r"[\x01-\x08\x0e-\x19]", head[:4096])) > len(head[:4096]) / 50:
        raise NoTelemetry("it holds no telemetry: it is in no format that is read", "Leave it out")
    delimiter, header = _first_header(lines, mapping)
    section: _Section | None
    section, number = _Section(path, encoding, mapping, delimiter, header, header.first_data_row), 0
    while section:
        limits.enforce("number of different headers", number := number + 1, limits.SECTIONS)
        yield Table(
            f"text, {encoding}, delimited by {section.delimiter!r}",
            section.header.headers,
            section.header.layout,
            section.batches,
            section.header.unit_row,
            lines[: header.row],
            section.delimiter,
            is_encoding_guessed=not mapping.encoding and encoding == GUESSED_ENCODING,
        )
        section = section.following


def _first_header(lines: list[str], mapping: Mapping) -> tuple[str, Header]:
    grids, found = [], None
    for delimiter in (mapping.delimiter,) if mapping.delimiter else DELIMITERS:
        if delimiter != " " and not any(delimiter in line for line in lines):
            continue
        if delimiter == " " and not found:
            _refuse_quoted_lines(lines)
        rows = [split_line(line, delimiter) for line in lines]
        if header := find_header(rows, mapping):
            # A header further up, with another delimiter, comes first.
            found, lines = (delimiter, header), lines[: header.row]
        elif delimiter != " ":
            grids.append(rows)
    if found:
        return found
    # Decimal commas split the data as well as the true delimiter does, but not the header.
    refusals = [no_header(rows, mapping) for rows in grids or [[]]]
    raise max(refusals, key=lambda refusal: (bool(refusal.keys), type(refusal) is not NoTelemetry))


def _refuse_quoted_lines(lines: list[str]) -> None:
    """Split at their blanks, such lines could pass for a table with its columns shifted."""
    last = [line for line in lines if line.strip()][-5:]
    if last and all(re.match(r'"(?:[^"\t;,]*[\t;,]){2}[^"]*\d', line) for line in last):
        cause = "each of its lines is in quotes as one field, as a spreadsheet saves unsplit text"
        raise Refusal(cause, "Use the original export, or split the text into columns")


def detect_encoding(path: Path) -> str:
    """What the file's first bytes say that its encoding is."""
    with path.open("rb") as file:
        head = file.read(2**16)
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > 0.4 * len(head) > 10 * head[1 - offset :: 2].count(0):
            return encoding
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(head)
    invalid = text.count("\N{REPLACEMENT CHARACTER}")
    invalid -= head.count("\N{REPLACEMENT CHARACTER}".encode())
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return GUESSED_ENCODING if 2 * invalid > beyond_ascii else "utf-8"


def read_blocks(path: Path, encoding: str, size: int) -> Iterator[str]:
    """The text in blocks of whole lines. Only the last may lack its line end."""
    errors = "fleetgauge-legacy" if encoding.startswith("utf-8") else "replace"
    with path.open(encoding=encoding, errors=errors) as file:
        while block := file.read(size):
            block += file.readline(limits.LINE_BYTES + 1)
            for _ in range(_QUOTED_LINES):
                if '"' not in block or block.count('"') % 2 == 0:
                    break
                block += file.readline(limits.LINE_BYTES + 1)
            _enforce_line_length(block)
            # A NUL is a logger's padding. Inside a number it must spoil it, not join its halves.
            yield re.sub("\0+", " ", block) if "\0" in block else block


def _enforce_line_length(block: str) -> None:
    start = 0
    while len(block) - start > limits.LINE_BYTES:
        end = block.rfind("\n", start, start + limits.LINE_BYTES + 1)
        if end < 0:
            limits.enforce("longest line, in characters,", len(block) - start, limits.LINE_BYTES)
        start = end + 1


def split_line(line: str, delimiter: str) -> list[str]:
    """The fields of one line."""
    if delimiter == " ":
        return line.split()
    if '"' not in line:
        return line.split(delimiter) if line else []
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return line.split(delimiter)


@dataclass
class _Section:
    """The lines under one header. A later section begins with its header's own line."""

    path: Path
    encoding: str
    mapping: Mapping
    delimiter: str
    header: Header
    first_line: int
    following: "_Section | None" = None

    def batches(self, indices: Sequence[int]) -> Iterator[pl.DataFrame]:
        header, delimiter, width = self.header, self.delimiter, len(self.header.headers)
        next_line = 0
        for block in read_blocks(self.path, self.encoding, _BLOCK_BYTES):
            line, next_line = next_line, next_line + block.count("\n")
            if (skipped := self.first_line - line) > 0:
                block, line = "".join(block.split("\n", skipped)[skipped:]), self.first_line
            if not (block := block.rstrip("\x1a")):
                continue
            fields = _fields(block, delimiter, width, [*indices, header.layout.clock.index])
            surplus = pl.col(str(width)).str.strip_chars().fill_null("") != ""
            if header.layout.format.nested and not header.headers[0]:
                surplus = pl.lit(False)
            if _ends_mid_line(block, delimiter):
                surplus |= pl.int_range(pl.len()) == pl.len() - 1
            fields = fields.with_columns(surplus.alias(MALFORMED))
            suspects = fields[_LINE].filter(may_be_headers(fields[header.layout.clock.key], header))
            if following := self._find_following(block, line, suspects):
                self.following = following
                fields = fields.filter(pl.col(_LINE) < following.first_line - line)
            yield fields.select(*map(str, indices), MALFORMED)
            if following:
                return

    def _find_following(self, block: str, line: int, suspects: pl.Series) -> "_Section | None":
        lines = block.split("\n") if len(suspects) else []
        delimiters = (self.mapping.delimiter,) if self.mapping.delimiter else DELIMITERS[:-1]
        for at in suspects:
            if line + at == self.first_line or not re.search(r"[^\W\d]", lines[at]):
                continue
            for delimiter in dict.fromkeys((self.delimiter, *delimiters)):
                rows = [split_line(text, delimiter) for text in lines[at : at + 3]]
                if header := other_header(rows, self.header, self.mapping):
                    first = line + at
                    return _Section(
                        self.path, self.encoding, self.mapping, delimiter, header, first
                    )
        return None


def _fields(block: str, delimiter: str, width: int, indices: Sequence[int]) -> pl.DataFrame:
    """The wanted fields of each line, and the one past the header's last."""
    wanted = sorted({*indices, width})
    if delimiter != " " and f'{delimiter} "' not in block:
        try:
            fields = pl.read_csv(
                block.encode(errors="replace"),
                has_header=False,
                separator=delimiter,
                schema={str(index): pl.String for index in range(width + 1)},
                columns=wanted,
                truncate_ragged_lines=True,
                missing_columns="insert",
                extra_columns="ignore",
            )
            if fields.height == block.count("\n") + (not block.endswith("\n")):
                return fields.with_row_index(_LINE)
        except pl.exceptions.PolarsError:
            pass
    # Quotes that span lines or never close: go line by line, so that they swallow no rows.
    rows = [
        [number, *(row[index] if index < len(row) else None for index in wanted)]
        for number, row in records(block.removesuffix("\n").split("\n"), delimiter, width)
    ]
    schema = [(_LINE, pl.UInt32), *((str(index), pl.String) for index in wanted)]
    return pl.DataFrame(rows, schema, orient="row")


def records(lines: list[str], delimiter: str, width: int) -> Iterator[tuple[int, list[str]]]:
    """Each record with the line that it begins on. A quoted field may run over a few lines."""
    numbered = enumerate(lines)
    for number, line in numbered:
        if line.count('"') % 2:
            following = lines[number + 1 : number + _QUOTED_LINES]
            span = next((at + 1 for at, text in enumerate(following) if text.count('"') % 2), 0)
            swallows_rows = any(
                text.count(delimiter) >= width - 1 for text in following[:span][:-1]
            )
            joined = split_line(" ".join([line, *following[:span]]), delimiter)
            if span and len(joined) == width and not swallows_rows:
                list(islice(numbered, span))
                yield number, joined
                continue
        yield number, split_line(line, delimiter)


def _ends_mid_line(block: str, delimiter: str) -> bool:
    """Whether the last line lacks its end and looks cut short beside the lines before it."""
    if block.endswith("\n"):
        return False
    *before, last = (split_line(line, delimiter) for line in block.rsplit("\n", 21)[-21:])
    before = [row for row in before if row]
    if not before or not last:
        return False
    if len(last) < min(map(len, before)):
        return True
    # Where every line ends in the same number of decimals, fewer mean that digits were lost.
    decimals = [len(re.split("[.,]", row[-1].strip() + ".")[1]) for row in (*before, last)]
    return len(before) >= 10 and len(set(decimals[:-1])) == 1 and decimals[-1] < decimals[0]
