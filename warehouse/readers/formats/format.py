"""The file formats that are recognised by their headers, as `formats.toml` declares them."""

import tomllib
from dataclasses import field
from pathlib import Path
from typing import Literal

from pydantic import ConfigDict
from pydantic.dataclasses import dataclass

from fleetgauge.warehouse.readers.formats.headers import squash


@dataclass(frozen=True, eq=False, config=ConfigDict(extra="forbid"))
class Format:
    """One make's export. Headers are matched without regard to case, spacing or punctuation.

    signatures: the format is recognised when, for one of these, each entry begins some header.
    columns: for each quantity its headers without their units, the preferred one first.
    units: the unit of a quantity whose header states none, or the factor to our unit.
    positive_current: "unknown" if the format has no convention.
    date_order: the make's habit, used only where the dates themselves leave the order open.
    date_order_is_fixed: no setting of the computer changes that habit, so it is not in doubt.
    start_labels: what introduces the start time above the header, if no column holds a date.
    nested: lines of cycle and step totals stand between the records, indented less.
    may_hold_millivolts: some exports keep the header `Volts` when they switch to mV.
    has_scripts: the groups of one MATLAB file are one cell's test, step by step.
    strict: two columns that could both be one quantity are refused, not ranked.
    """

    name: str
    title: str
    signatures: tuple[tuple[str, ...], ...]
    columns: dict[str, tuple[str, ...]]
    units: dict[str, str | float] = field(default_factory=dict)
    positive_current: Literal["charge", "discharge", "unknown"] = "charge"
    date_order: Literal["dmy", "mdy"] | None = None
    date_order_is_fixed: bool = False
    start_labels: tuple[str, ...] = ()
    nested: bool = False
    may_hold_millivolts: bool = False
    has_scripts: bool = False
    strict: bool = False

    def is_signed_by(self, headers: tuple[str, ...]) -> bool:
        """Whether the headers carry one of the signatures."""
        keys = [squash(header) for header in headers]
        return any(
            all(any(key.startswith(squash(entry)) for key in keys) for entry in signature)
            for signature in self.signatures
        )


_DECLARED = tomllib.loads(Path(__file__).with_name("formats.toml").read_text("utf-8"))
_BY_NAME = {name: Format(name, **keys) for name, keys in _DECLARED.items()}
LONG, PLAIN = _BY_NAME.pop("long"), _BY_NAME["plain"]
FORMATS = tuple(_BY_NAME.values())
