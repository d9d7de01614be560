"""Backtest the end-of-life forecast on every cell of the life tests that fades far enough.

python -m benchmarks.accuracy.forecasts [--seen 0.5] [--strict] [--alone] [--tests] [--left-out]

A cell's life ends when its tests fall to 80 % of the first, or else to 85 %. The forecast sees the
cell up to a share of that life, either alone or with the whole lives of the rest of its set.

By default each set is estimated once, and the cell's later daily rows are then withheld. Its future
can still reach its earlier rows through the health model. --strict closes that leak: it runs the
product anew on logs from which the future was cut. --alone skips the forecasts with siblings.
--tests puts the capacity tests in place of the estimates, which scores the forecast apart from the
estimator. --left-out tunes the forecast's constants on the other sets for each set in turn.
"""

import argparse
import itertools
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from unittest.mock import patch

import numpy as np
import polars as pl
from scipy.ndimage import median_filter

import fleetgauge
from fleetgauge.estimation.forecast import model, pace
from fleetgauge.flows.stages.forecaster import forecast_type
from fleetgauge.schemas.alert_settings import AlertSettings
from fleetgauge.warehouse.database import in_memory, insert, migrate
from fleetgauge.warehouse.outlook import append, run
from testbed.ageing_cases import FIRST_SETS as SETS
from testbed.ageing_cases import life_tests
from testbed.ageing_views import DAY_S, EPOCH_S, LifeTests
from testbed.ageing_views import Case as View
from testbed.soc_cases import project, succeeded

TABLES = ("soh", "usage_daily")
TUNED = {
    (model, "OWN_SPREAD"): (0.3, 0.4, 0.5),
    (model, "LIKENESS"): (0.25, 0.4, 0.8),
    (model, "OWN_WEIGHT"): (0.1, 0.25, 0.5, 1.0),
    (pace, "FOLLOWS_SLOWING"): (0.25, 0.5, 0.75),
}
Rows = dict[str, pl.DataFrame]


@dataclass(frozen=True)
class Case:
    """One forecast to make. Days count from the start of the test."""

    set_name: str
    cell: str
    with_siblings: bool
    floor: float
    life_days: float
    cells: pl.DataFrame
    periods: pl.DataFrame
    line_days: float


def truth(tests: LifeTests) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each cell with the day and the result in Ah of its tests. Single dips are filtered out."""
    rows = pl.read_csv(tests.folder / "reference.csv", schema_overrides={"cell": pl.String})
    for cell in tests.cells:
        own = rows.filter(cell=cell).sort("time_s")
        size = 9 if tests.about["dense"] else 1
        steady_ah = median_filter(own["capacity_ah"].to_numpy(), size, mode="reflect")
        yield cell, own["time_s"].to_numpy() / DAY_S, steady_ah


def estimated(tests: LifeTests, until_day: Mapping[str, float], cache: Path | None) -> Rows:
    """The product's daily rows from the ordinary use of these cells, each up to its day."""
    key = "-".join([tests.folder.name, *(f"{day:.0f}" for day in until_day.values())])
    key += "".join(until_day) * (len(until_day) == 1)
    if cache and (cache / f"{key}-{TABLES[-1]}").exists():
        return {name: pl.read_parquet(cache / f"{key}-{name}") for name in TABLES}
    logs = {
        name: life.log[life.log.time_s < EPOCH_S + until_day[name] * DAY_S]
        for name, life in tests.lives(View(tests.folder.name, "used")).items()
        if name in until_day
    }
    with project(tests.spec, logs) as folder:
        succeeded(fleetgauge.refresh(folder, engine="inline"))
        rows = {name: fleetgauge.sql(f"FROM {name}", folder) for name in TABLES}
    for name in TABLES if cache else ():
        cache.mkdir(parents=True, exist_ok=True)
        rows[name].write_parquet(cache / f"{key}-{name}")
    return rows


def with_tests(rows: Rows, tests: LifeTests) -> Rows:
    """The same days, with the tests as a perfect estimator that claims half a point."""
    parts = []
    for cell, day, capacity_ah in truth(tests):
        own = rows["soh"].filter(cell_id=cell)
        noon = own["date"].cast(pl.Int32).to_numpy() - EPOCH_S / DAY_S + 0.5
        parts.append(
            own.with_columns(
                usable_capacity_ah=np.interp(noon, day, capacity_ah),
                usable_capacity_std_ah=0.005 * tests.spec.rated_capacity_ah,
                status=pl.lit("measured"),
            )
        )
    return rows | {"soh": pl.concat(parts)}


def forecast_inputs(rows: Rows, rated_ah: float) -> tuple[pl.DataFrame, pl.DataFrame]:
    """What the product's own SQL hands to the forecast, from a warehouse of these rows."""
    cells = rows["soh"].group_by("cell_id").agg(first_time=pl.min("date"), last_time=pl.max("date"))
    with in_memory() as connection:
        migrate(connection)
        for name in TABLES:
            insert(connection, name, rows[name])
        connection.register("extents", cells)
        connection.execute(
            "INSERT INTO cells BY NAME SELECT *, 't' AS cell_type, MAP {} AS tags, "
            "0 AS row_count, ? AS rated_capacity_ah, 1 AS series FROM extents",
            [rated_ah],
        )
        run(connection, "latest")
        run(connection, "history_plan", version=1)
        run(connection, "history_clear")
        append(connection, "health_history", run(connection, "history"))
        chosen = {"method": "smoother", "cell_type": "t", "usable": True}
        periods = run(connection, "forecast_periods", **chosen)
        return run(connection, "forecast_cells", **chosen), periods


def straight_line_days(own: pl.DataFrame, floor_ah: float) -> float:
    """Where the line through the cell's estimates meets the floor."""
    day = own["date"].cast(pl.Int32).to_numpy() - EPOCH_S / DAY_S + 0.5
    slope, start = np.polyfit(day, own["usable_capacity_ah"], 1)
    return (floor_ah - start) / slope if slope < 0 else np.inf


def cases(name: str, options: argparse.Namespace) -> Iterator[Case]:
    tests, whole = life_tests(name), None
    everything, rated_ah = dict.fromkeys(tests.cells, np.inf), tests.spec.rated_capacity_ah
    for cell, day, capacity_ah in truth(tests):
        lowest = np.minimum.accumulate(capacity_ah) / capacity_ah[0]
        share = next((share for share in (0.8, 0.85) if lowest[-1] <= share), None)
        if share is None:
            continue
        life_days, floor_ah = float(np.interp(-share, -lowest, day)), share * capacity_ah[0]
        seen_days = round(options.seen * life_days)
        for with_siblings in (False, True)[: 1 if options.alone else len(tests.cells)]:
            until = (everything if with_siblings else {}) | {cell: seen_days}
            if options.strict:
                rows = estimated(tests, until, options.cache)
            else:
                rows = whole = whole or estimated(tests, everything, options.cache)
            rows = with_tests(rows, tests) if options.tests else rows
            last = pl.col("cell_id").replace_strict(
                {key: float(value) for key, value in until.items()}, default=0.0
            )
            seen = pl.col("date").cast(pl.Int32) - EPOCH_S / DAY_S < last
            rows = {table: own.filter(seen) for table, own in rows.items()}
            line_days = straight_line_days(rows["soh"].filter(cell_id=cell), floor_ah)
            inputs = forecast_inputs(rows, rated_ah)
            yield Case(
                name, cell, with_siblings, floor_ah / rated_ah, life_days, *inputs, line_days
            )


def scored(every: list[Case]) -> pl.DataFrame:
    """Errors and widths are shares of the life. No forecast counts as an infinite error."""
    rows = []
    for case in every:
        own = case.cells["cell_id"].index_of(case.cell)
        outlook = forecast_type(
            case.cells, case.periods, life_tests(case.set_name).spec, AlertSettings()
        )
        noon = case.cells["date"].cast(pl.Int32)[own] - EPOCH_S / DAY_S + 0.5
        days, earliest, latest = (noon + wait[own] for wait in outlook.days_until(case.floor))
        error, width = np.nan_to_num(
            [days - case.life_days, latest - earliest], nan=np.inf, posinf=np.inf
        )
        missed = max(earliest - case.life_days, case.life_days - latest, 0)
        rows.append(
            {
                "set": case.set_name,
                "cell": case.cell,
                "siblings": case.with_siblings,
                "life_days": case.life_days,
                "error": error / case.life_days,
                "covered": bool(earliest <= case.life_days <= latest),
                "width": width / case.life_days,
                "line_error": case.line_days / case.life_days - 1,
                # The interval score of a 90 % interval, plus the error of its median.
                "loss": min((width + 20 * missed + 4 * abs(error)) / case.life_days, 20),
            }
        )
    return pl.DataFrame(rows)


def left_out(every: list[Case]) -> pl.DataFrame:
    """Each set's scores with the constants that do best on the other sets."""
    trials = []
    for values in itertools.product(*TUNED.values()):
        with ExitStack() as stack:
            for (module, name), value in zip(TUNED, values, strict=True):
                stack.enter_context(patch.object(module, name, value))
            trials.append((values, scored(every)))
    print("Best on all sets:", min(trials, key=lambda trial: trial[1]["loss"].mean())[0])
    parts = []
    for name in dict.fromkeys(case.set_name for case in every):
        others = pl.col("set") != name
        _, best = min(trials, key=lambda trial: trial[1].filter(others)["loss"].mean())
        parts.append(best.filter(~others))
    return pl.concat(parts)


def summary(scores: pl.DataFrame) -> pl.DataFrame:
    return scores.group_by("siblings", maintain_order=True).agg(
        cells=pl.len(),
        median_error=pl.col("error").abs().median(),
        worst=pl.col("error").abs().max(),
        covered=pl.col("covered").mean(),
        median_width=pl.col("width").median(),
        narrower_than_life=(pl.col("width") < 1).mean(),
        line_median_error=pl.col("line_error").abs().median(),
        line_worst=pl.col("line_error").abs().max(),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seen", type=float, default=0.5)
    parser.add_argument("--cache", type=Path, help="keep the estimates here between runs")
    for flag in ("--strict", "--alone", "--tests", "--left-out"):
        parser.add_argument(flag, action="store_true")
    options = parser.parse_args()
    every = [case for name in SETS for case in cases(name, options)]
    scores = scored(every)
    with pl.Config(
        tbl_rows=-1, tbl_cols=-1, tbl_width_chars=150, float_precision=2, tbl_formatting="MARKDOWN"
    ):
        print(scores.sort("siblings", maintain_order=True).drop("loss"), summary(scores), sep="\n")
        if options.left_out:
            print(summary(left_out(every)))


if __name__ == "__main__":
    main()
