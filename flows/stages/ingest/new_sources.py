"""Choose the sources that an ingest must read."""

import os
import zlib
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import polars as pl

from fleetgauge.flows.requests import Ingest
from fleetgauge.flows.summary import Failure
from fleetgauge.masking import masked_url
from fleetgauge.warehouse.lake.catalog import Catalog, hashed
from fleetgauge.warehouse.lake.rules import (
    ACTIVE,
    FORGOTTEN,
    REPLACED,
    UNDONE,
    in_force,
    with_status,
)
from fleetgauge.warehouse.project import SETTINGS_FILE, Project
from fleetgauge.warehouse.readers import Source, find_sources, gathered, reading_key

Row = dict[str, Any]


@dataclass(frozen=True)
class NewSource:
    """A source to read, and its row of the catalog.

    `known` are its deliveries that stand for it if they have the same bytes. `insisted` means that
    the user asked for this very source, so what was withdrawn of it comes back.
    """

    source: Source
    row: Row
    known: list[Row]
    insisted: bool


@dataclass
class Choice:
    """`withdrawn` names the unchanged sources that were forgotten or undone."""

    new: list[NewSource] = field(default_factory=list)
    unchanged: int = 0
    withdrawn: list[str] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)


def name_of(project: Project, path: str) -> str:
    """A source's name in the lake: its path, from the project's folder if it lies inside.

    A URL loses its secrets. A short hash of what follows its password keeps such names apart.
    """
    if (hidden := masked_url(path)) != path:
        return f"{hidden} ({zlib.crc32(path.rpartition('@')[2].encode()):08x})"
    return path.removeprefix(f"{project.directory}{os.sep}")


def path_of(project: Project, name: str) -> str:
    return name if "://" in name else str(project.directory / name)


def choose(project: Project, catalog: Catalog, request: Ingest, *, by_hand: bool) -> Choice:
    """The request's sources that the lake lacks, oldest first, so that the newer one wins."""
    choice = Choice()
    found = {name_of(project, own.path): own for own in _found(project, catalog, request, choice)}
    if request.cell is None and not request.replace:
        for name in _plainly_unchanged(project, catalog, found):
            del found[name]
            choice.unchanged += 1
    histories: dict[str, list[Row]] = defaultdict(list)
    partly_forgotten = set(in_force(catalog).filter(kind=FORGOTTEN)["source_ids"].explode())
    aliases = {hashed(catalog.lake_id, name): name for name in found if len(catalog.erased)}
    deliveries = with_status(catalog).filter(pl.col("source").is_in([*found, *aliases]))
    for row in deliveries.iter_rows(named=True):
        row["is_whole"] = row["status"] == ACTIVE and row["source_id"] not in partly_forgotten
        histories[aliases.get(row["source"], row["source"])].append(row)

    first_id = max(catalog.deliveries["source_id"].tail(1), default=0) + 1
    for name, source in sorted(found.items(), key=lambda own: (int(own[1].modified or 0), own[0])):
        insisted = request.replace or (by_hand and source.named)
        new = _compared(project, request, source, histories[name], insisted)
        same = [own for own in new.known if _looks_the_same(source, own)]
        if same and not source.is_feed:
            choice.unchanged += 1
            if all(own["status"] in (FORGOTTEN, UNDONE) for own in same):
                choice.withdrawn.append(name)
        else:
            new.row.update(source=name, source_id=first_id + len(choice.new))
            choice.new.append(new)
    return choice


def _plainly_unchanged(project: Project, catalog: Catalog, found: dict[str, Source]) -> list[str]:
    """The files that were read once, and are now as they were then and would be read alike.

    A folder may keep years of such files, so they are sorted out as a table and not one by one.
    """
    settings = project.settings
    files = [
        (name, own.size, own.tag or own.modified)
        for name, own in found.items()
        if not (own.named or own.is_feed)
    ]
    columns = {"source": pl.String, "size": pl.Int64, "modified": pl.String}
    same = (
        with_status(catalog)
        .filter(pl.col("source").is_unique(), ~pl.col("must_reread"), status=ACTIVE)
        .filter(pl.col("given_cell").is_null())
        .join(pl.DataFrame(files, columns, orient="row"), on=list(columns), how="semi")
    )
    keys: dict[tuple, str] = {}
    unchanged = []
    for name, stored_key in zip(
        same["source"].to_list(), same["reading_key"].to_list(), strict=True
    ):
        path = found[name].path
        # Files are read alike if they share their folder, their ending and their mappings.
        mappings = [own.matches(path) for own in settings.mappings.values()]
        kind = (path.replace("\\", "/").rpartition("/")[0], path.rpartition(".")[2], *mappings)
        if kind not in keys:
            keys[kind] = reading_key(found[name], settings, directory=project.directory)
        if keys[kind] == stored_key:
            unchanged.append(name)
    return unchanged


def _found(project: Project, catalog: Catalog, request: Ingest, choice: Choice) -> list[Source]:
    """The sources, with those that the user named last. A folder that has emptied is a failure."""
    ours = (
        project.lake.url(""),
        project.staging.url(""),
        str(project.database_path),
        str(project.directory / SETTINGS_FILE),
    )
    found = {
        path: [
            own
            for own in find_sources([path], Path(request.base))
            if own.named or not f"{own.path}/".startswith(ours)
        ]
        for path in request.paths
    }
    for path in (path for path, own in found.items() if not own):
        whole = path if "://" in path else os.path.normpath(Path(request.base, path))
        name = name_of(project, whole).rstrip("/")
        if not any(found.values()) or catalog.deliveries["source"].str.starts_with(name).any():
            message = f"{name} holds no files; check that it is mounted, and that files still come"
            choice.failures.append(Failure(message, source=name))
    sources = sorted((own for some in found.values() for own in some), key=lambda own: own.named)
    return gathered(sources, project.settings)


def _compared(
    project: Project, request: Ingest, source: Source, history: list[Row], insisted: bool
) -> NewSource:
    """A source beside its earlier deliveries."""
    active = [own for own in history if own["status"] == ACTIVE]
    # A file keeps the --cell that it was given, when it is found again without one.
    standing = (active or [own for own in history if own["status"] != UNDONE] or history)[-1:]
    cell = request.cell or next((own["given_cell"] for own in standing), None)
    keys = {
        own: reading_key(source, project.settings, own, directory=project.directory)
        for own in {cell, *(request.cell or own["given_cell"] for own in history[-1:])}
    }

    def stands_for_it(own: Row) -> bool:
        if own["source"] != name_of(project, source.path):  # Its cell was erased.
            return True
        if insisted and not own["is_whole"]:
            return False
        if own["status"] == FORGOTTEN and request.cell is None:
            return all(other["digest"] != own["digest"] for other in active)
        if own["must_reread"] and own["status"] not in (UNDONE, REPLACED):
            return False
        return own["reading_key"] == keys[request.cell or own["given_cell"]]

    known = [own for own in [*standing, *history[-1:]] if stands_for_it(own)]
    versions = [own for own in active if own["given_cell"] == cell]
    if request.replace and (source.is_feed or len(versions) > 1):
        known = []
    if source.is_feed and any(own["must_reread"] for own in versions):
        known = []
    row = {
        "given_cell": cell,
        "size": source.size,
        "modified": source.tag or source.modified,
        "reading_key": keys[cell],
    }
    # The same ETag means the same bytes, and format 1 kept no other hash of them.
    if source.tag and (same := [own for own in history if _looks_the_same(source, own)]):
        row["digest"] = same[-1]["digest"]
    return NewSource(source, row, known, insisted)


def _looks_the_same(source: Source, delivery: Row) -> bool:
    stamp = source.tag or source.modified
    return bool(stamp) and (delivery["size"], delivery["modified"]) == (source.size, stamp)
