"""Find a current sensor that clips: it reads its limit, however much more current flows."""

import numpy as np

from fleetgauge.estimation.telemetry import CellSpec, Telemetry

AT_LIMIT = 0.999  # Of the day's largest current in one direction.
LEAST_SAMPLES, LEAST_C_RATE = 10, 0.05
# A true constant current moves the voltage smoothly, and one way. One that only reads constant lets
# it step both ways this often, by more than this floor and this many times its noise at rest.
LEAST_STEPS, LEAST_SHARE, STEP_V, NOISE_RATIO = 3, 0.01, 0.006, 6.0


def clipping_current_a(day: Telemetry, spec: CellSpec) -> float:
    """The current at which the day's readings are cut off, or NaN."""
    current_a = day.current_a
    for limit_a in (current_a.min(), current_a.max()):
        if abs(limit_a) < LEAST_C_RATE * spec.rated_capacity_ah:
            continue
        share = current_a / limit_a
        at_limit = share >= AT_LIMIT
        if np.count_nonzero(at_limit) < LEAST_SAMPLES:
            continue
        steps_s, steps_v = np.diff(day.time_s), np.diff(day.voltage_v)
        near = steps_s < 2 * np.median(steps_s)
        held, idle = (near & own[1:] & own[:-1] for own in (at_limit, np.abs(share) < 0.05))
        if np.count_nonzero(held) < LEAST_SAMPLES or np.count_nonzero(idle) < LEAST_SAMPLES:
            continue
        resolution_v = np.abs(steps_v[steps_v != 0]).min(initial=1.0)
        noise_v = NOISE_RATIO * np.quantile(np.abs(steps_v[idle]), 0.6)
        least_v = max(STEP_V, noise_v, 2.5 * resolution_v)
        wavering = min(np.sum(steps_v[held] > least_v), np.sum(steps_v[held] < -least_v))
        if wavering >= max(LEAST_STEPS, LEAST_SHARE * np.count_nonzero(held)):
            return float(limit_a)
    return np.nan
