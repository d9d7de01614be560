"""Life tests, cut down to what a fleet would log, and the score of an estimate of them.

A set is a folder with a Parquet file for each cell, `reference.csv` and `set.toml`. Every cell is
seen whole for its first days, unless the case is `never_whole`, and then through one view.
docs/accuracy.md has the protocol.
"""

import tomllib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from scipy.special import ndtr

from fleetgauge.estimation.telemetry import CellSpec, Telemetry

DAY_S, EPOCH_S = 86400.0, 1577836800.0
SCORED_DOWN_TO, SETTLING_DAYS, LONGEST_STEP_S = 0.7, 3, 1200
PLASTIC = 1.324717957  # Its inverse powers spread the windows' edges evenly.
HANDED_ONE_IN = 6  # Where no test is logged, this share of a tested cell's is given as a file.


class Case(NamedTuple):
    """The first `tested` cells are seen whole, with their tests, and are not scored."""

    name: str
    view: str
    tested: int = 0
    never_whole: bool = False

    def __str__(self) -> str:
        return f"{self.name}-{self.view}-{self.tested}{'-never-whole' * self.never_whole}"


class Truth(NamedTuple):
    """A cell's tests that are scored, and its first test."""

    time_s: np.ndarray
    capacity_ah: np.ndarray
    first_ah: float


class Life(NamedTuple):
    """What the product gets of one cell: its log, and rows of time and capacity."""

    log: Telemetry
    handed: np.ndarray
    truth: Truth


@dataclass(frozen=True)
class LifeTests:
    folder: Path

    @cached_property
    def about(self) -> dict:
        return tomllib.loads((self.folder / "set.toml").read_text())

    @property
    def spec(self) -> CellSpec:
        return CellSpec(**self.about["cell_type"])

    @property
    def cells(self) -> list[str]:
        return sorted(path.stem for path in self.folder.glob("*.parquet"))

    def lives(self, case: Case) -> dict[str, Life]:
        return {name: self.life(index, case) for index, name in enumerate(self.cells)}

    def life(self, index: int, case: Case) -> Life:
        name, whole = self.cells[index], index < case.tested
        tests = pl.read_csv(self.folder / "reference.csv", schema_overrides={"cell": pl.String})
        test_s, test_ah = tests.filter(cell=name).sort("time_s")["time_s", "capacity_ah"]
        test_s, test_ah = test_s.to_numpy(), test_ah.to_numpy()
        first_ah = float(np.median(test_ah[: 3 if self.about["dense"] else 1]))
        end_s = test_s[test_ah >= SCORED_DOWN_TO * first_ah].max()
        young_s = self.about["young_days"] * DAY_S * (not case.never_whole)
        is_late = case.view == "joined" or (case.view == "late" and index % 2 == 1 and not whole)
        start_s = end_s / 2 if is_late else 0.0

        rows = _with_depth(self.folder / f"{name}.parquet", self.spec.rated_capacity_ah)
        time_s = rows["time_s"].cast(pl.Float64).to_numpy()
        kept = (time_s >= start_s) & (time_s <= end_s + DAY_S)
        if not whole:
            in_use = (rows["phase"] == "use").to_numpy()
            kept &= (time_s < young_s) | (_in_view(rows, case.view, self.spec) & in_use)
        channels = rows["current_a", "voltage_v", "temperature_c"].cast(pl.Float64).to_numpy()[kept]
        log = Telemetry(time_s[kept] + EPOCH_S, *channels.T)[
            np.isfinite(channels[:, :2]).all(axis=1)
        ]

        in_life = (test_s >= start_s) & (test_s <= end_s)
        is_handed = whole and not self.about.get("tests_logged", True)
        handed = np.c_[test_s + EPOCH_S, test_ah][in_life & is_handed][::HANDED_ONE_IN]
        scored = in_life & (test_s > max(young_s, (start_s + SETTLING_DAYS * DAY_S) * is_late))
        scored &= not whole and (is_late or case.view != "late")
        return Life(log, handed, Truth(test_s[scored] + EPOCH_S, test_ah[scored], first_ah))


def _with_depth(path: Path, rated_ah: float) -> pl.DataFrame:
    """`depth` is the charge below the cycle's fullest moment, as a share of the rated capacity."""
    rows = pl.read_parquet(path)
    current_a, step_s = rows["current_a"].cast(pl.Float64).to_numpy(), np.diff(rows["time_s"])
    passed = np.nan_to_num(current_a[1:] + current_a[:-1]) / 2 * step_s * (step_s < LONGEST_STEP_S)
    held = pl.lit(pl.Series(np.r_[0.0, np.cumsum(passed)] / 3600 / rated_ah))
    return rows.with_columns(held=held).select(
        pl.all(), depth=pl.max("held").over("cycle") - pl.col("held")
    )


def _in_view(rows: pl.DataFrame, view: str, spec: CellSpec) -> np.ndarray:
    depth, cycle, current_a, volts = (
        rows[name].to_numpy() for name in ("depth", "cycle", "current_a", "voltage_v")
    )
    one, other = cycle / PLASTIC % 1, cycle / PLASTIC**2 % 1
    top, charges = depth <= 0.4 + 0.2 * one, (current_a >= 0) & (depth <= 0.45 + 0.2 * one)
    loaded = (volts < spec.max_voltage_v - 0.03) & (current_a > 0.3 * spec.rated_capacity_ah)
    return {
        "mixed": top | (cycle % 60 == 0),
        "top": top,
        "late": top,
        "middle": (depth >= 0.1 + 0.15 * one) & (depth <= 0.55 + 0.15 * other),
        "charges": charges,
        "no-taper": charges & loaded,
    }.get(view, np.ones(len(rows), bool))


def errors(truth: Truth, day: np.ndarray, ah: np.ndarray, std_ah: np.ndarray) -> np.ndarray:
    """The error at each test and its stated size, in points of the cell's first test.

    `day` counts from 1970, and each estimate stands at its day's noon.
    """
    at_tests = [np.interp(truth.time_s, (day + 0.5) * DAY_S, values) for values in (ah, std_ah)]
    return 100 * np.array([at_tests[0] - truth.capacity_ah, at_tests[1]]) / truth.first_ah


def crps(error: np.ndarray, std: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The continuous ranked probability score, and its slopes by the error and by log(std)."""
    by_error = 2 * ndtr(error / std) - 1
    by_log_std = std * (np.sqrt(2) * np.exp(-0.5 * (error / std) ** 2) - 1) / np.sqrt(np.pi)
    return error * by_error + by_log_std, by_error, by_log_std


def score(cells: list[np.ndarray]) -> dict[str, float]:
    """The mean over these cells' `errors`."""
    each = [
        (
            np.sqrt(np.mean(e**2)),
            e.mean(),
            100 * np.mean(abs(e) <= 2 * s),
            2 * s.mean(),
            crps(e, s)[0].mean(),
        )
        for e, s in cells
    ]
    return dict(zip(("error", "bias", "within", "bar", "crps"), np.mean(each, axis=0), strict=True))
