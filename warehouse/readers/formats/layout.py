"""Which format a row of headers belongs to, and which column holds what."""

from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import lru_cache

from fleetgauge.schemas.mapping import Mapping
from fleetgauge.warehouse.readers.formats.format import FORMATS, LONG, PLAIN, Format
from fleetgauge.warehouse.readers.formats.guessing import (
    BATTERY,
    guess_columns,
    guess_extras,
    guess_soc,
    guess_two_ways,
)
from fleetgauge.warehouse.readers.formats.headers import (
    index_of,
    quoted,
    spelling_of,
    squash,
    unit_in,
    unqualified,
)
from fleetgauge.warehouse.readers.records import Refusal

CLOCKS = ("timestamp", "date", "elapsed")
_OWN_HEADERS = ("cell_id", "current_a", "power_w", "voltage_v", "temperature_c", "bms_soc")


@dataclass(frozen=True)
class Column:
    """A column of the file, with the unit that its header states."""

    index: int
    header: str
    unit: str | None = None

    @property
    def key(self) -> str:
        """Its name in a batch, where headers may repeat or be blank."""
        return str(self.index)


@dataclass(frozen=True)
class Layout:
    """A recognised header. `cell_voltages` is filled in a wide table, in place of `voltage`.

    `is_power` says that the column for the current holds power, to be divided by the voltage.
    With a column for `discharge`, the one for the current holds only the charge.
    """

    format: Format
    columns: dict[str, Column]
    cell_voltages: tuple[Column, ...] = ()
    is_power: bool = False

    @property
    def is_metered(self) -> bool:
        """Whether it has power and SOC, and no voltage."""
        return self.is_power and not self.cell_voltages and "voltage" not in self.columns

    @property
    def level(self) -> Column:
        """A column that shows how full the battery is: a voltage, or else the SOC."""
        if self.is_metered:
            return self.columns["bms_soc"]
        return self.columns.get("voltage") or self.cell_voltages[0]

    @property
    def is_long(self) -> bool:
        """Whether each row holds one signal's name and value."""
        return self.format is LONG

    @property
    def clock(self) -> Column:
        """A column that tells the time."""
        return next(self.columns[name] for name in CLOCKS if name in self.columns)


@lru_cache(maxsize=256)
def recognise(headers: tuple[str, ...], mapping: Mapping) -> Layout | None:
    """The layout of the first format that finds a time, a load, and a voltage or the SOC."""
    formats = [entry for entry in FORMATS if mapping.format in (None, entry.name)]
    if not formats:
        names = ", ".join(sorted(entry.name for entry in FORMATS))
        raise Refusal(f"its mapping names the format {mapping.format!r}", f"Choose from {names}")
    for candidate in formats:
        if mapping.format or candidate.is_signed_by(headers):
            layout = _lay_out(candidate, headers, mapping)
            if layout is not None:
                return layout
    return None


def recognise_long(headers: tuple[str, ...], mapping: Mapping) -> Layout | None:
    """The layout of a table with a time, a signal's name and its value in each row.

    A file that is to be joined with others needs only the time.
    """
    stated = mapping.columns.model_dump(exclude_none=True)
    clocks = [stated[name] for name in CLOCKS if name in stated]
    wanted = LONG.columns | {"timestamp": (*clocks, *guess_columns(headers).get("timestamp", ()))}
    keys = [squash(header) for header in headers]
    columns: dict[str, Column] = {}
    for role, names in wanted.items():
        choices = [stated[role]] if role in ("signal", "value") and role in stated else names
        taken = {column.index for column in columns.values()}
        found = (keys.index(key) for key in map(squash, choices) if key and key in keys)
        if (index := next((index for index in found if index not in taken), None)) is not None:
            columns[role] = Column(index, headers[index])
    needed = {"timestamp"} if mapping.signal_in_path else {"signal", "value", "timestamp"}
    return Layout(LONG, columns) if columns.keys() >= needed else None


def _lay_out(candidate: Format, headers: tuple[str, ...], mapping: Mapping) -> Layout | None:
    stated = mapping.columns.model_dump(exclude_none=True, exclude={"signal", "value"})
    columns, rivals = {}, {}
    for quantity, name in stated.items():
        if (index := index_of(headers, name)) is not None:
            columns[quantity] = _column(headers, index, quantity)
        elif twins := [at for at, own in enumerate(headers) if name and unqualified(own) == name]:
            rivals[quantity] = [_column(headers, at, quantity) for at in twins]
            columns[quantity] = rivals[quantity][0]
        elif name and quantity != "cell_id":  # The cell may be a partition, which is no column.
            return None
    taken = {column.index for column in columns.values()}
    wide = tuple(
        _column(headers, index, "voltage")
        for index, header in enumerate(headers)
        if index not in taken
        and any(fnmatchcase(header.lower(), glob.lower()) for glob in mapping.cell_voltages)
    )
    settled = set(stated)
    if candidate is PLAIN and any(stated.get(clock) for clock in CLOCKS):
        settled |= set(CLOCKS)
    settled |= {"timestamp", "date"} if mapping.start else set()
    settled |= {"voltage"} if mapping.cell_voltages else set()
    settled |= {"current"} if "power" in columns else set()
    settled |= {"cell_id"} if mapping.cell_id or mapping.cell_id_pattern else set()
    for quantity, names in candidate.columns.items():
        # Power stands in only where nothing even sounds like a current.
        if quantity == "power" and ("current" in columns or "current" in guess_columns(headers)):
            continue
        found = [] if quantity in settled else _find(headers, names, quantity, taken)
        if found:
            columns[quantity] = found[0]
            taken.add(found[0].index)
        if not candidate.strict:  # A make's names are ranked, but nothing ranks equal ones.
            found = [
                own for own in found if unqualified(own.header) == unqualified(found[0].header)
            ]
        elif len(found) == 1 and quantity in ("current", "voltage"):
            # A bare `Voltage` may be a charger's, if another header sounds like the battery's.
            likely = guess_columns(headers).get(quantity, [])
            if (
                len(likely) <= 2
                and found[0].header not in likely
                and all(map(BATTERY.search, likely))
            ):
                found += [_column(headers, headers.index(own), quantity) for own in likely]
        if len(found) > 1 and quantity not in ("state", *CLOCKS):
            rivals[quantity] = found
    if candidate.strict:
        columns |= _guessed(headers, columns, settled)
    has_load = columns.keys() & {"current", "power"}
    has_level = wide or "voltage" in columns or _is_metered(columns, headers, mapping)
    if not (columns.keys() & set(CLOCKS) and has_load and has_level):
        return None
    columns |= _choose(rivals)
    for quantity, header in guess_extras(headers).items():
        if quantity not in stated:
            columns[quantity] = _column(headers, headers.index(header), quantity)
    if is_power := "power" in columns:
        columns["current"] = columns.pop("power")
    if "discharge" in columns:
        load = "power" if is_power else "current"
        columns["discharge"] = _column(headers, columns["discharge"].index, load)
    return Layout(candidate, columns, wide, is_power)


def _guessed(
    headers: tuple[str, ...], columns: dict[str, Column], settled: set[str]
) -> dict[str, Column]:
    """The SOC, and a load in two columns, which go by too many names to list."""
    taken = {column.header for column in columns.values()}
    free, known = [own for own in headers if own not in taken], settled | columns.keys()
    found = {} if "bms_soc" in known else {"bms_soc": guess_soc(free)}
    sounds_like = guess_columns(headers)
    load = "current" if "current" in sounds_like else "power"
    # A third column of the kind may be the signed one, so the choice is then the user's.
    is_open = len(sounds_like.get(load, [])) == 2 and not known & {"current", "power", "discharge"}
    if is_open and (ways := guess_two_ways(free, load)):
        found |= {load: ways[0], "discharge": ways[1]}
    return {key: _column(headers, headers.index(own), key) for key, own in found.items() if own}


def _is_metered(columns: dict[str, Column], headers: tuple[str, ...], mapping: Mapping) -> bool:
    """Whether power and SOC are all that there is. `voltage = ""` says so of any other table."""
    has_voltage = "voltage" in guess_columns(headers) and mapping.columns.voltage != ""
    return columns.keys() >= {"power", "bms_soc"} and not has_voltage


def _choose(rivals: dict[str, list[Column]]) -> dict[str, Column]:
    """Our own name beats any other. Every other choice is the user's."""
    chosen, causes = {}, {}
    for quantity, found in rivals.items():
        own = [column for column in found if column.header in _OWN_HEADERS]
        is_twin = any(unqualified(other.header) != other.header for other in found)
        if len(found) == 1 or (len(own) == 1 and not is_twin):
            chosen[quantity] = (own or found)[0]
        else:
            others = ", ".join(repr(column.header) for column in found[1:6])
            causes[quantity] = f"both {found[0].header!r} and {others} could be its {quantity}"
    if causes:
        keys = [f"columns.{quantity} = {quoted('...')}" for quantity in causes]
        raise Refusal("; ".join(causes.values()), "Choose with {keys}", *keys)
    return chosen


def _column(headers: tuple[str, ...], index: int, quantity: str) -> Column:
    return Column(index, headers[index], unit_in(unqualified(headers[index]), quantity))


def _find(
    headers: tuple[str, ...], names: tuple[str, ...], quantity: str, taken: set[int]
) -> list[Column]:
    found: dict[int, Column] = {}
    for name in names:
        for index, header in enumerate(headers):
            is_free = index not in taken and index not in found
            if is_free and (spelling := spelling_of(header, name, quantity)):
                found[index] = Column(index, header, unit_in(spelling, quantity, name))
    return list(found.values())
