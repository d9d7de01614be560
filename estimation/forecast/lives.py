"""A forecast from a battery's age, its use and its loss so far, for one that shows no trend yet.

    loss = factor x expected(days, cycles)

`expected` is the health model's prior. The loss since the battery was new, and that since its log
began, each narrow the factor.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fleetgauge.estimation.forecast.outlook import LOSSES
from fleetgauge.estimation.forecast.siblings import interpolated
from fleetgauge.estimation.health.clock import expected_fade
from fleetgauge.estimation.level import log_student
from fleetgauge.estimation.parameters import PARAMETERS
from fleetgauge.estimation.telemetry import CellSpec, Floats

STRESS = 0.5  # What an everyday cycle counts for, against one at 1C.
SHAPE_SPREAD = 0.35  # The logarithm of the factor by which the coming loss may leave that shape.
USE_PRIOR_DAYS = 14.0  # The rate of use starts as that of the whole life, with this weight.
LEAST_KM = 100.0
_SIGMAS = np.linspace(-4, 4, 81)
_WAITS = np.r_[0.0, np.geomspace(1, 1e6, 60)]


@dataclass(frozen=True)
class Lives:
    """What `forecast_cells.sql` says of each battery. NaN marks what is unknown.

    `km_cycles` were logged while the odometer gained `logged_km`, in `km_days`.
    """

    age_days: Floats
    logged_days: Floats
    logged_cycles: Floats
    odometer_km: Floats
    logged_km: Floats
    km_cycles: Floats
    km_days: Floats
    soh: Floats
    soh_std: Floats
    logged_loss: Floats
    logged_loss_std: Floats


class Waits(NamedTuple):
    """As in `Outlook`, and the share of each life that is logged."""

    log_days: Floats
    spread: Floats
    logged_share: Floats


@np.errstate(divide="ignore", invalid="ignore")
def waits(lives: Lives, spec: CellSpec, least_days: float) -> Waits:
    """NaN for a battery of unknown age whose log is shorter than `least_days`."""
    by, logged = PARAMETERS, lives.logged_days
    lifetimes = np.where(lives.logged_km > LEAST_KM, lives.odometer_km / lives.logged_km, np.nan)
    stated = np.where(np.isnan(lives.age_days), lifetimes * lives.km_days, lives.age_days)
    age = np.fmax(stated, logged)
    cycles = np.fmax(lifetimes * lives.km_cycles, lives.logged_cycles)
    cycles = np.where(np.isnan(lifetimes), lives.logged_cycles * age / logged, cycles)
    rate = (lives.logged_cycles + USE_PRIOR_DAYS * cycles / age) / (logged + USE_PRIOR_DAYS)

    now = expected_fade(spec, by, age, STRESS * cycles)
    since = now - expected_fade(spec, by, age - logged, STRESS * (cycles - lives.logged_cycles))
    factors = np.exp(by.pace_spread * _SIGMAS)
    from_new = np.log(by.new_over_rated / lives.soh) + 0 * stated
    logs = -(_SIGMAS**2) / 2
    for expected, seen, std in (
        (now, from_new, np.hypot(lives.soh_std / lives.soh, by.rating_std)),
        (since, lives.logged_loss, lives.logged_loss_std),
    ):
        misses = (factors * expected[:, None] - seen[:, None]) / std[:, None]
        logs = logs + np.nan_to_num(log_student(misses**2), neginf=0.0)
    chances = np.exp(logs - logs.max(axis=1, keepdims=True))
    chances /= chances.sum(axis=1, keepdims=True)
    mean = chances @ np.log(factors)
    std = np.sqrt(np.maximum(chances @ np.log(factors) ** 2 - mean**2, 0) + SHAPE_SPREAD**2)

    later = age[:, None] + _WAITS, STRESS * (cycles[:, None] + rate[:, None] * _WAITS)
    coming = expected_fade(spec, by, *later) - now[:, None]
    soonest, middle, latest = (
        np.log(
            interpolated(
                LOSSES / (lives.soh * np.exp(mean + sigmas * std))[:, None],
                coming,
                np.broadcast_to(_WAITS, coming.shape),
            )
        )
        for sigmas in (1, 0, -1)
    )
    blank = np.where(np.isfinite(stated) | (logged > least_days), 0.0, np.nan)[:, None]
    spread = np.maximum((latest - soonest) / 2, SHAPE_SPREAD)
    return Waits(middle + blank, spread + blank, logged / age)
