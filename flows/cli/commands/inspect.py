"""`fleetgauge inspect`"""

from __future__ import annotations

import shutil
from collections.abc import Iterable
from typing import Annotated

import typer

from fleetgauge.flows.cli.frame import FAILED, HERE, PARTLY_FAILED, DirOption, show
from fleetgauge.schemas.settings import Settings
from fleetgauge.warehouse.project import SETTINGS_FILE, Project, decode
from fleetgauge.warehouse.readers import (
    NotTelemetryError,
    Source,
    SourceError,
    find_sources,
    gathered,
)
from fleetgauge.warehouse.readers.inspection import UNNAMED, Inspection, inspect_source
from fleetgauge.warehouse.readers.open.tables import Context
from fleetgauge.warehouse.readers.propose.mappings import Proposer
from fleetgauge.warehouse.readers.settings_text import as_key


def command(
    paths: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Files, folders, globs or URLs.")
    ],
    cell: Annotated[
        str | None, typer.Option(metavar="ID", help="The cell's id, where the file names none.")
    ] = None,
    directory: DirOption = HERE,
    write: Annotated[
        bool,
        typer.Option("--write", help="Put the mapping that follows from the data into fleet.toml."),
    ] = False,
    answers: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="Write this key too, to answer a question."
        ),
    ] = None,
) -> None:
    """Show how files would be read, and propose a mapping where that is not sure."""

    write = write or bool(answers)
    has_project = write or directory != HERE or (directory / SETTINGS_FILE).exists()
    project = Project.open(directory) if has_project else Project(HERE, Settings())
    sources = find_sources(paths)
    if not sources:
        raise SourceError(", ".join(paths), "it holds no files", "Check the path")
    context = Context(project.settings, project.directory)
    inspections: Iterable[Inspection]
    if write:
        inspections = _write(project, sources, cell, answers or [])
    else:
        sources = gathered(sources, project.settings)
        inspections = (
            own for source in sources for own in inspect_source(source, context, cell or UNNAMED)
        )
    readable = refused = 0
    for inspection in inspections:
        show("\n".join(_lines(inspection, write)) + "\n")
        readable += inspection.error is None
        refused += not isinstance(inspection.error, NotTelemetryError | None)
    if refused or not readable:
        raise typer.Exit(PARTLY_FAILED if readable else FAILED)


def _write(
    project: Project, sources: list[Source], cell: str | None, answers: list[str]
) -> list[Inspection]:
    path = project.directory / SETTINGS_FILE
    proposer = Proposer(decode(path.read_bytes()).replace("\r\n", "\n"), project.directory)
    inspections = proposer.settle(sources, cell, [as_key(answer) for answer in answers])
    if proposer.written:
        # Through a second file, so that an interrupt cannot leave half of the settings.
        draft = path.with_name(f".{SETTINGS_FILE}.new")
        draft.write_text(proposer.text, "utf-8")
        shutil.copymode(path, draft)
        draft.replace(path.resolve())
        show("\n  ".join([f"Wrote into {path}, for you to check:", *proposer.written]) + "\n")
    else:
        show(f"Nothing was written into {path}.\n")
    return inspections


def _lines(inspection: Inspection, write: bool) -> list[str]:
    lines = [inspection.name]
    lines += [f"  {name:<12} {fact}" for name, fact in inspection.facts.items() if fact]
    if inspection.first_rows is not None and not inspection.first_rows.is_empty():
        rows = [inspection.first_rows.columns]
        rows += [list(map(_text, row)) for row in inspection.first_rows.rows()]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines += ["", *("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)]
    if inspection.error:
        lines += ["", f"Not read: {inspection.error.cause}. {inspection.error.fix}."]
    if inspection.doubts:
        lines += ["", *inspection.doubts]
    if write and inspection.keys:
        lines += ["", "Answer with --set KEY=VALUE."]
    elif inspection.mapping and not write:
        lines += ["", "Check each value, then paste into fleet.toml:", "", inspection.mapping]
    return lines


def _text(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.7g}"
    return "" if value is None else str(value).removesuffix("+00:00")
