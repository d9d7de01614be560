"""What fleets in everyday use get: an outlook, an energy from power and SOC, and a string's cost.

python -m benchmarks.accuracy.everyday [outlook] [metered] [string]

The first two run on the fleets that were simulated in PyBaMM.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

import fleetgauge
from testbed.ageing_cases import FLEETS, life_tests
from testbed.ageing_views import DAY_S, EPOCH_S, Case, Life
from testbed.made_up_fleet import SETTINGS, cell_day
from testbed.soc_cases import project, succeeded

YEAR_S = 365 * DAY_S
FULL_V, NOMINAL_V = 3.5, 3.2


def second_year(name: str, *, dated: bool) -> pl.DataFrame:
    """Each cell's loss over its second year, in points: as forecast from the first, and true."""
    tests = life_tests(name)
    lives, rows = tests.lives(Case(name, "used")), []
    logs = {cell: life.log[life.log.time_s < EPOCH_S + YEAR_S] for cell, life in lives.items()}
    with project(tests.spec, logs, 3600) as folder:
        dates = [f"{cell},{'2020-01-01' * dated}" for cell in lives]
        (folder / "cells.csv").write_text("\n".join(["cell_id,in_service_date", *dates]))
        settings = folder / "fleet.toml"
        basis = '[alerts]\nend_of_life_basis = "usable_capacity"'
        settings.write_text(f'cell_info = "cells.csv"\n{settings.read_text()}\n{basis}')
        succeeded(fleetgauge.refresh(folder, engine="inline"))
        query = """
            SELECT cell_id, epoch(date), epoch(month), usable_capacity_ah,
                own.soh, low_soh, high_soh
            FROM soh_latest JOIN soh_outlook AS own USING (cell_id) WHERE month = '2021-12-01'"""
        for cell, now_s, then_s, now_ah, *outlook in fleetgauge.sql(query, folder).rows():
            truth, rated_ah = lives[cell].truth, tests.spec.rated_capacity_ah
            true_now, true_then = np.interp([now_s, then_s], *truth[:2]) / rated_ah
            losses = now_ah / rated_ah - outlook[0], true_now - true_then
            rows.append((*(100 * own for own in losses), outlook[1] <= true_then <= outlook[2]))
    return pl.DataFrame(rows, ["forecast", "true", "covered"], orient="row")


def as_inverter_logs(life: Life) -> tuple[pl.DataFrame, float]:
    """A home's power, and the whole per cents of a BMS that knows its capacity and its offset.

    Also gives the true energy between 0 and 100 % at the end.
    """
    log = life.log
    held_ah = np.cumsum(log.current_a * np.diff(log.time_s, prepend=log.time_s[0])) / 3600
    full = np.flatnonzero((log.voltage_v[:-1] > FULL_V) & (log.voltage_v[1:] <= FULL_V))
    offset_a = np.polyfit(log.time_s[full] / 3600, held_ah[full], 1)[0]
    held_ah -= offset_a * (log.time_s - log.time_s[0]) / 3600
    drawn_ah = np.interp(log.time_s, log.time_s[full], held_ah[full]) - held_ah
    capacity_ah = np.interp(log.time_s, *life.truth[:2])
    stamps = pl.Series((log.time_s * 1e6).astype(int)).cast(pl.Datetime("us", "UTC"))
    soc = (1 - drawn_ah / capacity_ah).clip(0, 1).round(2)
    rows = pl.DataFrame(
        {"timestamp": stamps, "power_w": log.current_a * log.voltage_v, "bms_soc": soc}
    )
    last_year = log[log.time_s > log.time_s[-1] - YEAR_S]
    mean_v = np.average(last_year.voltage_v, weights=np.maximum(-last_year.current_a, 0))
    return rows, capacity_ah[-1] * mean_v


def metered_errors() -> pl.DataFrame:
    """Each home's `window_energy_wh` less the truth, and its error bar, in per cent."""
    tests, truths = life_tests("homes-lfp"), {}
    with TemporaryDirectory() as name:
        for cell, life in tests.lives(Case("homes-lfp", "used")).items():
            rows, truths[cell] = as_inverter_logs(life)
            rows.with_columns(cell_id=pl.lit(cell)).write_parquet(Path(name, f"{cell}.parquet"))
        rated_wh = NOMINAL_V * tests.spec.rated_capacity_ah
        settings = f'sources = ["*.parquet"]\n[cell_types.home]\nrated_energy_wh = {rated_wh}'
        Path(name, "fleet.toml").write_text(settings)
        succeeded(fleetgauge.refresh(name, engine="inline"))
        found = fleetgauge.sql("FROM soh_latest ORDER BY cell_id", name)
    true_wh = pl.col("cell_id").replace_strict(truths)
    return found.select(
        "round_trip_efficiency",
        error=100 * (pl.col("window_energy_wh") / true_wh - 1),
        bar=200 * pl.col("window_energy_std_wh") / true_wh,
    )


def estimation_s(cells: int, step_s: int, days: int) -> float:
    """The least time of three that a wide table's SOC and health take."""
    rows = pl.concat(cell_day(0, day, step_s) for day in range(days)).drop("cell_id")
    volts = {f"v{cell}": pl.col("voltage_v") + 1e-4 * cell for cell in range(cells)}
    with TemporaryDirectory() as name:
        rows.with_columns(**volts).drop("voltage_v").write_parquet(Path(name, "a.parquet"))
        wide = '[mappings.wide]\ncell_id = "pack"\ncell_voltages = "v[0-9]*"'
        Path(name, "fleet.toml").write_text(f'sources = ["a.parquet"]\n{SETTINGS}\n{wide}')
        runs = [fleetgauge.refresh(name, full=True, engine="inline") for _ in range(3)]
    return min(run.stage_s["estimate"] + run.stage_s["health"] for run in runs)


def main(words: list[str]) -> None:
    for name in FLEETS if "outlook" in words else ():
        for dated in (True, False):
            rows = second_year(name, dated=dated)
            error = np.sqrt(((rows["forecast"] - rows["true"]) ** 2).mean())
            print(
                f"{name}, {'with' if dated else 'without'} a date of service: {len(rows)} cells "
                f"lose {rows['true'].mean():.1f}, forecast {rows['forecast'].mean():.1f}; "
                f"{error:.1f} RMS, {rows['covered'].mean():.0%} in the band"
            )
    if "metered" in words:
        print(metered_errors())
    for step_s, days in ((30, 60), (10, 20), (1, 4)) if "string" in words else ():
        ratio = estimation_s(96, step_s, days) / estimation_s(1, step_s, days)
        print(f"96 cells at {step_s} s take {ratio:.1f} times as long as one")


if __name__ == "__main__":
    main(sys.argv[1:] or ["outlook", "metered", "string"])
