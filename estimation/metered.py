"""The energy of a battery that logs only its power and its BMS's SOC.

    change of SOC = (efficiency x energy in - energy out) / window - standby x hours

Least squares fits the three unknowns to steps of about a tenth of the SOC, and forgets old steps
as new ones come. Energies are shares of the rated one. The result is only as true as the BMS.
"""

import numpy as np

from fleetgauge.estimation.jit import record_type
from fleetgauge.estimation.results import DayHealth, Status
from fleetgauge.estimation.telemetry import Floats

MODEL_ID = "bms"  # In the place of a model, which such a battery has none of.
METER = record_type("day steps swing all_swing first_wh", sums=(4, 4))
"""`sums` holds the products of energy out, energy in, hours and the change of SOC."""
STEP_SOC, STEP_STD = 0.1, 0.004
END_SOC = 0.015  # This near to full or empty, a BMS holds or corrects its SOC.
JUMP_SOC = 0.03
MEMORY_SWING, MEMORY_DAYS = 12.0, 180.0
LEAST_SWING, LEAST_DAY_SWING, FIRST_SWING = 0.2, 0.1, 3.0
# What holds until the data says more: an efficiency of 0.93 ± 0.1, and no standby ± 0.1 % an hour.
_PRIOR = np.array([[-9.3, 10.0, 0.0], [0.0, 0.0, 1000.0], [0.1, 0.0, 0.0]])
# Errors that no amount of data removes: the meter's gain, and a BMS's uneven per cents.
WINDOW_FLOOR, RETAINED_FLOOR, EFFICIENCY_FLOOR = 0.015, 0.01, 0.01
NO_SWING = "its BMS's SOC has yet to fall by 20 points within the log"


def take_day(
    meter: np.ndarray, rated_wh: float, day: int, hours: Floats, energy_wh: Floats, soc: Floats
) -> DayHealth:
    """Advance `meter` by a day. `hours` and `energy_wh` are those since the row before."""
    steps = _steps(hours, energy_wh / rated_wh, soc)
    swing = np.maximum(-steps[:, 3], 0).sum()
    kept = np.exp(-swing / MEMORY_SWING - (day - meter["day"]) / MEMORY_DAYS) if meter["day"] else 0
    for name, new in (("sums", steps.T @ steps), ("steps", len(steps)), ("swing", swing)):
        meter[name] = kept * meter[name] + new
    meter["day"], meter["all_swing"] = day, meter["all_swing"] + swing
    if meter["all_swing"] < LEAST_SWING:
        return DayHealth(day, "prior", reason=NO_SWING)

    sums, noise = meter["sums"], STEP_STD**2
    for _ in range(2):
        covariance = np.linalg.inv(sums[:3, :3] / noise + _PRIOR.T @ _PRIOR)
        fit = covariance @ sums[:3, 3] / noise
        misses = np.r_[fit, -1]
        noise = (misses @ sums @ misses + 3 * STEP_STD**2) / (meter["steps"] + 3)
    if fit[0] <= 2 * np.sqrt(covariance[0, 0]):
        return DayHealth(day, "prior", reason="its SOC does not follow its power; check both")
    window_wh, error = rated_wh / fit[0], np.sqrt(covariance[0, 0]) / fit[0]
    by_fit = np.array([-fit[1] / fit[0], 1.0, 0.0]) / fit[0]
    if meter["all_swing"] - swing < FIRST_SWING or not meter["first_wh"]:
        meter["first_wh"] = window_wh
    status: Status = "measured" if swing > LEAST_DAY_SWING else "carried"
    return DayHealth(
        day,
        status,
        basis="bms",
        soh=window_wh / rated_wh,
        window_energy_wh=window_wh,
        window_energy_std_wh=window_wh * np.hypot(error, WINDOW_FLOOR),
        retained=float(window_wh / meter["first_wh"]),
        retained_std=float(np.hypot(error, RETAINED_FLOOR)),
        round_trip_efficiency=float(np.clip(fit[1] / fit[0], 0, 1)),
        round_trip_efficiency_std=np.hypot(np.sqrt(by_fit @ covariance @ by_fit), EFFICIENCY_FLOOR),
    )


def _steps(hours: Floats, energy: Floats, soc: Floats) -> Floats:
    """Rows of minus the energy out, the energy in, minus the hours, and the change of SOC."""
    counted = np.cumsum([np.minimum(energy, 0), np.maximum(energy, 0), -hours, hours == 0], axis=1)
    known = np.flatnonzero(np.isfinite(soc))
    values = np.vstack([counted[:3, known], soc[known], counted[3, known]])
    # A rounded SOC is exact only as it changes: it then lies midway between its two readings.
    ticks = np.flatnonzero(np.diff(values[3]))
    if len(ticks) < 2:
        return np.empty((0, 4))
    points = (values[:, ticks] + values[:, ticks + 1]) / 2
    out, into, _, change, gaps = parts = np.diff(points)
    inside = np.abs(points[3] - 0.5) < 0.5 - END_SOC
    sound = inside[1:] & inside[:-1] & (gaps == 0) & (np.abs(change) < JUMP_SOC + 3 * (into - out))
    step = (np.cumsum(np.abs(change)) // STEP_SOC + np.cumsum(~sound))[sound].astype(int)
    sums = np.array([np.bincount(step, own[sound]) for own in parts[:4]]).T
    return sums[sums[:, 2] < 0]
