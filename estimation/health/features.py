"""The features that a day's evidence gives, and their means over a cell's first and latest days."""

import numpy as np

from fleetgauge.estimation.evidence import CURVE, FEATURES, POINTS
from fleetgauge.estimation.telemetry import Flags, Floats

# After the curve's features and its two resistive drops come three signs of ageing, each a
# logarithm, and then three conditions that say how those are to be read.
DROPS = slice(FEATURES, CURVE)
FIT, RESISTANCE, WINDOW, TEMPERATURE, SHALLOW, STEADY, COUNT = range(CURVE, CURVE + 7)
FIRST_CYCLES = 5.0  # The first mean is over this many cycles, and two days at least.
MEMORY_FADE = 0.001  # The latest mean forgets a day once this much more fade is expected.
LEAST_CYCLES, LEAST_DAY_SWING = 0.02, 0.1  # A day with less shows nothing.

MEANS = np.dtype(
    [(f"{when}{what}", "f4", COUNT) for when in ("first", "latest") for what in ("", "_at", "_n")]
    + [(name, "f4", COUNT) for name in ("days", "last", "step", "noise", "worn")]
)
"""For each feature: the two means, the expected fade `_at` which they stand, and their weights.
Then its days, its last value and step, the variance of its noise, and its cycles."""


def day_features(found: np.ndarray) -> Floats:
    """A row of features for each record of evidence. NaN marks what the day did not show."""
    with np.errstate(divide="ignore", invalid="ignore"):
        used = np.where(found["cycles"] > LEAST_CYCLES, 1.0, np.nan)
        fitted = np.where(found["quality"] > 0, used, np.nan)
        from_full = np.isfinite(found["curve"][:, : 2 * POINTS]).any(axis=1)
        swing = np.where(found["bms_swing"] > LEAST_DAY_SWING, found["bms_swing"], np.nan)
        rest = (
            fitted * (found["fit"] + found["usable"]),
            fitted * np.log(found["resistance_ohm"]),
            np.log(found["bms_ah"] / swing),
            found["temperature_c"],
            fitted * found["unseen"] * np.where(from_full, 0.5, 1.0),
            used * (1 - found["pinned"]),
        )
    features = np.column_stack([found["curve"], *rest])
    return np.where(np.isfinite(features), features, np.nan)


def update_means(
    means: np.ndarray, features: Floats, expected: Floats, aged: Floats, worn: Floats
) -> None:
    """Take in a day, which has raised the `expected` fade by `aged` and has `worn` cycles."""
    seen, at = np.isfinite(features), expected[:, None]
    today = np.where(seen, features, 0.0)
    # A feature that `rebase` marked goes on from its new value, with the change that it had.
    moved = seen & np.isnan(means["last"])
    for name, value in (("", today), ("_at", at)):
        shift = moved * (value - means[f"latest{name}"])
        means[f"first{name}"] += shift
        means[f"latest{name}"] += shift

    means["days"] += seen
    step = np.where(seen & ~moved & (means["days"] > 1), today - means["last"], 0.0)
    # Second differences leave out a steady trend.
    gain = seen * (means["days"] > 2) / np.clip(means["days"] - 2, 1, 10)
    means["noise"] += gain * ((step - means["step"]) ** 2 / 6 - means["noise"])
    means["step"], means["last"] = np.where(seen, (step, today), (means["step"], means["last"]))

    means["latest_n"] = np.exp(-aged / MEMORY_FADE)[:, None] * means["latest_n"] + seen
    early = seen & ((means["worn"] < FIRST_CYCLES) | (means["days"] <= 2))
    means["worn"] += seen * worn[:, None]
    means["first_n"] += early
    for when, taken in (("first", early), ("latest", seen)):
        gain = taken / np.maximum(means[f"{when}_n"], 1.0)
        means[when] += gain * (today - means[when])
        means[f"{when}_at"] += gain * (at - means[f"{when}_at"])


def rebase(means: np.ndarray, which: Flags) -> None:
    """These cells' next features cannot be compared with their last, as under a new model."""
    means["last"][which] = np.where(means["days"][which] > 0, np.nan, 0.0)
