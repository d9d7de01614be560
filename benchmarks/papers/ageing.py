"""The methods that track capacity, on real life tests as a fleet would log them."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl

import fleetgauge
from benchmarks.output import show
from testbed.ageing_cases import FIRST_SETS, life_tests
from testbed.ageing_views import Case, Truth, errors, score
from testbed.soc_cases import project

METHODS = ("smoother", "cascade", "joint-ekf", "joint-ukf")
VIEWS = ("used", "top")
# The papers' methods give no usable capacity, so their low-rate capacity stands in for it.
QUERY = """
    SELECT
        cell_id, method, date - DATE '1970-01-01' AS day,
        coalesce(usable_capacity_ah, capacity_ah) AS ah,
        coalesce(usable_capacity_std_ah, capacity_std_ah) AS std_ah
    FROM soh ORDER BY date
"""


def _errors(truth: Truth, soh: pl.DataFrame) -> np.ndarray:
    """A cell with no estimate is scored as still new, with no error bar."""
    if soh.is_empty():
        return errors(truth, np.zeros(1), np.array([truth.first_ah]), np.full(1, 1e-9))
    return errors(truth, *(soh[column].to_numpy() for column in ("day", "ah", "std_ah")))


def rows(name: str, view: str) -> Iterator[str]:
    """For each method: the RMS error in points, the share within 2σ, and any cells that failed."""
    tests = life_tests(name)
    lives = {cell: life for cell, life in tests.lives(Case(name, view)).items() if len(life.log)}
    with project(tests.spec, {cell: life.log for cell, life in lives.items()}) as folder:
        runs = {m: fleetgauge.refresh(folder, method=m, engine="inline") for m in METHODS}
        soh = fleetgauge.sql(QUERY, folder)
    for method, summary in runs.items():
        scores = score(
            [
                _errors(life.truth, soh.filter(cell_id=cell, method=method))
                for cell, life in lives.items()
                if len(life.truth.time_s)
            ]
        )
        failed = f", {summary.cells_failed} failed" if summary.cells_failed else ""
        yield f"{scores['error']:.1f}, {scores['within']:.0f} %{failed}"


def capacity_methods(data: Path, folder: Path) -> None:
    cases = [
        (n, view) for n in FIRST_SETS for view in VIEWS if view in life_tests(n).about["views"]
    ]
    show(
        "Capacity against reference tests: RMS error in points, and the share within 2σ",
        ("set", "view", *METHODS),
        ((*case, *rows(*case)) for case in cases),
    )
