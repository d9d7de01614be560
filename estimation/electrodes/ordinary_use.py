"""Degradation modes from partial cycles: how a known fade divides among the three losses.

    change of the curve's features = fade x (J shares + polarization) + error
    1 = the capacity that the shares cost

J comes from the electrodes that give the type's young curve. Only voltages at known depths below
full are used. A window with no full charge fits too many balances of the electrodes.
"""

from dataclasses import dataclass

import numpy as np

from fleetgauge.estimation.cell_model import CellModel
from fleetgauge.estimation.electrodes.cell import first_fall_below, fit_electrodes
from fleetgauge.estimation.evidence import BY_DEPTH, DEPTHS, curve_features, voltage_levels
from fleetgauge.estimation.telemetry import CellSpec, Floats

# The losses of lithium and of each electrode for each unit of fade, before any curve is seen.
USUAL_SHARES, SHARES_STD = np.array([0.8, 0.4, 0.4]), np.array([0.5, 0.4, 0.5])
TOLD_APART = 0.75  # A share is given once the curve has narrowed it to this much of that.
POLARIZATION_STD_V = 0.3  # For each unit of fade.
# A feature's error: its floor, and what the electrodes miss for each unit of fade.
FLOOR, MISFIT = 0.002, 0.1
ELECTRODES_STD = 0.15  # Of each share, since the electrodes themselves are a fit.
TRIED_LOSS, DEEPEST = 0.05, 0.66
_DEPTH = np.arange(0.0, 1.3, 0.005)


@dataclass(frozen=True)
class ModeEffects:
    """What each loss, and then each kind of polarization, does to the features and the capacity."""

    features: Floats
    capacity: Floats

    @classmethod
    def of(cls, model: CellModel, spec: CellSpec) -> "ModeEffects":
        ocv_v = model.ocv(1 - _DEPTH)
        kept = (ocv_v > max(spec.min_voltage_v, 2.8)) | (_DEPTH < 0.3)
        electrodes = fit_electrodes(spec.chemistry, _DEPTH[kept], ocv_v[kept])
        # Each loss is tried on a cell that has lost some lithium, as no loss comes alone.
        losses = TRIED_LOSS * (np.vstack([np.zeros(3), np.eye(3)]) + np.array([0.5, 0, 0]))
        base_v, *aged_v = curves_v = electrodes.ocv(_DEPTH, losses)
        capacity = np.log(first_fall_below(curves_v, ocv_v[kept][-1], _DEPTH))
        levels_v = voltage_levels(model)

        def features(discharge_v: Floats, charge_v: Floats) -> Floats:
            return np.fmin(
                curve_features(_DEPTH, discharge_v, levels_v, charging=False, from_full=True),
                curve_features(_DEPTH, charge_v, levels_v, charging=True, from_full=True),
            )

        effects = [features(volts, volts) for volts in aged_v]
        for drop_v in (
            TRIED_LOSS * POLARIZATION_STD_V * v for v in (1.0, -np.expm1(-_DEPTH / 0.15))
        ):
            effects += [features(base_v - drop_v, base_v), features(base_v, base_v + drop_v)]
        changes = np.nan_to_num(np.array(effects) - features(base_v, base_v)) / TRIED_LOSS
        changes[:, ~BY_DEPTH | (np.tile(DEPTHS, 4) > DEEPEST)] = np.nan
        return cls(changes, np.r_[(capacity[0] - capacity[1:]) / TRIED_LOSS, np.zeros(4)])

    def shares(self, change: Floats, noise: Floats, fade: Floats) -> tuple[Floats, Floats]:
        """Each row's three shares and their errors; NaN where its curve does not tell.

        `fade` is the fade that each changed feature has seen, and 0 for one that is missing.
        """
        fade = fade * np.isfinite(self.features[0])
        weights = 1 / (noise + FLOOR**2 + (MISFIT * fade) ** 2)
        effects = np.nan_to_num(self.features) * fade[:, None]
        prior = np.r_[SHARES_STD, np.ones(4)] ** -2.0
        precision = effects * weights[:, None] @ effects.transpose(0, 2, 1) + np.diag(prior)
        pull = (effects @ (weights * change)[:, :, None])[:, :, 0] + prior * np.r_[
            USUAL_SHARES, np.zeros(4)
        ]
        is_shown = (
            np.diagonal(np.linalg.inv(precision), 0, 1, 2)[:, :3] < (TOLD_APART * SHARES_STD) ** 2
        )
        # Resistance takes its share of a usable capacity too, so the sum holds only to a tenth.
        covariance = np.linalg.inv(precision + np.outer(self.capacity, self.capacity) / 0.1**2)
        shares = (covariance @ (pull + self.capacity / 0.1**2)[:, :, None])[:, :3, 0]
        std = np.sqrt(np.diagonal(covariance, 0, 1, 2)[:, :3])
        told = (std < TOLD_APART * SHARES_STD) & is_shown.any(axis=1, keepdims=True)
        std = np.hypot(std, ELECTRODES_STD)
        told &= (np.abs(shares - 0.8) < 0.8 + std).all(axis=1, keepdims=True)  # No loss is a gain.
        return np.where(told, shares, np.nan), np.where(told, std, np.nan)
