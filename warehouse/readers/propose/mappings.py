"""Working out a source's mapping: read it, set what the refusal proposes, and read it again."""

import glob
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePath

from fleetgauge.warehouse.readers.find.signal_files import gathered
from fleetgauge.warehouse.readers.find.source import Source
from fleetgauge.warehouse.readers.formats.guessing import IN_ANOTHER_FILE
from fleetgauge.warehouse.readers.formats.headers import quoted
from fleetgauge.warehouse.readers.inspection import Inspection, inspect_source
from fleetgauge.warehouse.readers.open.tables import Context
from fleetgauge.warehouse.readers.propose.file_names import SIGNAL_IN_NAME, FileNames
from fleetgauge.warehouse.readers.records import NotTelemetryError
from fleetgauge.warehouse.readers.settings_text import parse_settings, with_keys

_MOST_ROUNDS = 20
_NAMES_NO_CELL = 'cell_id = "..."'
_BY_NAME = "A guess: the file names no battery, so its id is taken from the path."


@dataclass
class Proposer:
    """The text of a `fleet.toml`, which gains mappings. `written` lists the keys that it gained.

    Only a project that `is_new` turns a pack into its cells, since that changes their ids. A known
    make's layout says itself which voltage to read.
    """

    text: str
    directory: Path
    is_new: bool = False
    written: list[str] = field(default_factory=list)

    def settle(
        self, sources: Sequence[Source], cell: str | None, answers: Sequence[str]
    ) -> list[Inspection]:
        """Add what the sources need, and say how each is then read. `answers` are the user's keys.

        Only what follows from the data is set. Where there is a choice, the refusal stays.
        If no file can be read alone, they may each hold some of the signals.
        """
        start, found = self.text, self._settle_each(sources, cell, answers)
        for pattern in (SIGNAL_IN_NAME, ".+") if len(sources) > 1 and _lack_signals(found) else ():
            trial, key = replace(self, text=start, written=[]), f"signal_in_path = '{pattern}'"
            why = "Proposed because no file has both a load and a voltage."
            trial._set((sources[0].path,), _folder_of(sources, self.directory), [key], why)
            if not _lack_signals(joined := trial._settle_each(sources, cell, answers)):
                self.text, self.written = trial.text, trial.written
                return joined
        return found

    def _settle_each(
        self, sources: Sequence[Source], cell: str | None, answers: Sequence[str]
    ) -> list[Inspection]:
        inspections: list[Inspection] = []
        files, sources = sources, gathered(sources, parse_settings(self.text))
        shared = _folder_of(files, self.directory) if len(sources) < len(files) else ""
        in_use: set[str] = set()
        # In a project that has cells, several files' names may well be none of their ids.
        names = FileNames(sources) if self.is_new or len(sources) == 1 else None
        for source in sources:
            own = glob.escape(PurePath(source.path).name)
            # Files in a folder that differ only in their digits share a mapping if they can.
            family = own if source.named or source.is_feed else re.sub(r"\d+", "*", own)
            own, family = (shared, shared) if source.others else (own, family)
            if answers and family not in in_use:
                self._set((source.path,), family, answers, "")
            found = self._settle(source, own if family in in_use else family, cell, names)
            in_use |= {family} if any(own.error is None for own in found) else set()
            inspections += found
        return inspections

    def _settle(
        self, source: Source, files: str, cell: str | None, names: FileNames | None
    ) -> list[Inspection]:
        tried: set[tuple[str, ...]] = set()
        while True:
            context = Context(parse_settings(self.text), self.directory)
            inspections = list(inspect_source(source, context, None, whole=True))
            refused = (
                own for own in inspections if not isinstance(own.error, NotTelemetryError | None)
            )
            if (first := next(refused, None)) is not None:
                assert first.error is not None
                keys, why = first.proposed, f"Proposed because {first.error.cause}."
                is_unnamed = first.keys == [_NAMES_NO_CELL] or bool(
                    cell and "--cell" in first.error.fix
                )
            elif first := next((own for own in inspections if self._is_wide(context, own)), None):
                keys = [f"cell_voltages = {quoted(first.cell_voltages or '')}"]
                why, is_unnamed = "Proposed because it has each cell's voltage.", False
            elif self.is_new and (
                first := next((o for o in inspections if o.has_unnamed_pack), None)
            ):
                is_unnamed = True
            else:
                return inspections
            if is_unnamed and cell:
                keys, why = [f"cell_id = {quoted(cell)}"], ""
            elif is_unnamed:
                members = [
                    o.name for o in inspections if not isinstance(o.error, NotTelemetryError)
                ]
                keys, why = [names.key(source, members)] if names else [], _BY_NAME
            if not keys or tuple(keys) in tried or len(tried) == _MOST_ROUNDS:
                return inspections
            tried.add(tuple(keys))
            self._set(first.names or (source.path,), files, keys, why)

    def _is_wide(self, context: Context, found: Inspection) -> bool:
        is_stated = context.settings.mapping_of(*found.names).columns.voltage is not None
        return self.is_new and bool(found.cell_voltages) and not (found.is_a_make or is_stated)

    def _set(self, names: Sequence[str], files: str, keys: Sequence[str], why: str) -> None:
        if any(key.startswith("year =") for key in keys) and why:
            why += " The year is a guess."
        self.text = with_keys(self.text, names, files, keys, why)
        self.written += [f"{files}: {key}" for key in keys]


def _lack_signals(inspections: list[Inspection]) -> bool:
    return all(
        isinstance(own.error, NotTelemetryError) or IN_ANOTHER_FILE in str(own.error)
        for own in inspections
    )


def _folder_of(sources: Sequence[Source], directory: Path) -> str:
    """A glob for the folder that holds all the sources."""
    folder = PurePath(os.path.commonpath([PurePath(own.path).parent for own in sources]))
    return "*" if folder == directory else f"{glob.escape(folder.name)}/*"
