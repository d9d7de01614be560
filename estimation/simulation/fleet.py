"""A fleet of packs: how each cell ages, what is wrong with it, and what its sensors report."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fleetgauge.estimation.simulation.duty import draw_duty
from fleetgauge.estimation.simulation.plant import LIMIT_V, MAX_V, Health, capacity_test, run_string
from fleetgauge.estimation.telemetry import SECONDS_PER_DAY, CellSpec, Floats, Telemetry

SPEC = CellSpec("nmc", 50.0, LIMIT_V, MAX_V)
FAULTS = (
    "low_soh",
    "fast_fade",
    "knee",
    "rising_resistance",
    "charge_leak",
    "pack_drift",
    "current_offset",
    "bms_disagrees",
    "silent",
)
PACK_CELLS = 4
DEEP_PACK_IN = 4  # One pack in this many is driven far. The others stay shallow.
RESERVE_SOC = 0.15  # What a fleet that is never run empty keeps on top of its BMS's reserve.
TESTED_CELL_IN, TEST_DAYS, TEST_STD = 3, 20, 0.004  # The workshop's sample, interval and error.
SITES = ("north", "harbour", "airport")

# Healthy cells age several times as fast as real ones, so that two months show something.
FADE_PER_DAY = (0.0002, 0.0007)
POSITIVE_SHARE = (0.25, 0.65)  # Of a cell's fade. No estimator is told.
VOLTAGE_NOISE_V, CURRENT_NOISE_C, TEMPERATURE_NOISE_K = 0.001, 0.002, 0.2
VOLTAGE_BIAS_V, CURRENT_BIAS_C, CURRENT_GAIN_STD, BMS_BIAS = 0.001, 0.0005, 0.002, 0.01
SHORT, SHORT_DAYS = 24 / 500, 6  # An internal short of C/500, on the last days.
GAPS_PER_DAY, GAP_S = 0.4, (300.0, 3 * 3600.0)


@dataclass(frozen=True)
class FleetPlan:
    """What to simulate. `faulty` cells, at most one in a pack, take the `FAULTS` in turn.

    With `deep`, some packs are driven until they are empty, as few in a real fleet are.
    """

    cells: int = 24
    days: int = 60
    step_s: float = 10.0
    seed: int = 1
    faulty: int = 0
    first_day: int = 20454  # 2026-01-01
    deep: bool = True


@dataclass(frozen=True)
class SimulatedCell:
    """A cell's log, with the true SOC of each sample and the true SOH of each day.

    `tests_ah` holds the results of its capacity tests, by their day since 1970.
    """

    cell_id: str
    pack_id: str
    site: str
    fault: str | None
    log: Telemetry
    soc: Floats
    soh: Floats
    tests_ah: dict[int, float]


def simulate_fleet(plan: FleetPlan) -> Iterator[SimulatedCell]:
    """The fleet's cells, one at a time. The same plan gives the same fleet."""
    packs = -(-plan.cells // PACK_CELLS)
    if plan.faulty > packs:
        raise ValueError(f"{plan.cells} cells make {packs} packs, so at most that many are faulty")
    chosen = np.random.default_rng(plan.seed).permutation(packs)[: plan.faulty]
    fault_of = {int(pack): FAULTS[turn % len(FAULTS)] for turn, pack in enumerate(chosen)}
    width = len(str(max(packs, 10)))
    for pack in range(packs):
        random = np.random.default_rng([plan.seed, pack])
        workshop = np.random.default_rng([plan.seed, pack, 1])
        faults: list[str | None] = [None] * min(PACK_CELLS, plan.cells - pack * PACK_CELLS)
        faults[random.integers(len(faults))] = fault_of.get(pack)
        lives = [_life(random, plan.days, fault) for fault in faults]
        soh, resistance, leak = map(np.array, zip(*lives, strict=True))
        health = Health(soh, resistance, leak, workshop.uniform(*POSITIVE_SHARE, len(faults)))
        duty = draw_duty(
            random, plan.days, plan.step_s, deep=plan.deep and pack % DEEP_PACK_IN == 0
        )
        duty = duty._replace(reserve_soc=duty.reserve_soc + RESERVE_SOC * (not plan.deep))
        current, voltage, temperature, soc = run_string(
            duty, health, float(plan.step_s), random.uniform(0.8, 0.95)
        )
        time_s = np.arange(len(current), dtype=float) * plan.step_s
        time_s += plan.first_day * SECONDS_PER_DAY
        logged = _logged(random, plan, len(current))
        pack_id, site = f"pack{pack + 1:0{width}}", SITES[pack % len(SITES)]
        for cell, fault in enumerate(faults):
            kept = logged
            if fault == "silent":
                kept = logged & (np.arange(len(logged)) < random.uniform(0.6, 0.9) * len(logged))
            true = Telemetry(time_s, current, voltage[cell], temperature[cell], soc[cell])[kept]
            yield SimulatedCell(
                f"{pack_id}-{cell + 1}",
                pack_id,
                site,
                fault,
                _sensed(random, true, fault),
                soc[cell][kept],
                health.soh[cell],
                {
                    plan.first_day + day: SPEC.rated_capacity_ah
                    * capacity_test(health, cell, day)
                    * workshop.normal(1, TEST_STD)
                    for day in range(1, plan.days, TEST_DAYS)
                    if (pack * PACK_CELLS + cell) % TESTED_CELL_IN == 0 and fault != "silent"
                },
            )


def _life(
    random: np.random.Generator, days: int, fault: str | None
) -> tuple[Floats, Floats, Floats]:
    """SOH, resistance factor and leak by day."""
    day = np.arange(days)
    onset = random.uniform(0.55, 0.7) * days
    since = np.maximum(day - onset, 0)
    began = random.uniform(0.72, 0.77) if fault == "low_soh" else random.normal(1.0, 0.007)
    pace = random.uniform(0.0018, 0.0026) if fault == "fast_fade" else random.uniform(*FADE_PER_DAY)
    lost = pace * day + (fault == "knee") * random.uniform(0.003, 0.005) * since
    soh = np.maximum(began - lost, 0.4)
    resistance = random.normal(1, 0.04) * (1 + random.uniform(0.5, 2.5) * np.maximum(1 - soh, 0))
    if fault == "rising_resistance":
        resistance *= 1 + random.uniform(0.5, 1.0) * since / (days - onset)
    drift = (fault == "pack_drift") * random.uniform(0.08, 0.16) / days
    shorted = (fault == "charge_leak") & (day >= days - SHORT_DAYS)
    return soh, resistance, np.where(shorted, drift + SHORT, drift)


def _logged(random: np.random.Generator, plan: FleetPlan, samples: int) -> np.ndarray:
    """Which samples reach the log. Gaps fall anywhere, so some hide a trip or a charge."""
    logged = np.ones(samples, bool)
    for start in random.integers(samples, size=random.poisson(GAPS_PER_DAY * plan.days)):
        logged[start : start + int(np.exp(random.uniform(*np.log(GAP_S))) / plan.step_s)] = False
    return logged


def _sensed(random: np.random.Generator, true: Telemetry, fault: str | None) -> Telemetry:
    """What the sensors make of the truth, whose current is a C-rate and whose BMS is exact."""
    assert true.temperature_c is not None and true.bms_soc is not None

    def noise(std: float) -> Floats:
        return std * random.standard_normal(len(true))

    late = np.arange(len(true)) > random.uniform(0.3, 0.8) * len(true)
    sign = random.choice([-1, 1])
    offset_c = random.normal(0, CURRENT_BIAS_C)
    offset_c += (fault == "current_offset") * sign * random.uniform(0.01, 0.03) * late
    current_c = true.current_a * random.normal(1, CURRENT_GAIN_STD) + noise(CURRENT_NOISE_C)
    bms_soc = true.bms_soc + random.normal(0, BMS_BIAS)
    bms_soc -= (fault == "bms_disagrees") * random.uniform(0.08, 0.2) * late
    return Telemetry(
        true.time_s,
        np.round((current_c + offset_c) * SPEC.rated_capacity_ah, 2),
        np.round(true.voltage_v + random.normal(0, VOLTAGE_BIAS_V) + noise(VOLTAGE_NOISE_V), 3),
        np.round(true.temperature_c + noise(TEMPERATURE_NOISE_K), 1),
        np.round(np.clip(bms_soc, 0, 1), 2).astype(float),
    )
