"""A whole `fleet.toml`, proposed from someone's files."""

import os
import textwrap
from collections.abc import Sequence
from pathlib import Path

from fleetgauge.warehouse.readers.find.signal_files import gathered
from fleetgauge.warehouse.readers.find.sources import find_sources
from fleetgauge.warehouse.readers.formats.headers import quoted
from fleetgauge.warehouse.readers.inspection import Inspection
from fleetgauge.warehouse.readers.open.tables import Context
from fleetgauge.warehouse.readers.propose.batteries import guess_batteries
from fleetgauge.warehouse.readers.propose.cell_types import group_batteries
from fleetgauge.warehouse.readers.propose.mappings import Proposer
from fleetgauge.warehouse.readers.records import NotTelemetryError, SourceError
from fleetgauge.warehouse.readers.settings_text import as_key, parse_settings

_HEAD = """\
# A fleetgauge project. Paths are relative to this file.

# `fleetgauge refresh` first ingests what is new in these.
sources = [{source}]
"""
_SHOWN_ENTRIES = 30


def propose_project(
    path: str, directory: Path, cell: str | None, answers: Sequence[str]
) -> tuple[str, list[str]]:
    """The text of the settings, and lines on what was read, guessed and left to the user."""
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
    batteries = guess_batteries(gathered(sources, context.settings), context)
    types = group_batteries(batteries)
    proposer.text += "\n" + "\n".join(own.table(is_alone=len(types) == 1) for own in types)
    lines = _section("Read:", _readings(inspections))
    lines += _section("Batteries:", [own.description for own in batteries])
    lines += _section("Assumed:", [doubt for own in inspections for doubt in own.doubts])
    lines += _section("Not read:", [str(own.error) for own in inspections if own.error])
    questions = [question for own in types for question in own.questions()]
    if any(": year = " in key for key in proposer.written) and not _answers_year(answers):
        questions.insert(0, "year in the mappings: the time stamps have none, so it is a guess.")
    questions += [own.warning for own in batteries if own.warning]
    return proposer.text, [
        *lines,
        "No file says these. Set them in fleet.toml:",
        *_indented(questions),
    ]


def _answers_year(answers: Sequence[str]) -> bool:
    return any(as_key(answer).startswith("year =") for answer in answers)


def _readings(inspections: list[Inspection]) -> list[str]:
    """The columns that are read and those that are not, once for all files that agree in them."""
    files: dict[str, list[str]] = {}
    for own in (own for own in inspections if not own.error):
        facts = [
            f"  {name:<17}{fact}" for name, fact in own.facts.items() if _is_shared(name, fact)
        ]
        files.setdefault("\n".join(facts), []).append(Path(own.name).name)
    return [
        ", ".join(names[:3]) + f" and {len(names) - 3:,} more" * (len(names) > 3) + f"\n{facts}"
        for facts, names in files.items()
    ]


def _is_shared(name: str, fact: str) -> bool:
    return bool(fact) and name not in ("cell", "rows", "span", "sampling", "quality", "cell type")


def _section(title: str, entries: list[str]) -> list[str]:
    entries = list(dict.fromkeys(entries))
    if (more := len(entries) - _SHOWN_ENTRIES) > 0:
        entries[_SHOWN_ENTRIES:] = [f"and {more:,} more; `fleetgauge inspect` shows each file"]
    return [title, *_indented(entries), ""] if entries else []


def _indented(entries: list[str]) -> list[str]:
    return [textwrap.indent(entry, "  ") for entry in entries]


def _unanswered(path: str, inspections: list[Inspection]) -> SourceError:
    """One error with every different question, so that all can be answered at once."""
    errors = [(own.error, tuple(own.keys)) for own in inspections if own.error]
    errors = [own for own in errors if not isinstance(own[0], NotTelemetryError)] or errors[:1]
    if not errors:
        return SourceError(path, "it holds no telemetry", "Check the path")
    asked = {keys or error.fix: error for error, keys in reversed(errors)}
    first, *others = reversed(asked.values())
    fix = "\n".join([f"{first.fix}.", *map(str, others[:_SHOWN_ENTRIES])]).removesuffix(".")
    fix += ". Here, give such a key as --set KEY=VALUE" if any(keys for _, keys in errors) else ""
    return SourceError(first.source, first.cause, fix)
