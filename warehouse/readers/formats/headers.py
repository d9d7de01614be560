"""Reading a column's name and unit from its header, however it is spelt."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import accumulate, groupby

from fleetgauge.warehouse.readers.formats.zone_names import without_zone

# For each quantity, its units with their spellings after `squash`.
_SPELLINGS = {
    "timestamp": {
        "s": "s sec second seconds",
        "ms": "ms millisecond milliseconds",
        "us": "us",
        "ns": "ns",
        "utc": "utc gmt z",
        "text": "local iso iso8601 yyyymmddhhmmss",
    },
    "elapsed": {
        "s": "s sec secs second seconds",
        "ms": "ms msec millisecond milliseconds",
        "us": "us",
        "min": "min mins minute minutes",
        "h": "h hr hrs hour hours",
        "d": "d day days",
        "h:m:s": "hms hhmmss hmmss hmins hmsms hminsms hhmmssms hhmmssxxx dhms",
    },
    "current": {
        "A": "a amp amps ampere amperes",
        "mA": "ma mamp mamps milliamp milliamps milliampere",
        "uA": "ua uamps microampere",
        "kA": "ka",
    },
    "power": {"W": "w watt watts", "mW": "mw", "kW": "kw"},
    "voltage": {
        "V": "v volt volts",
        "mV": "mv mvolts millivolt millivolts",
        "uV": "uv",
        "kV": "kv",
    },
    "temperature": {
        "C": "c oc degc celsius degreec degreesc degreecelsius",
        "K": "k kelvin",
        "F": "f degf fahrenheit",
    },
    "bms_soc": {"fraction": "1 fraction", "%": "percent pct"},
    "odometer": {"km": "km kilometres kilometers", "m": "m", "mi": "mi miles"},
}
# Quantities that are read with another's keys in `units` and `missing`.
KINDS = {
    **dict.fromkeys(("min_cell_voltage", "max_cell_voltage"), "cell_voltage"),
    **dict.fromkeys(("min_temperature", "max_temperature"), "temperature"),
}
_SPELLINGS["cell_voltage"] = _SPELLINGS["voltage"]
_SPELLINGS |= {quantity: _SPELLINGS[kind] for quantity, kind in KINDS.items()}
_UNITS = {
    quantity: {word: unit for unit, words in units.items() for word in words.split()}
    for quantity, units in _SPELLINGS.items()
}

# Factors to s, A, W, V, °C, km and a fraction; the offsets come after the factor.
FACTORS = {
    **{"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0},
    **{"A": 1.0, "mA": 1e-3, "uA": 1e-6, "kA": 1e3, "V": 1.0, "mV": 1e-3, "uV": 1e-6, "kV": 1e3},
    **{"W": 1.0, "mW": 1e-3, "kW": 1e3, "km": 1.0, "m": 1e-3, "mi": 1.609344},
    **{"C": 1.0, "K": 1.0, "F": 5 / 9, "fraction": 1.0, "%": 0.01, "h:m:s": 1.0},
}
OFFSETS = {"K": -273.15, "F": -32 * 5 / 9}

_SYMBOLS = str.maketrans(
    {"\N{MICRO SIGN}": "u", "\N{GREEK SMALL LETTER MU}": "u", "℃": "c", "℉": "f", "%": "percent"}
)
# Accented Latin and Greek go with the punctuation: that is what a garbled degree sign turns into.
_NOISE = re.compile(r"[\W_\x80-\u03ff]+")
_GARBLED_PREFIX = re.compile(r"[^\x00-\x7f\xa0\xb5\u03bc\uff08]A\W*$|\?A\W*$")
# Words that mark a reading as another device's than the battery's.
OTHER_DEVICE = re.compile(
    r"motor|inverter|ambient|outside|cabin|solar|charger|mppt|panel|grid|mains|coolant|12 ?v"
    r"|evse|wallbox|utility|generator"
    r"|(?<![a-z])(pv|v?ac|obc|line|phase|aux|load|mos|fet|cpu|lv)\d*(?![a-z])",
    re.IGNORECASE,
)
# What we, pandas and polars add to a header that occurs twice.
_QUALIFIER = re.compile(r" @ .+$|(?<=[^\d\s])\.\d$| \(\d\)$|_duplicated_\d+$")
# The path before a signal's own name, as in `sensor.battery_voltage` or `site/rack/voltage`.
_PATH = re.compile(r"^[\w./-]+\.(?=[A-Za-z]{4})|^([\w.-]+/){2,}(?=[A-Za-z]{4})")


@lru_cache(maxsize=2**14)
def squash(text: str) -> str:
    """Letters and digits alone, in lower case: `Test Time (s)` gives `testtimes`."""
    return _NOISE.sub("", text.translate(_SYMBOLS)).lower()


def unit_named(text: str, quantity: str) -> str | None:
    """The unit that `text` spells, if it is one of the quantity's."""
    return _UNITS.get(quantity, {}).get(squash(text))


def is_unit(text: str) -> bool:
    """Whether `text` spells a unit of any quantity."""
    return not squash(text).isdigit() and any(unit_named(text, quantity) for quantity in _UNITS)


def spelling_of(header: str, name: str, quantity: str) -> str | None:
    """The part of `header` that is `name`, with or without one of the quantity's units after it."""
    stem = squash(name)
    for spelling in _spellings(header, quantity in ("timestamp", "date", "elapsed")):
        key = squash(spelling)
        if not key.startswith(stem) or (quantity == "current" and _GARBLED_PREFIX.search(spelling)):
            continue
        if key == stem or key[len(stem) :] in _UNITS.get(quantity, {}):
            return spelling
    return None


@lru_cache(maxsize=2**14)
def _spellings(header: str, is_clock: bool) -> tuple[str, ...]:
    spellings = [unqualified(header)]
    if (path := _PATH.match(spellings[0])) and not OTHER_DEVICE.search(path[0]):
        spellings.append(spellings[0][path.end() :])
    if is_clock and (rest := without_zone(spellings[-1])) != spellings[-1]:
        # Some exports head their time with nothing but its zone.
        spellings.append(rest if squash(rest) or "/" not in header else "timestamp")
    return tuple(spellings)


def own_name(header: str) -> str:
    """The header without a path before it, as in `sensor.battery_soc`."""
    return _spellings(header, False)[-1]


def unit_in(header: str, quantity: str, name: str | None = None) -> str | None:
    """The unit that follows `name` in a header, or else that the header's last word spells."""
    if name and (rest := squash(header)[len(squash(name)) :]):
        return unit_named(rest, quantity)
    last = re.search(r"[(\[]([^(\[]*)[)\]]\s*$|([^\s_/.,-]+)\s*$", header)
    return unit_named(last[1] or last[2] or "", quantity) if last else None


def distinct(headers: Sequence[str], above: Sequence[str] = ()) -> tuple[str, ...]:
    """The headers, each repeated one with the group's name above it, or else with its number."""
    counts = Counter(filter(None, headers))
    if len(counts) == counts.total():
        return tuple(headers)
    # A group's name may stand only over its first column.
    stripped = [cell.strip() for cell in above]
    groups: list[str] = list(accumulate(stripped, _or_last))
    groups += [""] * (len(headers) - len(groups))
    pairs, seen = Counter(zip(headers, groups, strict=False)), Counter[str]()
    named = []
    for header, group in zip(headers, groups, strict=False):
        seen[header] += 1
        qualifier = group if group and pairs[header, group] == 1 else seen[header]
        named.append(f"{header} @ {qualifier}" if counts[header] > 1 else header)
    return tuple(named)


def _or_last(last: str, cell: str) -> str:
    return cell or last


def unqualified(header: str) -> str:
    """The header without what sets it apart from an equal one."""
    return _QUALIFIER.sub("", header)


def index_of(headers: Sequence[str], name: str) -> int | None:
    """Where the column is that a mapping names, in any case and spacing."""
    if name and name in headers:
        return headers.index(name)
    keys = [squash(header) for header in headers]
    return keys.index(squash(name)) if squash(name) and squash(name) in keys else None


def listed(headers: Sequence[str]) -> list[str]:
    """The headers for a message. A run of them that differ only in a number is shortened."""
    runs = [list(run) for _, run in groupby(headers, lambda header: re.sub(r"\d+", "0", header))]
    return [
        f"{run[0]!r} to {run[-1]!r}" if len(run) > 3 else ", ".join(map(repr, run)) for run in runs
    ]


def quoted(text: str) -> str:
    """A TOML string."""
    escaped = re.sub(r'["\\]', r"\\\g<0>", text)
    return '"' + re.sub(r"[\x00-\x1f\x7f]", lambda hit: f"\\u{ord(hit[0]):04x}", escaped) + '"'
