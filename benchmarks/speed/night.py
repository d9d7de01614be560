"""How fast a night is, as ratios within one run, and how much memory it takes.

    python -m benchmarks.speed.night                  # every part
    python -m benchmarks.speed.night night --cells 200

Each run is the real command in a process of its own, so its start-up counts. Run it on an idle
machine, since the ratios are by the clock.
"""

import argparse
import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from types import ModuleType

import numpy as np
import polars as pl
import psutil
import pyarrow.parquet as pq

import fleetgauge
from testbed import made_up_fleet, measured_fleet

LEARNT_CELLS = 3
FILE_ROWS = 10_000_000
_SERVER_START = """
from fleetgauge.flows.engines.prefect_session import prefect_session
with prefect_session():
    pass
"""


@dataclass(frozen=True)
class Cost:
    wall_s: float
    cpu_s: float
    peak_gb: float

    def over(self, other: "Cost") -> str:
        return f"{self.wall_s / other.wall_s:.2f} x"

    def __str__(self) -> str:
        return f"{self.wall_s:6.1f} s ({self.cpu_s:.1f} s of CPU, peak {self.peak_gb:.2f} GB)"


def measure(*arguments: str, path: Path | None = None) -> Cost:
    """Run Python, with `path` first to import from. The peak is the sum over its processes."""
    before, started, peak = os.times(), time.perf_counter(), 0
    command = [sys.executable, *arguments]
    env = os.environ | ({"PYTHONPATH": str(path)} if path else {})
    process = psutil.Popen(command, stdout=subprocess.DEVNULL, env=env)
    family = [process]
    for look in count():
        if process.poll() is not None:
            break
        with suppress(psutil.Error):
            if look % 5 == 0:  # This scans every process, on the cores that are being timed.
                family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        with suppress(psutil.TimeoutExpired):
            process.wait(0.2)
    if process.wait():
        sys.exit(f"failed: {' '.join(arguments)}")
    cpu_s = sum(os.times()[2:4]) - sum(before[2:4])
    return Cost(time.perf_counter() - started, cpu_s, peak / 1e9)


def refresh(project: Path, engine: str = "inline") -> Cost:
    return measure("-m", "fleetgauge", "refresh", "--dir", str(project), "--engine", engine)


class Bench:
    """A folder of incoming files, and fresh projects that read it and already have a model."""

    def __init__(self, folder: Path, fleet: ModuleType) -> None:
        # An installed release has its bytecode. A checkout may be set not to keep it.
        for package in Path(fleetgauge.__file__).parent.iterdir():
            compileall.compile_dir(package, quiet=2)
        self.cell_day = fleet.cell_day
        self.incoming, self._learnt = folder / "incoming", folder / "learnt"
        self._project = folder / "project"
        self._learnt.mkdir()
        sources = f"sources = ['{self.incoming}']\n"
        (self._learnt / "fleet.toml").write_text(sources + fleet.SETTINGS)
        self.write(self.by_cell(range(10**6, 10**6 + LEARNT_CELLS), [0]))
        # A model that was asked for stays, so no timed night learns it again from more data.
        fleetgauge.ingest(self.incoming, self._learnt, engine="inline")
        fleetgauge.backfill_ocv(self._learnt, until="2024-03-02", engine="inline")
        refresh(self._learnt)  # This also fills numba's cache.

    def by_cell(self, cells: Iterable[int], days: list[int], step_s: int = 1) -> Iterable[tuple]:
        """A file for each cell and day, in Hive partitions."""
        for cell in cells:
            for day in days:
                rows = self.cell_day(cell, day, step_s)
                yield f"cell_id={rows['cell_id'][0]}/{day}", rows.drop("cell_id")

    def interleaved(self, cells: int, step_s: int = 1) -> Iterable[tuple]:
        """One day's partition, in which every file holds all cells in the order of time."""
        days = [self.cell_day(cell, 0, step_s) for cell in range(cells)]
        length = FILE_ROWS // cells
        for start in range(0, len(days[0]), length):
            rows = pl.concat(day.slice(start, length) for day in days)
            yield f"date=2024-03-01/{start:05}", rows.sort("timestamp", maintain_order=True)

    def write(self, files: Iterable[tuple[str, pl.DataFrame]], *, keep: bool = False) -> None:
        if not keep:
            shutil.rmtree(self.incoming, ignore_errors=True)
        for name, rows in files:
            rows.write_parquet(self.incoming / f"{name}.parquet", mkdir=True)

    def project(self) -> Path:
        shutil.rmtree(self._project, ignore_errors=True)
        return shutil.copytree(self._learnt, self._project)

    def bare_read(self) -> Cost:
        """The fastest of several ways to decode every incoming file, each tried twice."""
        files = sorted(self.incoming.rglob("*.parquet"))

        def in_groups(size: int) -> None:
            for start in range(0, len(files), size):
                pl.read_parquet(files[start : start + size], hive_partitioning=False)

        def by_arrow() -> None:
            with ThreadPoolExecutor(os.cpu_count()) as threads:
                sum(threads.map(lambda f: len(pq.ParquetFile(f).read(use_threads=False)), files))

        costs = []
        for read in 2 * [lambda: in_groups(10), lambda: in_groups(50), by_arrow]:
            began_s, began_cpu_s = time.perf_counter(), time.process_time()
            read()
            costs.append((time.perf_counter() - began_s, time.process_time() - began_cpu_s))
        return Cost(*np.min(costs, axis=0), peak_gb=np.nan)


def stages(project: Path) -> str:
    """The last run's seconds in each stage."""
    query = "SELECT COLUMNS('_s$') FROM runs ORDER BY run_id DESC LIMIT 1"
    (row,) = fleetgauge.sql(query, project).to_dicts()
    return ", ".join(f"{name[:-2]} {seconds or 0:.1f} s" for name, seconds in row.items())


def against_the_read(bench: Bench, name: str) -> tuple[Path, Cost]:
    bare, project = bench.bare_read(), bench.project()
    cost = refresh(project)
    print(f"bare read         {bare.wall_s:6.1f} s ({bare.cpu_s:.2f} s of CPU)")
    print(f"{name:17} {cost}: {cost.over(bare)} the read")
    print(f"                  {stages(project)}")
    return project, cost


def night(bench: Bench, cells: int) -> None:
    """One night at 1 Hz, with a file for each cell, and then a refresh with nothing new."""
    bench.write(bench.by_cell(range(cells), [0]))
    project, _ = against_the_read(bench, "a file for each")
    print(f"nothing new       {refresh(project)}")


def interleaved(bench: Bench, cells: int) -> None:
    """The same night from files that each hold all the cells."""
    bench.write(bench.interleaved(cells))
    against_the_read(bench, "interleaved")


def prefect(bench: Bench, cells: int) -> None:
    """The same night through Prefect, apart from its server's start."""
    bench.write(bench.by_cell(range(cells), [0]))
    measure("-c", _SERVER_START)  # The first start also creates Prefect's database.
    start, inline = measure("-c", _SERVER_START), refresh(bench.project())
    local = refresh(bench.project(), "local")
    rest = Cost(local.wall_s - start.wall_s, local.cpu_s - start.cpu_s, local.peak_gb)
    print(f"start             {start}\nthen              {rest}: {rest.over(inline)} inline")


def nights(bench: Bench, cells: int) -> None:
    """Thirty nights of a tenth of the cells."""
    project, costs = bench.project(), []
    for day in range(30):
        bench.write(bench.by_cell(range(cells // 10), [day]), keep=day > 0)
        costs.append(refresh(project))
    print(f"night 2           {costs[1]}")
    print(f"night 30          {costs[29]}: {costs[29].over(costs[1])} night 2")


def large(bench: Bench, cells: int) -> None:
    """A day at 30 s of a tenth of the cells and of all, in files of 1,000 cells."""
    for size in (cells // 10, cells):
        groups = (range(first, min(first + 1000, size)) for first in range(0, size, 1000))
        bench.write(
            (f"{own[0]:07}", pl.concat(bench.cell_day(cell, 0, 30) for cell in own))
            for own in groups
        )
        cost = refresh(project := bench.project())
        print(f"{size:7,} cells     {cost}: {1e3 * cost.wall_s / size:.1f} ms for each")
        print(f"                  {stages(project)}")


PARTS = {part.__name__: part for part in (night, interleaved, prefect, nights, large)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}")
    parser.add_argument("--cells", type=int, default=1000)
    parser.add_argument("--made-up", action="store_true", help="simulated cells, six hours a day")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {min(unknown)!r}")
    with tempfile.TemporaryDirectory(prefix="throughput-") as folder:
        os.environ["PREFECT_HOME"] = str(Path(folder, "prefect"))
        bench = Bench(Path(folder), made_up_fleet if arguments.made_up else measured_fleet)
        for name in arguments.parts or PARTS:
            print(f"\n{name}: {PARTS[name].__doc__} Load before: {os.getloadavg()[0]:.1f}")
            PARTS[name](bench, arguments.cells)


if __name__ == "__main__":
    main()
