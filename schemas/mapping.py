"""The `[mappings.NAME]` tables of `fleet.toml`: how to read files that are not in our schema."""

import codecs
import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import (
    BeforeValidator,
    Field,
    PositiveFloat,
    ValidationInfo,
    field_validator,
    model_validator,
)

from fleetgauge.schemas.strict import StrictModel


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


Globs = Annotated[tuple[str, ...], BeforeValidator(_listed)]
Codes = Annotated[tuple[float | str, ...], BeforeValidator(_listed)]
Check = Literal["sign", "current", "voltage", "temperature", "time", "cells", "losses"]

# What a mapping may set if it holds only for some cells or a span of time.
_SCOPE = ("cells", "since", "until")
_CORRECTIONS = ("positive_current", "units", "time_zone", "time_shift_s")


class Columns(StrictModel):
    """The file's own header for each quantity."""

    cell_id: str | None = None
    cell_prefix: str | None = None
    timestamp: str | None = None
    date: str | None = None
    elapsed: str | None = None
    current: str | None = None
    power: str | None = None
    discharge: str | None = None
    voltage: str | None = None
    temperature: str | None = None
    bms_soc: str | None = None
    min_cell_voltage: str | None = None
    max_cell_voltage: str | None = None
    min_temperature: str | None = None
    max_temperature: str | None = None
    odometer: str | None = None
    state: str | None = None
    signal: str | None = None
    value: str | None = None


class Units(StrictModel):
    """Each quantity's unit, or the factor that makes it s, A, W, V, °C, km or a fraction."""

    timestamp: Literal["s", "ms", "us", "ns", "excel", "matlab"] | None = None
    elapsed: Literal["s", "ms", "us", "min", "h", "d"] | PositiveFloat | None = None
    current: Literal["A", "mA", "uA", "kA"] | PositiveFloat | None = None
    power: Literal["W", "mW", "kW"] | PositiveFloat | None = None
    voltage: Literal["V", "mV", "uV", "kV"] | PositiveFloat | None = None
    temperature: Literal["C", "K", "F"] | PositiveFloat | None = None
    bms_soc: Literal["fraction", "%"] | PositiveFloat | None = None
    cell_voltage: Literal["V", "mV"] | PositiveFloat | None = None
    odometer: Literal["km", "m", "mi"] | PositiveFloat | None = None


class Missing(StrictModel):
    """Values that stand for "no reading", as the file writes them."""

    all: Codes = ()
    current: Codes = ()
    voltage: Codes = ()
    temperature: Codes = ()
    bms_soc: Codes = ()
    cell_voltage: Codes = ()
    odometer: Codes = ()


class States(StrictModel):
    """What the state column says while the cell charges and discharges."""

    charge: Codes = ()
    discharge: Codes = ()


class Mapping(StrictModel):
    """How to read one family of files. Whatever is left out is recognised from the content."""

    files: Globs = ("*",)
    cells: Globs = ()
    since: datetime | None = None
    until: datetime | None = None

    format: str | None = None
    columns: Columns = Columns()
    units: Units = Units()
    missing: Missing = Missing()
    positive_current: Literal["charge", "discharge"] | None = None
    states: States = States()
    current_wraps_at: PositiveFloat | None = None
    current_overflows_at: PositiveFloat | None = None
    signal_in_path: str | None = Field(default=None, min_length=1)
    same_signals: tuple[tuple[str, ...], ...] = ()
    ignore_columns: Globs = ()
    hold_s: float | None = Field(default=None, ge=0, le=7 * 86_400)

    cell_id: str | None = Field(default=None, min_length=1)
    cell_id_pattern: str | None = None
    cell_in_signal: str | None = None
    cell_voltages: Globs = ()
    exclude_cells: Globs = ()

    time_format: str | None = None
    time_zone: str | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    year: int | None = Field(default=None, ge=1970, lt=2100)
    start: datetime | None = None
    time_shift_s: float = Field(default=0.0, ge=-4e9, le=4e9)
    spread_repeated_times: bool = False

    encoding: str | None = None
    delimiter: str | None = Field(default=None, pattern=r"^[\t -!#-~]$")
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    dbc: Globs = ()
    skip_checks: Annotated[tuple[Check, ...], BeforeValidator(_listed)] = ()

    @field_validator("missing", mode="before")
    @classmethod
    def _a_list_serves_all_columns(cls, value: Any) -> Any:
        return value if isinstance(value, dict | Missing) else {"all": value}

    @field_validator("since", "until")
    @classmethod
    def _is_utc_unless_stated(cls, moment: datetime | None) -> datetime | None:
        return moment and moment.replace(tzinfo=moment.tzinfo or UTC).astimezone(UTC)

    @field_validator("time_zone")
    @classmethod
    def _zone_exists(cls, name: str | None) -> str | None:
        if name is not None:
            parse_zone(name)
        return name

    @field_validator("encoding")
    @classmethod
    def _encoding_exists(cls, name: str | None) -> str | None:
        try:
            return name and "".encode(name).decode(name) + codecs.lookup(name).name
        except LookupError:
            raise ValueError(f"{name!r} is no encoding; try 'cp1252' or 'gbk'") from None

    @field_validator("cell_id_pattern", "cell_in_signal", "signal_in_path")
    @classmethod
    def _is_a_pattern(cls, pattern: str | None, key: ValidationInfo) -> str | None:
        try:
            groups = 1 if pattern is None else re.compile(pattern).groups
        except re.error as error:
            raise ValueError(f"not a regular expression: {error}") from None
        if groups != 1 and key.field_name != "signal_in_path":
            raise ValueError("put exactly one (group) around the cell's name")
        return pattern

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if sum(map(bool, (self.cell_id, self.cell_id_pattern, self.columns.cell_id))) > 1:
            raise ValueError("give only one of cell_id, cell_id_pattern and columns.cell_id")
        if self.cell_voltages and self.columns.voltage:
            raise ValueError("give either cell_voltages or columns.voltage")
        if self.start and self.columns.timestamp:
            raise ValueError("start belongs with columns.elapsed, not with columns.timestamp")
        if self.time_format and not re.search("%[YyFDs+c]", self.time_format) and not self.year:
            raise ValueError("time_format holds no year, so add year = 2024 or whichever it is")
        if self.columns.current and self.columns.power:
            raise ValueError("give either columns.current or columns.power")
        if self.since and self.until and self.since >= self.until:
            raise ValueError("since must be before until")
        others = self.model_dump(exclude_defaults=True).keys() - {"files", *_SCOPE, *_CORRECTIONS}
        others |= {f"units.{key}" for key in ("timestamp", "elapsed") if getattr(self.units, key)}
        if self.is_correction and others:
            raise ValueError(
                f"{min(others)} holds for a whole file, so put it in a mapping without cells, "
                "since and until; both mappings then apply"
            )
        return self

    @property
    def is_correction(self) -> bool:
        """Whether it holds only for some cells or a span of time, on top of the file's mapping."""
        return any(getattr(self, key) for key in _SCOPE)

    def pack_of(self, cell_id: str) -> str | None:
        """If this is the id of a cell of a wide table: its pack, or "" if the table names none."""
        starts = [0, *(found.end() for found in re.finditer("-", cell_id))]
        is_named = self.cell_id or self.cell_id_pattern or self.columns.cell_id
        for glob in self.cell_voltages:
            stem = re.sub(r"(?i)\s*(\(.*|\[m?v\]|/\s*m?v)$|\s+\*$", "", glob).lower()
            for start in reversed(starts[1:] if is_named else starts):
                pack = cell_id[: max(start - 1, 0)]
                if fnmatchcase(cell_id[start:].lower(), stem) and self.cell_id in (None, pack):
                    return pack
        return None

    def signal_of(self, path: str) -> slice | None:
        """Where the path names its signal: in the file's name, unless the pattern has a slash."""
        path, pattern = path.replace("\\", "/"), self.signal_in_path or "(?!)"
        start = 0 if "/" in pattern else path.rfind("/") + 1
        found = [own for own in re.finditer(pattern, path[start:]) if own[0]]
        return slice(start + found[-1].start(), start + found[-1].end()) if found else None

    def matches(self, path: str) -> bool:
        """Whether a glob of `files` matches the path's end, starting at any folder."""
        path = "/" + path.replace("\\", "/")
        return any(fnmatchcase(path, f"*/{glob.removeprefix('./')}") for glob in self.files)


def parse_zone(name: str) -> tzinfo:
    """A zone from its IANA name, or from a fixed offset such as `+08:00`."""
    if offset := re.fullmatch(r"([+-])([01]\d):([0-5]\d)", name):
        sign, hours, minutes = offset.groups()
        return timezone(int(f"{sign}1") * timedelta(hours=int(hours), minutes=int(minutes)))
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{name!r} is no time zone; write 'Europe/Oslo' or '+01:00'") from None
