"""Degradation modes: the losses with which a young cell's electrodes give an aged cell's curve."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.ndimage import gaussian_filter1d

from fleetgauge.estimation.electrodes.cell import (
    INDEPENDENT_POINTS,
    Electrodes,
    curve_weights,
    fit_electrodes,
)
from fleetgauge.estimation.electrodes.materials import FILL
from fleetgauge.estimation.evidence import SLOW_POINTS
from fleetgauge.estimation.telemetry import Floats

MODES = ("lithium_loss", "positive_loss", "negative_loss")
# Priors of the three losses, of a change of polarization in volts at 1C, and of its floor.
LOSS_STD, OFFSET_STD_V, OFFSET_FLOOR_V = 0.2, 0.1, 0.005
# An aged electrode fills unevenly, which blurs its curve over about this much fill. A fit may
# as well sharpen it, since the young curve is blurred too.
BLUR, END_BLUR, BLUR_STD = 0.04, 0.01, 0.05
# The error that no fit shows: a floor, and shares of the fade at no current and for each C.
FLOOR, SHARE, SHARE_PER_C_RATE = 0.003, 0.05, 0.6
TOLD_APART_STD = 0.03  # A mode that is less sure than this is not given.
OTHER_RATE = 2.5  # A curve whose current differs by more than this factor is not comparable.
YOUNG_SHARE = 0.95  # Losses count from a curve with at least this share of a young cell's capacity.
CURVES_AT_ONCE = 1000  # Bounds the memory of a fit.
ITERATIONS, LARGEST_STEP, DIFFERENCE = 15, 0.03, 1e-3
# Where each fit starts: the positive and the negative electrode's loss, as shares of the fade.
STARTS = ((0.3, 0.3), (1.0, 1.0), (0.3, 1.3))

_STEPS = (np.arange(SLOW_POINTS) + 0.5) / SLOW_POINTS


@dataclass(frozen=True)
class YoungCurve:
    """The slow curve that losses count from. A curve is its charge, then its voltages."""

    electrodes: Electrodes
    charge: float
    c_rate: float

    @classmethod
    def fit(cls, chemistry: str, curve: Floats, c_rate: float) -> "YoungCurve":
        return cls(fit_electrodes(chemistry, _STEPS, curve[1:]), curve[0], c_rate)

    def is_young(self, rated_ah: float, log_level_ah: float) -> bool:
        return bool(self.charge * rated_ah >= YOUNG_SHARE * np.exp(log_level_ah))

    def depths(self, curves: Floats) -> Floats:
        return curves[:, :1] / self.charge * _STEPS

    def voltages(self, depths: Floats, fitted: Floats) -> Floats:
        """The curves that rows of three losses, a voltage offset and three blurs give."""
        y, x = self.electrodes.fills(depths, fitted[:, :3])
        offset_v, *blurs = fitted[:, 3:].T[:, :, None]
        volts = self.electrodes.ocv(depths, fitted[:, :3]) + offset_v
        for blur, fill, change_v in zip(blurs, (y, x, x), self._blurring_v, strict=True):
            volts += blur * np.interp(fill, FILL, change_v)
        return volts

    @cached_property
    def _blurring_v(self) -> tuple[Floats, ...]:
        """What uneven filling adds: of the positive, the negative's plateaus, and its steep end."""

        def change_v(volts: Floats, width: float) -> Floats:
            return (gaussian_filter1d(volts, width / (FILL[1] - FILL[0])) - volts) / BLUR_STD

        positive_v, negative_v = self.electrodes.positive_v, self.electrodes.negative_v
        plateaus = np.interp(FILL, [0.08, 0.16], [0.0, 1.0])
        return (
            change_v(positive_v, BLUR) * np.interp(FILL, [0.03, 0.1, 0.85, 0.92], [0, 1, 1, 0]),
            -change_v(negative_v, BLUR) * plateaus,
            -change_v(negative_v, END_BLUR) * (1 - plateaus),
        )

    def modes(self, curves: Floats, c_rates: Floats) -> tuple[Floats, Floats]:
        """Each curve's three losses and their errors; NaN where it cannot tell them apart."""
        parts = np.split(curves, range(CURVES_AT_ONCE, len(curves), CURVES_AT_ONCE))
        fitted, std = map(np.concatenate, zip(*map(self.fitted, parts), strict=True))
        fade = np.abs(1 - curves[:, :1] / self.charge)
        std = np.hypot(std[:, :3], FLOOR + fade * (SHARE + SHARE_PER_C_RATE * abs(self.c_rate)))
        ratio = c_rates[:, None] / self.c_rate
        told = (std < TOLD_APART_STD) & (ratio > 1 / OTHER_RATE) & (ratio < OTHER_RATE)
        return np.where(told, fitted[:, :3], np.nan), np.where(told, std, np.nan)

    def fitted(self, curves: Floats) -> tuple[Floats, Floats]:
        """Gauss-Newton on all curves at once, from several starts: the best fit and its errors."""
        count, curves = len(curves), np.tile(curves, (len(STARTS), 1))
        depths, volts = self.depths(curves), curves[:, 1:]
        weights = curve_weights(depths, volts)
        offset_std_v = OFFSET_FLOOR_V + OFFSET_STD_V * abs(self.c_rate)
        precision = np.array([*[LOSS_STD] * 3, offset_std_v, *[BLUR_STD] * 3]) ** -2.0
        fade = 1 - curves[:, :1] / self.charge
        fitted = fade * np.repeat([(0.85, *start, 0, 0, 0, 0) for start in STARTS], count, axis=0)
        for _ in range(ITERATIONS):
            model_v = self.voltages(depths, fitted)
            error = (volts - model_v) * weights
            moved = [
                self.voltages(depths, fitted + step) for step in DIFFERENCE * np.eye(len(precision))
            ]
            jacobian = np.stack(moved, axis=1) - model_v[:, None]
            jacobian *= weights[:, None] / DIFFERENCE
            covariance = np.linalg.inv(jacobian @ jacobian.transpose(0, 2, 1) + np.diag(precision))
            gradient = np.einsum("nkp,np->nk", jacobian, error) - precision * fitted
            step = np.einsum("nij,nj->ni", covariance, gradient)
            step /= np.maximum(np.abs(step).max(axis=1, keepdims=True) / LARGEST_STEP, 1.0)
            fitted = np.clip(fitted + 0.7 * step, -0.5, 0.8)
        misfit = (error**2).sum(axis=1)
        cost = (misfit + fitted**2 @ precision).reshape(len(STARTS), count)
        best = cost.argmin(axis=0) * count + np.arange(count)
        inflation = np.maximum(misfit[best, None] / INDEPENDENT_POINTS, 1.0)
        return fitted[best], np.sqrt(np.einsum("nii->ni", covariance[best]) * inflation)


def youngest(curves: Floats, c_rates: Floats) -> int:
    """Which of a type's earliest curves to count from: the slowest of those near the largest."""
    near_largest = curves[:, 0] > 0.97 * curves[:, 0].max()
    slowest = np.abs(c_rates) < 1.2 * np.abs(c_rates[near_largest]).min()
    return int(np.argmax(near_largest & slowest))
