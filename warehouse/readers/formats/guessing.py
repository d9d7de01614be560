"""What headers that we do not know suggest. A guess only fills a mapping for the user to check."""

import glob
import re
from collections import Counter
from collections.abc import Sequence

from fleetgauge.schemas.mapping import Mapping
from fleetgauge.warehouse.readers.formats.headers import (
    OTHER_DEVICE,
    index_of,
    own_name,
    quoted,
    squash,
)
from fleetgauge.warehouse.readers.formats.zone_names import zone_in
from fleetgauge.warehouse.readers.records import NoTelemetry, Proposal, Refusal

_HINTS = {
    "timestamp": r"time|date|zeit|时间|^ts?$|_(at|ts)$|^last.?(changed|updated)",
    "current": r"curr|(?<![a-z])m?amp(?!.?h)|strom|电流|^i(_|\W|bat|$)|(bat+|pack).?[ia]$",
    "voltage": r"volt|spannung|potential|电压|^[uv](_|\W|bat|cell|pack|$)|(bat+|pack).?[uv]$",
    "power": r"power|watts|leistung",
    "temperature": r"temp",
    "bms_soc": r"soc|state.of.charge",
}
_OWNER = "(b|bms|hv|bat|batt|battery|pack)*"
_READINGS = {
    "cell_voltage": f"{_OWNER}(cell|cp)(volt|volts|voltage|v|u)?(m?v)?|(v|u|voltage)cell(m?v)?",
    "temperature": f"{_OWNER}(cell)?(t|temp|temperature)(deg)?[cfk]?",
}
# The word for the extreme may stand anywhere in the header.
_EXTREMES = {"min": "min(imum)?|lowest", "max": "max(imum)?|highest"}
_ODOMETER = re.compile(r"(vhc|vehicle)?(odo|odometer|mileage|totalmile(age)?)(km|mi|miles|m)?")
_CELL_VOLTAGE = re.compile(rf"{_READINGS['cell_voltage']}|(v|u|volt|voltage)(m?v)?")
_SOC = re.compile(f"{_OWNER}(cell)?(soc|stateofcharge)(percent|pct|fraction)?")
_CHARGING = f"{_OWNER}(charge|charging|chg)"
_ONE_WAY = {
    "current": re.compile(f"{_CHARGING}(current|curr|amps)(m?a)?|current(charge|charging)(m?a)?"),
    "power": re.compile(f"{_CHARGING}power(k?w)?|power(charge|charging)(k?w)?"),
}
_FEWEST_CELLS = 3
_VITAL = ("timestamp", "current", "voltage")
_IF_IT_DOES = (
    "If it does, fleetgauge inspect prints a mapping to fill in; if it has one signal a row, "
)
_IF_IT_DOES += "name their columns with columns.signal and columns.value"
IN_ANOTHER_FILE = "If another file holds its"
_SUMMARY = re.compile(r"min(?!ute|al)|max|avg|mean|start|end|limit|nominal|delta", re.IGNORECASE)
BATTERY = re.compile(r"bat|pack|bms|hv", re.IGNORECASE)
_LONGEST_HEADER = 80


def guess_columns(headers: Sequence[str]) -> dict[str, list[str]]:
    """For each quantity, the headers that sound like the battery's."""
    usable = [h for h in headers if len(h) < _LONGEST_HEADER and not _SUMMARY.search(h)]
    guess = {}
    for quantity, hint in _HINTS.items():
        found = [header for header in usable if re.search(hint, header.lower())]
        if quantity == "timestamp":
            found = found or [header for header in usable if "/" in (zone_in(header) or "")]
        else:
            own = [header for header in found if not OTHER_DEVICE.search(header)]
            found = own or (found if quantity in _VITAL else [])
            found = list(filter(BATTERY.search, found)) or found
        if found:
            guess[quantity] = found
    return guess


def guess_extras(headers: Sequence[str]) -> dict[str, str]:
    """The header of each of a pack's extremes, and of the odometer, where only one can be it."""
    keys = {header: squash(header) for header in headers if not OTHER_DEVICE.search(header)}
    found = {"odometer": [header for header, key in keys.items() if _ODOMETER.fullmatch(key)]}
    for end, words in _EXTREMES.items():
        rests = {h: re.sub(words, "", key) for h, key in keys.items() if re.search(words, key)}
        for name, pattern in _READINGS.items():
            found[f"{end}_{name}"] = [h for h, rest in rests.items() if re.fullmatch(pattern, rest)]
    return {quantity: names[0] for quantity, names in found.items() if len(names) == 1}


def guess_soc(headers: Sequence[str]) -> str | None:
    """The header of the BMS's state of charge, where only one can be it."""
    found = [header for header in headers if _SOC.fullmatch(squash(own_name(header)))]
    return found[0] if len(found) == 1 else None


def guess_two_ways(headers: Sequence[str], quantity: str) -> tuple[str, str] | None:
    """The headers of a current or a power that has one column for charge and one for discharge."""
    keys = {header: squash(own_name(header)) for header in headers}
    pairs = [
        (charge, discharge)
        for charge, key in keys.items()
        if _ONE_WAY[quantity].fullmatch(key)
        for discharge, other in keys.items()
        if other != key and re.sub("dis(?=ch)|d(?=chg)", "", other) == key
    ]
    return pairs[0] if len(pairs) == 1 else None


def guess_cell_voltages(headers: Sequence[str]) -> str | None:
    """A glob for the columns of a wide table: headers of a voltage that differ in one number."""
    families = Counter(re.sub(r"\d+", "\0", header) for header in headers)
    for family, count in families.most_common():
        words = squash(family.replace("\0", ""))
        if count >= _FEWEST_CELLS and family.count("\0") == 1 and _CELL_VOLTAGE.fullmatch(words):
            return glob.escape(family).replace("\0", "[0-9]*")
    return None


def unrecognised(headers: Sequence[str], mapping: Mapping) -> Refusal:
    """Why these headers are not read, with a guess at the mapping that they need."""
    shown = ", ".join(header[:40] for header in headers[:14] if header)
    shown += ", ..." if len(headers) > 14 else ""
    stated = mapping.columns.model_dump(exclude_none=True, exclude={"signal", "value"})
    needed = {key: name for key, name in stated.items() if name and key != "cell_id"}
    absent = [name for name in needed.values() if index_of(headers, name) is None]
    guess = guess_columns(headers)
    load = (
        "power" if "power" in stated or ("power" in guess and "current" not in guess) else "current"
    )
    guess.pop("current" if load == "power" else "power", None)
    if len(guess.get(load, [])) == 2 and (ways := guess_two_ways(guess[load], load)):
        guess |= {load: [ways[0]], "discharge": [ways[1]]}
    # A battery that logs no voltage is known by its power and its SOC.
    level = (
        "bms_soc"
        if load == "power" and "bms_soc" in guess and "voltage" not in guess
        else "voltage"
    )
    is_likely = {load, level} <= guess.keys()
    if absent and (is_likely or len(absent) < len(needed)):
        cause = f"its mapping names the column {absent[0]!r}, but its columns are {shown}"
        return Refusal(cause, "Correct the mapping in fleet.toml")

    guess |= {quantity: [name] for quantity, name in needed.items()}
    vital = ("elapsed" if "elapsed" in needed else "timestamp", load, level)
    chosen = dict.fromkeys(vital, "...")
    chosen |= {quantity: found[0] for quantity, found in guess.items() if len(found) == 1}
    keys = [f"columns.{quantity} = {quoted(name)}" for quantity, name in chosen.items()]
    lacking = [quantity for quantity in vital if quantity not in guess]
    cause = f"its columns ({shown}) are not recognised"
    cause += f", and none seems to be a {' or a '.join(lacking)}" if lacking else ""
    for quantity in vital:
        if len(found := guess.get(quantity, [])) > 1:
            cause += f"; the {quantity} could be {' or '.join(map(repr, found[:6]))}"
    several_voltages = sum(bool(re.search(r"(?i)(v|volt|cell)\D*\d", name)) for name in headers) > 1
    if load in guess and (wide := guess_cell_voltages(headers)):
        keys[2], is_likely = f"cell_voltages = {quoted(wide)}", True
    elif several_voltages and load in guess and level not in guess:
        keys[2] = 'cell_voltages = "...*"'
    named = " ".join(guess.get("current", []) + guess.get("voltage", []))
    if is_likely or ("timestamp" in guess and re.search("(?i)curr|volt", named)):
        for quantity in (load, level):
            name = chosen[quantity]
            if quantity not in needed and OTHER_DEVICE.search(name) and not BATTERY.search(name):
                cause += f"; {name!r} seems to be another device's {quantity}, not the battery's"
                fix = "Export the battery's own readings, or if these are its own, set {keys}"
                return Refusal(cause, fix, *keys)
        if apart := [own for own in lacking if own in (load, level) and '"..."' in " ".join(keys)]:
            fix = (
                f"{IN_ANOTHER_FILE} {apart[0]}, run `fleetgauge inspect --write` on their "
                "folder, which joins them into one source with signal_in_path. If not, set {keys}"
            )
            return Refusal(cause, fix, *keys)
        return Proposal(cause, "Check and set {keys}", *keys)
    return NoTelemetry(f"it holds no telemetry: {cause}", _IF_IT_DOES, *keys)
