"""Long, gentle lives of the simulator's cell, as sets of life tests. No real set has any."""

from pathlib import Path

import numpy as np
import polars as pl

from fleetgauge.estimation.simulation import SPEC
from fleetgauge.estimation.simulation.duty import draw_duty
from fleetgauge.estimation.simulation.plant import Duty, Health, capacity_test, run_string

# Each life's days, seconds between rows, and the SOH that it loses by each day.
LIVES = {
    "plant-5000-cycles": (1826, 120.0, lambda day: 0.2 * 1.35 * day / 5000),
    "plant-storage": (1826, 120.0, lambda day: 0.16 * (0.9 * day / 5000) ** 0.8),
    "plant-parked": (1826, 120.0, lambda day: 0.03 * np.sqrt(day / 365)),
    "plant-car": (730, 15.0, lambda day: 0.025 * np.sqrt(day / 365) + 0.02 * day / 365),
}
CELLS = 2
SETTINGS = f"""young_days = 0
dense = false
tests_logged = false
views = ["used"]
[cell_type]
chemistry = "nmc"
rated_capacity_ah = {SPEC.rated_capacity_ah}
min_voltage_v = {SPEC.min_voltage_v}
max_voltage_v = {SPEC.max_voltage_v}
"""


def write_lives(folder: Path) -> None:
    """The set of the folder's name."""
    days, step_s, loss_by = LIVES[folder.name]
    folder.mkdir(parents=True, exist_ok=True)
    tests, rated_ah = [], SPEC.rated_capacity_ah
    for cell in range(CELLS):
        random = np.random.default_rng([cell, *folder.name.encode()])
        loss = loss_by(np.arange(days)) * random.lognormal(0, 0.15)
        soh = random.normal(1.035, 0.007) - loss
        resistance = random.normal(1, 0.04) * (1 + random.uniform(0.5, 2.5) * loss)
        health = Health(soh[None], resistance[None], 0 * soh[None], random.uniform(0.25, 0.65, 1))
        duty = _duty(folder.name, random, soh, step_s)
        c_rate, (volts,), (celsius,), _ = run_string(duty, health, step_s, 0.8)
        time_s = step_s * np.arange(len(c_rate))
        c_rate = c_rate * random.normal(1, 0.003) + random.normal(
            random.normal(0, 5e-4), 0.002, len(time_s)
        )
        volts = volts + random.normal(random.normal(0, 0.001), 0.001, len(time_s))
        columns = {"time_s": time_s, "current_a": rated_ah * c_rate, "voltage_v": volts.round(3)}
        columns |= {"temperature_c": celsius.round(1), "cycle": time_s // 86400}
        pl.DataFrame(columns).with_columns(phase=pl.lit("use")).write_parquet(
            folder / f"c{cell}.parquet"
        )
        tests += [
            (f"c{cell}", 86400.0 * day + 43200, rated_ah * capacity_test(health, 0, day))
            for day in range(0, days, 30)
        ]
    pl.DataFrame(tests, ["cell", "time_s", "capacity_ah"], orient="row").write_csv(
        folder / "reference.csv"
    )
    (folder / "set.toml").write_text(SETTINGS)


def _duty(name: str, random: np.random.Generator, soh: np.ndarray, step_s: float) -> Duty:
    """Steady cycles from 80 to 35 % with rests, or none, or a car's days; all with seasons."""
    hour = np.arange(0, 24, step_s / 3600)
    season_c = -7 * np.cos(2 * np.pi * np.arange(len(soh) * len(hour)) / len(hour) / 365)
    if name == "plant-car":
        duty = draw_duty(random, len(soh), step_s, deep=False)
        return duty._replace(ambient_c=duty.ambient_c + season_c)
    c_rate = {
        "plant-5000-cycles": np.select([hour % 8 < 3, abs(hour % 8 - 5.49) < 1.5], [-0.15, 0.15]),
        "plant-storage": np.select([hour % 12 < 1, abs(hour % 12 - 6.74) < 0.75], [-0.45, 0.3]),
    }.get(name, 0 * hour)
    demand = np.outer(soh, c_rate).ravel()
    return Duty(demand, 0 * demand, demand > np.inf, random.normal(22, 2) + season_c, -1.0)
