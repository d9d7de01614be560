"""What a long history costs: a whole night, and reading the newest results.

python -m benchmarks.speed.history night 1000 365 [KEEP_TRACK_DAYS]
python -m benchmarks.speed.history results 100000 365

Estimating a year would take hours, so the history is made up. The lake really ingests it, with
eight rows a day. The warehouse gets copies of the second night's rows under earlier dates.
"""

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

import fleetgauge
from benchmarks.speed import report
from benchmarks.speed.night import Bench, Cost, refresh, stages
from benchmarks.speed.report import CELLS, SETTINGS, timed
from fleetgauge.flows.maintenance.retention import CHECKPOINT_EVERY_DAYS, TRACKS
from fleetgauge.flows.night import conclude
from fleetgauge.schemas.results import TABLES
from fleetgauge.warehouse.database import writing
from fleetgauge.warehouse.lake.catalog import Catalog
from fleetgauge.warehouse.lake.layout import DELIVERIES, Attempt
from fleetgauge.warehouse.project import Project
from fleetgauge.warehouse.readers import find_sources, reading_key
from fleetgauge.warehouse.report import write_report
from testbed import made_up_fleet
from testbed.made_up_fleet import FIRST_DAY

ROWS_PER_DAY, STEP_S = 8, 30
_READER = "import duckdb, sys; own = duckdb.connect(sys.argv[1], read_only=True); print(); input()"
_COPY_DAY = """
INSERT INTO {table} SELECT * REPLACE ({shifted})
FROM (FROM {table} WHERE {column} >= $day AND {column} < $day + INTERVAL 1 DAY)
"""


def results(folder: Path, cells: int, days: int) -> None:
    """Made-up daily results, as in `benchmarks.speed.report`, and what is drawn from them."""
    (folder / "fleet.toml").write_text(SETTINGS)
    project = Project.open(folder)
    print("| step | s | CPU s of this process |\n|---|---|---|")
    with writing(project) as connection:
        connection.execute(CELLS, {"cells": cells, "days": days})
        report.night(connection, project, 0, days - 1, "conclusions from the whole history")
        report.night(connection, project, days - 1, days, "conclusions of one more night")
        with timed("conclusions with nothing new"):
            conclude(connection, project, "idle")
    for view in ("soh_latest", "cell_health"):
        with timed(view):
            assert len(fleetgauge.sql(f"FROM {view}", folder)) == cells
    with timed("write the report"):
        page = write_report(project)
    report.open_in_browser(page)


def night(folder: Path, cells: int, days: int, track_days: int | None = None) -> None:
    """Nights with a file for each cell, while another process has the warehouse open."""
    bench = Bench(folder, made_up_fleet)
    project = bench.project()
    settings = project / "fleet.toml"
    if track_days:
        settings.write_text(f"keep_track_days = {track_days}\n{settings.read_text()}")

    def timed_night(day: int, name: str, against: Cost | None = None, keep: bool = False) -> Cost:
        bench.write(bench.by_cell(range(cells), [day], STEP_S), keep=keep)
        os.sync()
        with _reader(project):
            cost = refresh(project)
        size_gb = (project / "fleet.duckdb").stat().st_size / 1e9
        print(f"{name:26} {cost}", f": {cost.over(against)} night 2" if against else "", sep="")
        print(f"{'':26} {stages(project)}; warehouse {size_gb:.2f} GB", flush=True)
        return cost

    timed_night(0, "night 1")
    second = timed_night(1, "night 2")
    _add_raw_days(project, cells, days - 3)
    _add_results(project, days - 3)
    refresh(project)  # The health model and the outlook take in the made-up history.
    timed_night(2, f"night {days}", second)
    _add_old_sources(project, bench.incoming, cells, days - 3)
    timed_night(3, "with all old sources there", second, keep=True)


@contextmanager
def _reader(project: Path) -> Iterator[None]:
    command = [sys.executable, "-c", _READER, str(project / "fleet.duckdb")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as reader:
        reader.stdout.readline()
        yield
        reader.communicate(b"\n")


def _add_raw_days(project: Path, cells: int, days: int) -> None:
    step = pl.int_range(-days * ROWS_PER_DAY, 0)
    rows = pl.select(
        timestamp=FIRST_DAY + pl.duration(hours=step * (24 // ROWS_PER_DAY)),
        current_a=0.0,
        voltage_v=3.6 + step % 7 / 1000,
    )
    names = pl.DataFrame({"cell_id": [f"cell-{cell:05}" for cell in range(cells)]})
    by_day = names.join(rows, how="cross").with_columns(day=pl.col("timestamp").dt.date())
    for (day,), own in by_day.partition_by("day", as_dict=True, include_key=False).items():
        own.write_parquet(project / "history" / f"{day}.parquet", mkdir=True)
    assert fleetgauge.ingest(project / "history", project, engine="inline").status == "done"


def _add_results(folder: Path, days: int) -> None:
    """As many rows as those nights would have left, and the note that they are estimated."""
    project = Project.open(folder)
    with writing(project) as connection:
        for table, schema in TABLES.items():
            if (column := schema.dated_by) is None:
                continue
            times = [name for name, own in schema.columns.items() if own.dtype.is_temporal()]
            shifted = ", ".join(f"{name} - to_days($back::INTEGER) AS {name}" for name in times)
            for back in range(days + 1, 1, -1):
                is_recent = back < project.settings.keep_checkpoint_days
                if table in TRACKS and back >= (project.settings.keep_track_days or days + 2):
                    continue
                if table != "checkpoints" or is_recent or back % CHECKPOINT_EVERY_DAYS == 0:
                    query = _COPY_DAY.format(table=table, column=column, shifted=shifted)
                    connection.execute(
                        query, {"day": FIRST_DAY.date().replace(day=2), "back": back}
                    )
        version = Catalog.load(project.lake, whole=False).version
        connection.execute("UPDATE progress SET lake_version = ?", [version])


def _add_old_sources(folder: Path, incoming: Path, cells: int, days: int) -> None:
    """A file and a delivery for each cell and day. They are empty, as they are never opened."""
    project = Project.open(folder)
    for cell in range(cells):
        for day in range(-days, 0):
            (incoming / f"cell_id=cell-{cell:05}" / f"{day}.parquet").touch()
    old = Catalog.load(project.lake, whole=False)
    last = old.deliveries.row(-1, named=True)
    rows = [
        last
        | {"source_id": number, "rank": number, "source": own.path, "digest": f"{number:064}"}
        | {"size": 0, "modified": own.modified, "row_count": 0, "previous_rank": None}
        | {"reading_key": reading_key(own, project.settings), "run_id": f"2023{number % 12:02}"}
        for number, own in enumerate(find_sources([incoming]), last["source_id"] + 1)
        if not own.size
    ]
    longer = old.extended(deliveries=pl.DataFrame(rows, DELIVERIES))
    longer.commit(Attempt(project.lake, old.version + 1), old)
    fleetgauge.ingest(incoming, folder, engine="inline")  # The table `deliveries` follows.


def main() -> None:
    with TemporaryDirectory() as name:
        {"results": results, "night": night}[sys.argv[1]](Path(name), *map(int, sys.argv[2:]))


if __name__ == "__main__":
    main()
