"""`forget --erase`: remove a cell from all of a project's own files, for good."""

import json
import re
import shutil
from functools import partial
from html import unescape
from pathlib import Path

import polars as pl

from fleetgauge.flows.lake_changes import Opened, change_lake, revised
from fleetgauge.flows.maintenance.withdraw import listed, require_cells
from fleetgauge.flows.requests import Forget
from fleetgauge.flows.run import Run
from fleetgauge.flows.summary import counted
from fleetgauge.warehouse.export import comparison_page
from fleetgauge.warehouse.lake.catalog import Catalog
from fleetgauge.warehouse.lake.erasure import Erased, erasure
from fleetgauge.warehouse.lake.upkeep import remove_foreign_traces
from fleetgauge.warehouse.rebuilding import purge
from fleetgauge.warehouse.report.build import DATA_FOLDER, PAGE

_TITLE = re.compile(r"<title>Battery health: (.*?)</title>", re.DOTALL)


def erase(run: Run, request: Forget) -> None:
    """Erase the request's cells, or only say what that would remove. It is safe to repeat."""
    catalog, notes = change_lake(run, partial(_erase_from_lake, run, request))
    if request.yes:
        remove_foreign_traces(run.project.lake, catalog)
        run.catch_up()
        purge(run.project, list(request.cells), catalog.lake_id)
        report = run.project.directory / "report"
        if (report / DATA_FOLDER).exists():
            (report / PAGE).unlink(missing_ok=True)
            shutil.rmtree(report / DATA_FOLDER)
            notes.append("The report was deleted; `fleetgauge report` writes it again.")
        for cell_id in request.cells:
            comparison_page(run.project.directory, cell_id).unlink(missing_ok=True)
        if count := _delete_passports(run.project.directory / "passport", request.cells):
            notes.append(f"Deleted {counted(count, 'file')} of the folder passport.")
    run.summary.notes += notes


def _delete_passports(folder: Path, cell_ids: tuple[str, ...]) -> int:
    """Delete the passports and certificates of the cells and of their packs, and count them."""
    found = set()
    for path in folder.glob("*.json"):
        if _is_passport_of(path.read_text("utf-8", "replace"), cell_ids):
            found |= {path, path.with_suffix(".html")}
    for path in folder.glob("*.html"):
        title = _TITLE.search(path.read_text("utf-8", "replace"))
        # With no passport beside it, only its title tells whose a certificate is.
        if title and unescape(title[1]) in cell_ids and not path.with_suffix(".json").exists():
            found.add(path)
    paths = sorted(path for path in found if path.exists())  # Each certificate goes first.
    for path in paths:
        path.unlink()
    return len(paths)


def _is_passport_of(text: str, cell_ids: tuple[str, ...]) -> bool:
    try:
        return not set(cell_ids).isdisjoint(json.loads(text)["battery"]["cell_ids"])
    except (ValueError, KeyError, TypeError):
        return False


def _erase_from_lake(run: Run, request: Forget, opened: Opened) -> tuple[Catalog | None, list[str]]:
    old, cell_ids = opened.catalog, list(request.cells)
    require_cells(old, list(set(cell_ids) - Erased.of(old).among(cell_ids).keys()))
    is_own = pl.col("cell_id").is_in(cell_ids)
    days = old.cell_days.filter(is_own)
    notes = [
        f"{'Erased' if request.yes else 'Would erase'} {', '.join(cell_ids)}: "
        f"{counted(int(days['row_count'].sum()), 'row')} of telemetry, with the rows set aside, "
        "the quarantine and all results. This cannot be undone."
    ]
    if len(sources := old.deliveries.join(old.spans.filter(is_own), on="source_id")["source"]):
        notes.append(
            f"Yours to delete: the rows in {listed(sources)}, and any in backups, exports, and "
            "the files that fleet.toml names."
        )
    if not request.yes:
        return None, notes
    return revised(run, erasure(opened.attempt, old, cell_ids))[0], notes
