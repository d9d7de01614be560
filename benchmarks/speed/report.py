"""What a large fleet's conclusions and report cost, on made-up daily results.

python -m benchmarks.speed.report [CELLS] [DAYS]

The warehouse has no rows of `soc`, cycles or cells' own curves, so the report is smaller and
quicker to build than a real one. Its first page is the same.
"""

import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import sync_playwright

import fleetgauge
from fleetgauge.flows.night import conclude
from fleetgauge.warehouse.database import Connection, writing
from fleetgauge.warehouse.project import Project
from fleetgauge.warehouse.report import write_report

SETTINGS = """
[cell_types.t]
chemistry = "nmc"
rated_capacity_ah = 50
min_voltage_v = 3.0
max_voltage_v = 4.2
[warranties.standard]
years = 8
throughput_kwh = 400
soh_floor = 0.7
"""
CELLS = """
INSERT INTO cells BY NAME SELECT
    format('cell-{:06}', range) AS cell_id, format('pack-{:05}', range // 12) AS pack_id,
    't' AS cell_type, MAP {} AS tags, DATE '2024-01-01' AS first_time,
    DATE '2024-01-01' + $days::INTEGER AS last_time, 1 AS row_count, 50 AS rated_capacity_ah,
    1 AS series
FROM range($cells)
"""
DAYS = """
CREATE OR REPLACE TEMP VIEW days AS SELECT
    cell_id, DATE '2024-01-01' + range::INTEGER AS date, 'smoother' AS method,
    format('{{:08}}', range) AS run_id,
    round(1 - range * (1 + hash(cell_id) % 100 / 100) * 1e-4, 4) AS soh
FROM range({}, {}), cells;
INSERT INTO soh BY NAME SELECT
    *, 50 * soh AS capacity_ah, 0.4 AS capacity_std_ah, 48 * soh AS usable_capacity_ah,
    0.4 AS usable_capacity_std_ah, 175 * soh AS usable_energy_wh, 2 AS usable_energy_std_wh,
    900 AS power_w, 40 AS power_std_w, 0.002 AS resistance_ohm, 1e-4 AS resistance_std_ohm,
    'measured' AS status, 'm' AS model_id
FROM days;
INSERT INTO usage_daily BY NAME SELECT
    * EXCLUDE soh, 24 AS logged_h, 30 AS charged_ah, 30 AS discharged_ah, 0.11 AS charged_kwh,
    0.1 AS discharged_kwh, 0.6 AS full_cycles, 0.7 AS mean_soc, 0.9 AS first_soc, 0.9 AS last_soc
FROM days;
"""


@contextmanager
def timed(what: str) -> Iterator[None]:
    began_s, began_cpu_s = time.perf_counter(), time.process_time()
    yield
    took_s, cpu_s = time.perf_counter() - began_s, time.process_time() - began_cpu_s
    print(f"| {what} | {took_s:.1f} | {cpu_s:.1f} |", flush=True)


def night(connection: Connection, project: Project, start: int, stop: int, what: str) -> None:
    for first in range(start, stop, 5):
        connection.execute(DAYS.format(first, min(first + 5, stop)))
    connection.execute("CHECKPOINT")
    with timed(what):
        conclude(connection, project, f"{stop - 1:08}")


def open_in_browser(page_path: Path) -> None:
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page = browser.new_page()
        with timed("open the first page"):
            page.goto(page_path.as_uri(), wait_until="commit")
            page.wait_for_selector("#fleet-tiles .tile")
        with timed("then its lists and plots"):
            page.wait_for_selector("#replacements .main-svg")
        with timed("open a cell"):
            page.click("#cells tbody a")
            page.wait_for_selector("#curve .main-svg")


def main() -> None:
    cells, days = (*map(int, sys.argv[1:]), *(10_000, 365)[len(sys.argv) - 1 :])
    print("| step | s | CPU s of this process |\n|---|---|---|")
    with TemporaryDirectory() as name:
        Path(name, "fleet.toml").write_text(SETTINGS)
        project = Project.open(name)
        with writing(project) as connection:
            connection.execute(CELLS, {"cells": cells, "days": days})
            night(connection, project, 0, days - 1, "conclusions from the whole history")
            night(connection, project, days - 1, days, "conclusions of one more night")
        with timed("cell_health"):
            fleetgauge.sql("FROM cell_health", name)
        with timed("write the report"):
            page = write_report(project)
        open_in_browser(page)


if __name__ == "__main__":
    main()
