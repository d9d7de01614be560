"""A whole `fleet.toml`, proposed from someone's files."""

import os
from collections.abc import Sequence
from pathlib import Path

from fleetgauge.warehouse.readers.find.sources import find_sources
from fleetgauge.warehouse.readers.formats.headers import quoted
from fleetgauge.warehouse.readers.inspection import Inspection
from fleetgauge.warehouse.readers.open.tables import Context
from fleetgauge.warehouse.readers.propose.cell_types import guess_cell_types
from fleetgauge.warehouse.readers.propose.mappings import Proposer
from fleetgauge.warehouse.readers.records import NotTelemetryError, SourceError
from fleetgauge.warehouse.readers.settings_text import as_key, parse_settings

_HEAD = """\
# A fleetgauge project. Paths are relative to this file.

# `fleetgauge refresh` first ingests what is new in these.
sources = [{source}]
"""
_SHOWN_NOTES = 10


def propose_project(
    path: str, directory: Path, cell: str | None, answers: Sequence[str]
) -> tuple[str, list[str]]:
    """The text of the settings, and sentences on what is still assumed or unread."""
    if not (sources := find_sources([path])):
        raise SourceError(path, "it holds no files", "Check the path")
    if "://" not in path:
        path = os.path.abspath(Path(path).expanduser())  # noqa: PTH100 (links stay as they are)
        path = (
            str(Path(path).relative_to(directory)) if Path(path).is_relative_to(directory) else path
        )
    proposer = Proposer(_HEAD.format(source=quoted(path)), directory, is_new=True)
    inspections = proposer.settle(sources, cell, [as_key(answer) for answer in answers])
    if all(own.error for own in inspections):
        raise _unanswered(path, inspections)
    context = Context(parse_settings(proposer.text), directory)
    proposer.text += "\n" + guess_cell_types(sources, context)
    notes = [str(own.error) for own in inspections if own.error]
    notes += dict.fromkeys(doubt for own in inspections for doubt in own.doubts)
    return proposer.text, notes[:_SHOWN_NOTES]


def _unanswered(path: str, inspections: list[Inspection]) -> SourceError:
    if not inspections:
        return SourceError(path, "it holds no telemetry", "Check the path")
    first = min(inspections, key=lambda own: isinstance(own.error, NotTelemetryError))
    assert first.error is not None
    fix = first.error.fix + (". Here, give such a key as --set KEY=VALUE" if first.keys else "")
    return SourceError(first.error.source, first.error.cause, fix)
