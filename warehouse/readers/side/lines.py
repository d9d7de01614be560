"""The small tables that `fleet.toml` names beside the telemetry, such as capacity tests.

Their text, numbers and dates are read by the same code as telemetry's. A line that cannot be used
is set aside and named, and the other lines count.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path

import polars as pl

from fleetgauge.schemas.mapping import Mapping, parse_zone
from fleetgauge.schemas.settings import Settings
from fleetgauge.warehouse.readers import limits
from fleetgauge.warehouse.readers.formats.headers import quoted, squash
from fleetgauge.warehouse.readers.open import text
from fleetgauge.warehouse.readers.records import Refusal, SourceError
from fleetgauge.warehouse.readers.values import dates
from fleetgauge.warehouse.readers.values.numbers import decimal_mark, parse_numbers

_SHOWN_LINES = 10


@dataclass
class SideFile:
    """A table's lines by their numbers, each with its filled values by column.

    `rejected` has the cause and the values of each line that was set aside.
    """

    path: Path
    mapping: Mapping
    delimiter: str
    columns: list[str]
    is_encoding_guessed: bool
    lines: dict[int, dict[str, str]] = field(default_factory=dict)
    rejected: dict[int, tuple[str, dict[str, str]]] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)

    def set_aside(self, number: int, cause: str) -> None:
        """Take a line out. Its first cause is the one that is named."""
        if number in self.lines:
            self.rejected[number] = cause, self.lines.pop(number)

    def notes(self) -> list[str]:
        """A sentence for each line that was set aside, and for whatever else is in doubt."""
        notes = [
            f"{self.path}, line {number}: {cause}. The line is set aside."
            for number, (cause, _) in sorted(self.rejected.items())
        ]
        if rest := sorted(self.rejected)[_SHOWN_LINES:]:
            numbers = ", ".join(map(str, rest[:100])) + ", ..." * (len(rest) > 100)
            notes[_SHOWN_LINES:] = [f"{self.path}: {len(rest):,} more are set aside: {numbers}."]
        return notes + [f"{self.path}{remark}." for remark in self.remarks]

    def require(self, names: Sequence[str]) -> None:
        """Set aside the lines that leave one of these columns empty."""
        for number, line in list(self.lines.items()):
            for name in (name for name in names if name not in line):
                self.set_aside(number, f"{name} is empty; fill it in or remove the line")

    def check_code_page(self, names: Sequence[str]) -> None:
        """Set aside the lines in which these columns are garbled by the guessed code page."""
        values = [
            (number, line[name])
            for number, line in self.lines.items()
            for name in names
            if self.is_encoding_guessed and not line.get(name, "").isascii()
        ]
        is_garbled = any(re.search(text.NOT_WESTERN, value) for _, value in values)
        for number, value in values if is_garbled else values[:1]:
            cause = f"the file is not UTF-8, and in the Western code page a value reads {value!r}"
            fix = "save it as UTF-8, or " + self._setting('encoding = "cp1251"')
            if is_garbled:
                self.set_aside(number, f"{cause}; {fix}")
            else:
                self.remarks.append(f", line {number}: {cause}. If that is wrong, {fix}")

    def numbers(self, names: Sequence[str]) -> dict[int, dict[str, float]]:
        """Each line's numbers in these columns. A line with anything else there is set aside."""
        order, columns = list(self.lines), {name: self._column(name) for name in names}
        try:
            decimal = self.mapping.decimal or decimal_mark(columns.values(), self.delimiter)
        except Refusal:  # A measured value such as 4,900 has decimals. The callers check its range.
            decimal = ","
        found: dict[int, dict[str, float]] = {number: {} for number in order}
        for name, texts in columns.items():
            values = parse_numbers(texts, decimal)
            for number, own, value, is_finite in zip(
                order, texts, values, values.is_finite(), strict=True
            ):
                if is_finite:
                    found[number][name] = value
                elif own is not None:
                    self.set_aside(number, f"{name} is {own!r}; write a plain number")
        return {number: found[number] for number in self.lines}

    def moments(self, name: str) -> dict[int, datetime | str]:
        """Each filled value of a column as a time with its zone, or else why it is none."""
        texts = self._column(name).drop_nulls()
        order = self.mapping.date_order
        readings = list(dates.possible_orders(texts).values()) if len(texts) and not order else []
        spelt = dates.parse_dates(texts, order) if len(texts) else None
        zone = parse_zone(self.mapping.time_zone) if self.mapping.time_zone else UTC
        found: dict[int, datetime | str] = {}
        for row, number in enumerate(own for own, line in self.lines.items() if name in line):
            assert spelt is not None
            value, (moment, is_utc) = texts[row], spelt.row(row)
            choices = {reading[row] for reading in readings} - {None} or {moment or _other(value)}
            if len(choices) > 1:
                fix = "write it as 2024-03-31, or " + self._setting('date_order = "dmy"')
                found[number] = f"day and month could be either way round in {value!r}; {fix}"
            elif (moment := choices.pop()) is None:
                found[number] = (
                    f"{value!r} is not a date; write it as 2024-03-31 or 2024-03-31T18:30"
                )
            else:
                found[number] = moment.replace(tzinfo=moment.tzinfo or (UTC if is_utc else zone))
        return found

    def _column(self, name: str) -> pl.Series:
        return pl.Series([line.get(name) for line in self.lines.values()], dtype=pl.String)

    def _setting(self, key: str) -> str:
        return f"give it a mapping in fleet.toml, such as files = [{quoted(self.path.name)}], {key}"


def _other(value: str) -> datetime | None:
    """A spreadsheet's serial date, or one of the rarer forms of ISO 8601."""
    if re.fullmatch(r"\d{5}([.,]\d+)?", value):
        return dates.parse_counts(pl.Series([float(value.replace(",", "."))]), "excel")["moment"][0]
    with suppress(ValueError):
        return datetime.fromisoformat(value)
    return None


def mapping_for(path: Path, settings: Settings) -> Mapping:
    """The mapping that names the file. One with a glob is meant for telemetry."""
    named = (
        own
        for own in settings.mappings.values()
        if own.matches(str(path)) and path.name in {Path(name).name for name in own.files}
    )
    return next(named, Mapping())


def read_side_file(
    path: Path, key: str, mapping: Mapping, required: Sequence[str], optional: Sequence[str] = ()
) -> SideFile:
    """The file that the setting `key` names. Our columns are found in any case and spacing."""
    fix = f"Correct the file, or {key} in fleet.toml; its path is relative to fleet.toml"
    try:
        encoding = mapping.encoding or text.detect_encoding(path)
        lines = "".join(text.read_blocks(path, encoding, 2**22)).rstrip("\x1a").split("\n")
    except (OSError, UnicodeError) as error:
        cause = f"it cannot be read ({getattr(error, 'strerror', None) or error})"
        raise SourceError(str(path), cause, fix) from None
    except Refusal as refusal:
        raise refusal.of(str(path)) from None
    ours = {squash(name): name for name in (*required, *optional)}
    headers = [
        (top, delimiter, names)
        for delimiter in ((mapping.delimiter,) if mapping.delimiter else text.DELIMITERS[:-1])
        for top, line in enumerate(lines[: limits.PREAMBLE_LINES])
        if (cells := [cell.strip() for cell in text.split_line(line, delimiter)])
        and set(required) <= set(names := [ours.get(squash(cell), cell) for cell in cells])
    ]
    if not headers:
        cause = f"it has no header line with the columns {', '.join(required)}"
        raise SourceError(str(path), cause, fix)
    top, delimiter, names = max(headers, key=lambda header: sum(map(bool, header[2])))
    if twice := [name for name in ours.values() if names.count(name) > 1]:
        raise SourceError(str(path), f"its header names {twice[0]} twice", "Remove one column")
    is_guessed = not mapping.encoding and encoding == text.GUESSED_ENCODING
    file = SideFile(path, mapping, delimiter, list(filter(None, names)), is_guessed)
    for at, row in text.records(lines[top + 1 :], delimiter, len(names)):
        cells, number = [cell.strip() for cell in row], top + at + 2
        if not any(cells) or [ours.get(squash(cell), cell) for cell in cells] == names:
            continue
        file.lines[number] = {n: cell for n, cell in zip(names, cells, strict=False) if n and cell}
        if any(cells[len(names) :]):
            file.set_aside(number, "it has more values than the header; quote any with a comma")
    file.require(required)
    return file
