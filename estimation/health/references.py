"""The user's reference tests, as the health model takes them."""

from collections.abc import Iterable

import numpy as np

from fleetgauge.estimation.smoother.bench import Bench
from fleetgauge.estimation.smoother.whole_runs import CONVERSION_DOUBT
from fleetgauge.estimation.telemetry import Floats

REFERENCE_STD = 0.005  # Of a reference test that states no error, relative.
STD_PER_DAY = 0.0003  # Added for each day between a test and the telemetry that takes it in.


def as_standard_tests(
    bench: Bench,
    capacity_ah: Floats,
    std_ah: Floats,
    conditions: Iterable[tuple[float | None, float | None]],
) -> tuple[Floats, Floats]:
    """The logarithms of the capacities and their errors. `conditions` are C-rate and °C."""
    step = np.array([bench.to_standard(*own) for own in conditions])
    std = np.nan_to_num(std_ah / capacity_ah, nan=REFERENCE_STD)
    return np.log(capacity_ah) + step, np.hypot(std, CONVERSION_DOUBT * step)


def weight_of_tests(std: Floats, days_apart: Floats) -> Floats:
    return 1 / (std**2 + (STD_PER_DAY * days_apart) ** 2)
