"""From the tracked usable capacity and the day's evidence to the columns of `soh`."""

import numpy as np

from fleetgauge.estimation.health.ageing import Ageing
from fleetgauge.estimation.health.changes import MOST_OVER_NEW, sensor_gain
from fleetgauge.estimation.health.days import Days
from fleetgauge.estimation.health.reading import SETTLING_DAYS
from fleetgauge.estimation.health.tracking import Track
from fleetgauge.estimation.sensors import ADVICE, SETTING_FAULTS
from fleetgauge.estimation.telemetry import Floats

# The fitted errors are best on average. All cells of a type share most of their error, though, so
# the published ones are this much wider, to hold on the hard types too.
MARGIN = 1.4
RECENT = 30  # A test or a deep cycle names the basis for this many days and full cycles.
LEAST_BMS_SWING = 0.2
# Relative errors that no amount of data removes.
RATIO_DOUBT, WINDOW_FLOOR, RESISTANCE_FLOOR, POWER_FLOOR = 0.5, 0.01, 0.02, 0.08
UNPINNED_STD = 0.2  # Of a resistance that only constant currents have shown.
LOSS_DOUBT = 0.15  # Of the energy that a cycle loses.
UNTRACKED_STD = 0.1
TOO_LARGE = "no battery holds so much more than its rating"
CHECK = "; check rated_capacity_ah, the unit of the current, and any cells in parallel"


def figures(ageing: Ageing, days: Days, own: Track) -> dict[str, np.ndarray]:
    """Each column for these days. NaN and the empty text stand for null."""
    spec, cells, evidence = ageing.spec, own.history, days.evidence
    found = {name: evidence[name].astype(float) for name in evidence.dtype.names or ()}
    ratio, (window_ah, window_std) = cells["ratio"], _window(own)
    usable_ah, usable_std = usable_capacity(own)
    status = np.where(own.seen["measured"], 2, cells["informed"]).astype(int)
    basis, reason = bases(ageing, days, own), _reasons(ageing, own, usable_ah)
    retained, retained_std = np.exp(own.anchored["retained"]), MARGIN * own.anchored["retained_std"]
    capacity_ah = usable_ah / np.exp(ratio)
    if not spec.track_capacity:
        capacity_ah, usable_std = (
            np.full(len(days), ageing.model.capacity_ah),
            np.full(len(days), UNTRACKED_STD),
        )
        usable_ah, retained = capacity_ah * np.exp(ratio), np.nan * retained
        status, basis = 0 * status, np.full(len(days), "typical")
    # A test fixes only the usable capacity. Every other source is as unsure of both.
    by_test = np.isfinite(cells["test_day"]) | (ageing.level.anchor == "capacity_test")
    possible = np.where(reason == "", 1.0, np.nan)
    capacity_ah, usable_ah, window_ah = (possible * v for v in (capacity_ah, usable_ah, window_ah))

    resistance_ohm = possible * found["resistance_ohm"]
    resistance_std_ohm = np.hypot(found["resistance_std_ohm"], RESISTANCE_FLOOR * resistance_ohm)
    # Power and efficiency take on the errors of the resistance and of the sensor's gain.
    doubt = np.hypot(resistance_std_ohm / np.maximum(resistance_ohm, 1e-9), sensor_gain(cells))
    doubt = np.hypot(doubt, UNPINNED_STD * (1 - found["pinned"]))
    volts, volts_std = (
        found["mean_voltage_v"],
        found["mean_voltage_std_v"] / found["mean_voltage_v"],
    )
    efficiency = np.minimum(volts / found["charge_voltage_v"], 1.0)
    # A cell that has only rested has shown no resistance of its own.
    loaded = np.where((status > 0) | (found["cycles"] > 0.05), possible, np.nan)
    # At a constant current, only a whole cycle tells the sensor's offset from the fit's own error.
    shown = np.fmax(found["pinned"], np.isfinite(found["discharge_test"] + found["charge_test"]))
    return {
        "status": np.array(["prior", "carried", "measured"])[status * (reason == "")],
        "basis": np.where(reason == "", basis, ""),
        "reason": reason,
        "capacity_ah": capacity_ah,
        "capacity_std_ah": capacity_ah * np.hypot(usable_std, by_test * RATIO_DOUBT * ratio),
        "soh": capacity_ah / spec.rated_capacity_ah,
        "usable_capacity_ah": usable_ah,
        "usable_capacity_std_ah": usable_ah * usable_std,
        "retained": retained,
        "retained_std": retained * np.hypot(retained_std, _leap_doubt(cells, cells["gain"])),
        "window_capacity_ah": window_ah,
        "window_capacity_std_ah": window_ah * window_std,
        "window_energy_wh": window_ah * volts,
        "window_energy_std_wh": window_ah * volts * np.hypot(window_std, 2 * volts_std),
        "resistance_ohm": resistance_ohm,
        "resistance_std_ohm": resistance_std_ohm,
        "current_offset_a": found["offset_a"],
        "current_offset_std_a": np.hypot(found["offset_std_a"], (1 - shown) * found["offset_a"]),
        "usable_energy_wh": usable_ah * volts,
        "usable_energy_std_wh": usable_ah * volts * np.hypot(usable_std, volts_std),
        "power_w": loaded * found["power_w"],
        "power_std_w": loaded * found["power_w"] * np.hypot(doubt, POWER_FLOOR),
        "round_trip_efficiency": loaded * efficiency,
        "round_trip_efficiency_std": loaded * (1 - efficiency) * np.hypot(doubt, LOSS_DOUBT),
    }


def usable_capacity(own: Track) -> tuple[Floats, Floats]:
    """Each day's usable capacity in Ah, and its relative error with every doubt."""
    margin = np.where(np.isnan(own.seen["test"]), MARGIN, 1.0)
    doubt = _leap_doubt(own.history, sensor_gain(own.history))
    # One figure stands for a whole day, in which a cell that is cycled hard loses this much.
    daily = own.anchored["retained"] / np.maximum(own.history["used_days"], SETTLING_DAYS)
    doubt = np.hypot(doubt, np.isnan(own.seen["test"]) * daily)
    return np.exp(own.anchored["usable"]), np.hypot(margin * own.anchored["usable_std"], doubt)


def bases(ageing: Ageing, days: Days, own: Track) -> np.ndarray:
    """What each day's capacity rests on."""
    cells = own.history
    lately = (days.day - cells["test_day"] <= RECENT) & (
        cells["cycles"] - cells["test_cycles"] <= RECENT
    )
    by_test = lately & (cells["referenced"] > 0)
    by_bms = (cells["bms_swing"] > LEAST_BMS_SWING) & ("bms_soc" in ageing.level.main_sources)
    deep = lately | (days.day - cells["deep_day"] <= RECENT)
    taught = (ageing.teachers > 0.5) | (ageing.level.anchor == "capacity_test") & np.isnan(
        cells["test_day"]
    )
    return np.select(
        [by_test, deep, taught, by_bms], ["test", "deep_cycle", "fleet", "bms"], "typical"
    )


def _window(own: Track) -> tuple[Floats, Floats]:
    """The charge between the BMS's 0 and 100 %, less the fade since it was last shown."""
    cells = own.history
    swing = np.where(cells["bms_swing"] > LEAST_BMS_SWING, cells["bms_swing"], np.nan)
    since = own.anchored["retained"] * (1 - cells["bms_expected"] / cells["expected"])
    variance = WINDOW_FLOOR**2 * (1 + 2 / swing) + since**2 / 4 + sensor_gain(cells) ** 2 / 2
    return cells["bms_ah"] / swing * np.exp(since), np.sqrt(variance)


def _leap_doubt(cells: np.ndarray, gain: Floats) -> Floats:
    return np.hypot(
        np.maximum(gain, np.expm1(-gain)) / 1.5, np.hypot(cells["jump"], cells["voltage_gain"]) / 2
    )


def _reasons(ageing: Ageing, own: Track, usable_ah: Floats) -> np.ndarray:
    """Why a day has no capacity. A reference test overrules every doubt."""
    cells, spec = own.history, ageing.spec
    most_ah = max(spec.rated_capacity_ah, spec.new_capacity_ah) * np.exp(MOST_OVER_NEW)
    fault = np.where(np.isin(cells["fault"], SETTING_FAULTS), cells["fault"], 0).astype(int)
    too_large = (usable_ah > most_ah) | (sensor_gain(cells) > MOST_OVER_NEW) & (cells["gain"] == 0)
    reasons = np.select(
        [(fault > 0) & (cells["used_days"] == 0), too_large, ageing.impossible is not None],
        [np.array(list(ADVICE.values()))[fault], TOO_LARGE + CHECK, f"{ageing.impossible}{CHECK}"],
        "",
    )
    return np.where((cells["vouched"] > 0) | (not spec.track_capacity), "", reasons)
