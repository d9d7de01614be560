"""Write tables and views as files."""

import hashlib
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import quote

import duckdb

from fleetgauge.errors import FleetgaugeError, UsageError
from fleetgauge.warehouse.database import Relation, reading
from fleetgauge.warehouse.project import Project
from fleetgauge.warehouse.store import replacing

USUAL = ("cells", "soh", "soh_latest", "soh_forecast", "alerts", "ocv_latest", "usage_daily")
# A spreadsheet runs text that begins so as a formula. An apostrophe in front keeps it text.
_FORMULA_START = r"^([=+\-@\t\r])"
_DEVICE = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)  # Not file names on Windows.


def export(project: Project, names: Sequence[str], folder: Path, file_format: str) -> list[Path]:
    """Write each named table or view to `folder` as `parquet` or `csv`, and return the paths."""
    paths = []
    with reading(project, with_lake=bool({"telemetry", "quarantine"} & set(names))) as connection:
        known = [name for (name,) in connection.execute("SHOW TABLES").fetchall()]
        if unknown := [name for name in names if name not in known]:
            raise UsageError(f"there is no table {unknown[0]!r}; choose from {', '.join(known)}")
        folder.mkdir(parents=True, exist_ok=True)
        for name in names or USUAL:
            rows, path = connection.table(name), folder / f"{name}.{file_format}"
            try:
                with replacing(path) as draft:
                    if file_format == "csv":
                        _as_text(rows).write_csv(str(draft))
                    else:
                        rows.write_parquet(str(draft))
            except duckdb.IOException as error:
                raise FleetgaugeError(f"{path} cannot be written: {error}") from None
            paths.append(path)
    return paths


def file_stems(names: Sequence[str]) -> list[str]:
    """A file name for each of the users' names, which is safe and distinct on any file system.

    A plain name stands as it is. Any other is cut to plain characters and gains a hash.
    """
    uses, stems = Counter(name.lower() for name in names), []
    for index, name in enumerate(names):
        stem = re.sub(r"[^A-Za-z0-9_-]", "_", name)[:64].lstrip("-")
        if stem != name or uses[name.lower()] > 1 or _DEVICE.fullmatch(name):
            twins = names[:index].count(name) if uses[name.lower()] > 1 else 0
            stem += "." + hashlib.sha256(f"{twins}{name}".encode()).hexdigest()[:8]
            stem = f"_{stem}" if stem[0] == "." or _DEVICE.fullmatch(name) else stem
        stems.append(stem)
    return stems


def comparison_page(directory: Path, cell_id: str) -> Path:
    """Where `compare` puts a cell's plot, unless it is told otherwise."""
    return directory / "report" / f"compare-{quote(cell_id, safe='')[:200]}.html"


def write_text(path: Path, text: str) -> Path:
    """Write a file whole or not at all, and return its path."""
    try:
        with replacing(path) as draft:
            draft.write_text(text, "utf-8")
    except OSError as error:
        raise FleetgaugeError(f"{path} cannot be written: {error.strerror}") from None
    return path


def _as_text(rows: Relation) -> Relation:
    start, quoted = duckdb.ConstantExpression(_FORMULA_START), duckdb.ConstantExpression(r"'\1")
    columns = [
        duckdb.FunctionExpression("regexp_replace", column, start, quoted).alias(name)
        if str(kind) == "VARCHAR"
        else column
        for name, kind in zip(rows.columns, rows.types, strict=True)
        for column in [duckdb.ColumnExpression(name)]
    ]
    return rows.select(*columns)
