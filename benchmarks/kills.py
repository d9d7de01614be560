"""Kill commands at random moments, run them again, and compare with an undisturbed run.

    python -m benchmarks.kills [COUNT]

Each victim is forked from a process that has only imported the package.
"""

import multiprocessing
import os
import random
import shutil
import signal
import sys
import tarfile
import tempfile
import time
from collections import Counter
from pathlib import Path

import polars as pl
from polars.testing import assert_frame_equal

from fleetgauge.flows import api
from fleetgauge.warehouse.database import reading
from fleetgauge.warehouse.project import Project
from testbed.made_up_fleet import SETTINGS, cell_day

FORMAT_1 = Path(__file__).parents[1] / "tests" / "releases" / "format-1.tar.xz"
TABLES = ("telemetry", "quarantine", "data_quality", "deliveries", "cells", "soc", "soh")
COMMANDS = {
    "ingest": lambda project: api.ingest(project / "incoming", project, engine="inline"),
    "forget": lambda project: api.forget(project, since="2024-03-01T20:00", yes=True),
    "migration": lambda project: api.ingest(project / "incoming", project, engine="inline"),
    "refresh": lambda project: api.refresh(project, engine="inline"),
}


def main(count: int) -> Counter[str]:
    """Raises at the first difference. Gives the number of kills of each command."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(
        [
            "testbed.made_up_fleet",
            "fleetgauge.flows.api",
            "fleetgauge.flows.night",
            "fleetgauge.flows.checks",
            "fleetgauge.flows.stages.estimate.stage",
            "pandera.backends.polars.container",
            "polars.testing",
        ]
    )
    chance, kills = random.Random(0), Counter[str]()
    with tempfile.TemporaryDirectory() as scratch:
        starts, project = _starts(Path(scratch)), Path(scratch, "project")

        def start(name: str, cpu_s: float) -> int | None:
            shutil.rmtree(project, ignore_errors=True)
            shutil.copytree(starts[name], project)
            victim = context.Process(target=_victim, args=(name, project, cpu_s))
            victim.start()
            victim.join()
            return victim.exitcode

        expected, lengths_s = {}, {}
        for name in COMMANDS:
            assert start(name, 1e6) == 0
            expected[name], lengths_s[name] = _tables(project), float((project / "cpu").read_text())
        while kills.total() < count:
            name = list(COMMANDS)[kills.total() % len(COMMANDS)]
            if start(name, chance.uniform(0, lengths_s[name])) == 0:
                continue  # It ended first.
            assert COMMANDS[name](project).status == "done"
            for table, rows in _tables(project).items():
                assert_frame_equal(rows, expected[name][table], rel_tol=1e-9)
            assert api.check(project).problems == []
            kills[name] += 1
            print(kills.total(), dict(kills), flush=True)
    return kills


def _victim(name: str, project: Path, cpu_s: float) -> None:
    """The moment is set in CPU time, so that it does not depend on the machine's load."""
    # SIGPROF, left unhandled, ends the process at once and with no clean-up, as SIGKILL does.
    signal.signal(signal.SIGPROF, signal.SIG_DFL)
    signal.setitimer(signal.ITIMER_PROF, cpu_s + 1e-3)
    started_s = time.process_time()
    COMMANDS[name](project)
    (project / "cpu").write_text(str(time.process_time() - started_s))
    os._exit(0)


def _starts(folder: Path) -> dict[str, Path]:
    """The project before each command. The second night has a new day and a correction."""
    night = folder / "night"
    (night / "incoming").mkdir(parents=True)
    (night / "fleet.toml").write_text(f'sources = ["incoming"]\nsoc_interval_s = 600\n{SETTINGS}')
    days = [pl.concat(cell_day(cell, day, 60) for cell in range(2)) for day in range(2)]
    days[0].write_parquet(night / "incoming" / "0.parquet")
    api.refresh(night, engine="inline")
    days[1].write_parquet(night / "incoming" / "1.parquet")
    warmer = days[0].head(300).with_columns(pl.col("temperature_c") + 1)
    warmer.write_parquet(night / "incoming" / "late.parquet")
    with tarfile.open(FORMAT_1) as archive:
        archive.extractall(folder, filter="data")
    return dict.fromkeys(COMMANDS, night) | {"migration": folder / "fleet"}


def _tables(project: Path) -> dict[str, pl.DataFrame]:
    with reading(Project.open(project)) as connection:
        tables = {name: connection.sql(f"FROM {name} ORDER BY ALL").pl() for name in TABLES}
    return {name: rows.drop("run_id", "tags", strict=False) for name, rows in tables.items()}


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
