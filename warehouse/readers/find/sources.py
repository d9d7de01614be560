"""Finding the sources that paths, folders, globs and URLs stand for."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import Any

from fsspec.core import url_to_fs

from fleetgauge.warehouse.readers.find.source import Kind, Source, remote_problem

_MARKERS = re.compile(r"\..*|~\$.*|_SUCCESS|_(common_)?metadata|_temporary|__MACOSX|Thumbs\.db")
# The files by which a folder is known to be a table, with the table's path as the group.
_TABLE_FILES: dict[Kind, re.Pattern[str]] = {
    "delta": re.compile(r"(.*)/_delta_log/.+"),
    "iceberg": re.compile(r"(.*)/metadata/[^/]+\.metadata\.json"),
}
_DATABASE_URL = re.compile(r"(postgres|postgresql|sqlite|duckdb)(\+\w+)?://")


def find_sources(paths_or_globs: Iterable[str | Path], base: Path | None = None) -> list[Source]:
    """The sources that paths, folders, globs or URLs stand for, sorted and without repeats.

    A name that matches nothing is returned too, so that reading it reports the mistake.
    """
    found: dict[str, Source] = {}
    for name in map(str, paths_or_globs):
        for source in _find_url(name) if "://" in name else _find_local(name, base or Path()):
            if source.named or source.path not in found:
                found[source.path] = source
    # A glob may match both a table and its files.
    inside = {f"{source.path}/*" for source in found.values() if source.is_feed}
    return [found[path] for path in sorted(found.keys() - inside)]


def is_marker(name: str) -> bool:
    """Whether a file or folder is hidden, or is some tool's bookkeeping."""
    return _MARKERS.fullmatch(name) is not None


def _find_local(name: str, base: Path) -> Iterator[Source]:
    base = base.absolute()
    path = base / os.path.expanduser(name)  # noqa: PTH111 (Path's raises on an unknown ~user)
    literal = os.path.lexists(path)
    pattern = os.path.expanduser(name)  # noqa: PTH111
    matches = [path] if literal else glob.glob(pattern, root_dir=base, recursive=True)  # noqa: PTH207
    kind_of = cache(_table_kind)
    for match in (Path(os.path.normpath(base / match)) for match in matches):
        is_folder = match.is_dir()
        if (is_folder or not literal) and (table := next(filter(kind_of, match.parents), None)):
            yield _part_of_table(str(table), literal)
        elif is_folder:
            yield from _walk(match)
        else:
            yield _local(str(match), named=literal)
    if not matches:
        yield Source(os.path.normpath(path))


def _walk(top: Path) -> Iterator[Source]:
    seen = set()
    for folder, folders, files in os.walk(top, followlinks=True):
        seen.add(os.path.realpath(folder))
        if {"_delta_log", "metadata"} & set(folders) and (kind := _table_kind(Path(folder))):
            folders.clear()
            yield Source(folder, named=folder == str(top), kind=kind)
            continue
        folders[:] = [
            child
            for child in folders
            if not is_marker(child) and os.path.realpath(Path(folder, child)) not in seen
        ]
        # A folder may hold years of files, and a Path for each would double the time.
        start = folder.rstrip(os.sep) + os.sep
        yield from (_local(start + file, False) for file in files if not is_marker(file))


def _table_kind(folder: Path) -> Kind | None:
    if (folder / "_delta_log").is_dir():
        return "delta"
    return "iceberg" if any(folder.glob("metadata/*.metadata.json")) else None


def _part_of_table(table: str, named: bool) -> Source:
    cause = "these files lie inside a table, whose folders also hold files that it has removed"
    return Source(f"{table}/*", named, problem=(cause, "Name the table itself"))


def _local(path: str, named: bool) -> Source:
    try:
        status = os.stat(path)  # noqa: PTH116
    except OSError:
        return Source(path, named)
    return Source(path, named, status.st_size, str(status.st_mtime_ns))


def _find_url(url: str) -> list[Source]:
    scheme = url.split("://")[0]
    if scheme in ("sql", "iceberg"):
        return [Source(url, kind="sql" if scheme == "sql" else "iceberg")]
    if _DATABASE_URL.match(url):
        # The rest of the URL may hold a password.
        problem = "a database is not read by its URL", "Give it a [databases.NAME] in fleet.toml"
        return [Source(f"{scheme}://", problem=problem)]
    try:
        return list(_find_remote(url, scheme))
    except Exception as error:  # Each back end has errors of its own.
        return [Source(url, problem=remote_problem(error))]


def _find_remote(url: str, scheme: str) -> Iterator[Source]:
    filesystem, root = url_to_fs(url)
    if scheme in ("http", "https"):  # One file, which only its bytes show to have changed.
        yield Source(url, size=filesystem.info(root)["size"] or 0)
        return
    filesystem.invalidate_cache()
    # A key may itself hold the characters of a glob.
    is_glob = glob.has_magic(root) and not filesystem.exists(root)
    listing: dict[str, dict[str, Any]] = {} if is_glob else filesystem.find(root, detail=True)
    for path, entry in filesystem.glob(root, detail=True).items() if is_glob else ():
        listing |= {path: entry} if entry["type"] == "file" else filesystem.find(path, detail=True)
    stem = re.split(r"[*?\[]", root)[0] if is_glob else root
    if not listing:
        if not url.endswith("/"):
            yield Source(url)
        elif not filesystem.exists(stem.lstrip("/").partition("/")[0]):
            raise FileNotFoundError(url)
        return
    folder = stem.rpartition("/")[0] if is_glob else root
    while root not in listing and folder:
        if (is_glob or folder != root) and _is_remote_delta(filesystem, folder):
            yield _part_of_table(f"{scheme}://{folder}", not is_glob)
            return
        folder = folder.rpartition("/")[0]
    tables = {
        found[1]: kind
        for kind, pattern in _TABLE_FILES.items()
        for found in filter(None, map(pattern.fullmatch, listing))
    }
    yield from (Source(f"{scheme}://{at}", at == root, kind=kind) for at, kind in tables.items())
    inside = tuple(f"{table}/" for table in tables)
    for path, entry in listing.items():
        is_hidden = any(map(is_marker, path.removeprefix(stem).split("/")))
        if not (path.endswith("/") or is_hidden or path.startswith(inside)):
            tag = str(entry.get("ETag") or "")
            yield Source(f"{scheme}://{path}", path == root, entry["size"], _modified(entry), tag)


def _is_remote_delta(filesystem: Any, folder: str) -> bool:
    try:
        return bool(filesystem.isdir(f"{folder}/_delta_log"))
    except PermissionError:  # Access may be granted for one prefix only.
        return False


def _modified(entry: dict[str, Any]) -> str:
    moment = entry.get("LastModified") or entry.get("mtime") or entry.get("created") or ""
    seconds = moment.timestamp() if isinstance(moment, datetime) else moment
    return str(round(seconds * 1e6) * 1000) if isinstance(seconds, float | int) else str(moment)
