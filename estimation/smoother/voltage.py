"""The voltage that a state predicts over a stretch, with its derivatives."""

from typing import NamedTuple

import numpy as np

from fleetgauge.estimation import cell_model as cm
from fleetgauge.estimation.cell_model import CellModel
from fleetgauge.estimation.jit import Record, inner, kernel, record_type
from fleetgauge.estimation.smoother.matrices import dot, plus
from fleetgauge.estimation.smoother.state import (
    AT,
    MEDIUM_S,
    SHAPE_KNOTS,
    SIZE,
    SLOW_S,
    State,
    by_part,
    named,
)
from fleetgauge.estimation.telemetry import SECONDS_PER_HOUR, Floats

KNEE_WIDTH = 0.2  # The SOC range above empty that is squeezed when the knee moves up.
# The part of the state that scales each resistive channel, from `cm.OHMIC` on.
SCALED_BY = (AT.fast, AT.fast, AT.slowest, AT.fast, AT.slow, AT.slow, AT.slowest)
# A prior: the change that comes with a unit of fade. The state holds what departs from it.
# Resistances rise as a cell fades, so a cell with young resistances is unlikely to have faded.
# Lost lithium moves the knee and spares the top of the curve, which shows only a part of the fade.
WITH_FADE = by_part(scales=3.0, warp=0.25)

DETAIL = record_type("residual_v surface slope_v polarization_v model_error_v tilt")
"""Of one block: measured less predicted voltage, z, dV/dz, the size of all resistive terms, the
model's own error at z, and the factor that the tilt puts on the resistances."""


class Prediction(NamedTuple):
    """For each block, the voltage's derivatives by the state, and a record of `DETAIL`."""

    by_state: Floats
    details: np.ndarray


class Tables(NamedTuple):
    """A model in the form that kernels take. `per_charge` is the rated capacity over its own."""

    table: Floats
    lag: Floats
    error_v: Floats
    temperatures_c: Floats
    reference_c: float
    knows_temperature: bool
    per_charge: float
    with_fade: Floats
    flat_positive: bool

    @classmethod
    def of(cls, model: CellModel) -> "Tables":
        return cls(
            model.table,
            model.lag,
            model.error_v,
            model.temperatures_c,
            float(model.reference_c),
            bool(model.knows_temperature),
            float(model.rated_capacity_ah / model.capacity_ah),
            # Against a guessed resistance, a high one is no sign of fade.
            WITH_FADE * model.resistances_known,
            model.has_flat_positive,
        )


@kernel
def set_conditions(tables: Tables, blocks: np.ndarray) -> None:
    """Fill in what no state changes, for the blocks of one stretch.

    That is the place among the model's temperature knots, the Arrhenius factor, and the share that
    is left of each RC state's initial error. A missing temperature is interpolated in time.
    """
    knots_c, before, after = tables.temperatures_c, -1, 0
    for b, block in enumerate(blocks):
        while after < len(blocks) and (after < b or np.isnan(blocks[after].temperature_c)):
            after += 1
        before = b if after == b else before
        celsius = tables.reference_c
        if tables.knows_temperature and (before >= 0 or after < len(blocks)):
            left = blocks[before if before >= 0 else after]
            right = blocks[after if after < len(blocks) else before]
            share = (block.time_s - left.time_s) / max(right.time_s - left.time_s, 1e-9)
            celsius = left.temperature_c + share * (right.temperature_c - left.temperature_c)
        block.knot = 0.0
        for k in range(len(knots_c) - 1):
            block.knot += _clip((celsius - knots_c[k]) / (knots_c[k + 1] - knots_c[k]))
        block.arrhenius = np.exp(cm.ARRHENIUS_K * (1 / (celsius + 273.15) - 1 / cm.ROOM_K))
        block.medium_left = np.exp(-block.time_s / MEDIUM_S)
        block.slow_left = np.exp(-block.time_s / SLOW_S)


@kernel
def predict(tables: Tables, blocks: np.ndarray, offset_c_rate: float, state: Floats) -> Prediction:
    """The model's voltage at each block, for a stretch that starts in the state x.

        soc     = x.soc + (charge - x.offset hours) / capacity
        lead    = exp(x.lag) A(T) sum_j lag_j(T) lowpassed_j
        z       = soc + x.warp bend(soc) + lead
        voltage = OCV(z) + x.shape_v(z) + (hysteresis(z) + x.loop_v) h
                  + exp(x.tilt (1/2 - z)) A(T) sum_k exp(scale_k) resistance_k(z, T) feature_k

    z is the SOC at the particles' surface, A is the Arrhenius factor, h is the hysteresis state,
    and scale_k is the part that `SCALED_BY` names. `offset_c_rate` is off the current already.
    """
    state = aged(tables, state)
    x, table, lag, with_fade = named(state), tables.table, tables.lag, tables.with_fade
    by, details = np.zeros((len(blocks), SIZE)), np.empty(len(blocks), DETAIL)
    feature, value, lags = np.empty(cm.CHANNELS), np.empty(cm.CHANNELS), np.empty(cm.LAGS)
    per_charge, extra_c_rate = tables.per_charge * np.exp(-x.capacity), x.offset - offset_c_rate
    scales, lagging = channel_scales(state), np.exp(x.lag)
    for b, block in enumerate(blocks):
        features(block, x, offset_c_rate, feature)
        knot, upper = between_knots(block, len(lag))
        hours = block.time_s / SECONDS_PER_HOUR
        change = per_charge * (block.charge - extra_c_rate * hours)
        bend, bend_slope = _bend(x.soc + change, tables.flat_positive)
        lead = lead_per_c_rate = 0.0
        for j in range(cm.LAGS):
            lags[j] = lagging * block.arrhenius * _mix(lag[knot, j], lag[knot + 1, j], upper)
            lead += lags[j] * feature[cm.RC + 1 + j]
            lead_per_c_rate += lags[j]
        z = x.soc + change + x.warp * bend + lead

        # Beyond the grid the OCV goes on in a straight line, and the other channels stay level.
        place = (z - cm.SOC_MIN) / cm.SOC_STEP
        point = int(min(max(place, 0.0), cm.SOC_POINTS - 2.0))
        part = place - point
        tilt, by_tilt = _tilt(x.tilt, z)
        slope_v = ocv_slope_v = resistive_v = volts_per_c_rate = polarization_v = 0.0
        for c in range(cm.CHANNELS):
            left = _mix(table[knot, point, c], table[knot + 1, point, c], upper)
            right = _mix(table[knot, point + 1, c], table[knot + 1, point + 1, c], upper)
            scale = 1.0 if c < cm.OHMIC else block.arrhenius * tilt * scales[c]
            value[c] = scale * _mix(left, right, part if c == cm.OCV else _clip(part))
            if c == cm.OCV:
                ocv_slope_v = (right - left) / cm.SOC_STEP
            elif 0 <= part <= 1:
                slope_v += scale * (right - left) / cm.SOC_STEP * feature[c]
            if c >= cm.OHMIC:
                volts_per_c_rate += value[c]
                resistive_v += value[c] * feature[c]
                polarization_v += abs(value[c] * feature[c])
                by[b, SCALED_BY[c - cm.OHMIC]] += value[c] * feature[c]
        loop_v = value[cm.HYSTERESIS] + x.loop_v
        hat = min(int(_clip(z) * (SHAPE_KNOTS - 1)), SHAPE_KNOTS - 2)
        past_hat = _clip(z) * (SHAPE_KNOTS - 1) - hat
        shape_v = _mix(x.shape_v[hat], x.shape_v[hat + 1], past_hat)
        voltage_v = value[cm.OCV] + shape_v + loop_v * feature[cm.HYSTERESIS] + resistive_v

        slope_v += ocv_slope_v
        if 0 < z < 1:
            slope_v += (x.shape_v[hat + 1] - x.shape_v[hat]) * (SHAPE_KNOTS - 1)
            slope_v -= x.tilt * resistive_v
        by[b, AT.soc] = by_soc = slope_v * (1 + x.warp * bend_slope)
        by[b, AT.rc_medium] = (value[cm.RC + 2] + slope_v * lags[1]) * block.medium_left
        by[b, AT.rc_slow] = (value[cm.RC + 3] + slope_v * lags[2]) * block.slow_left
        by[b, AT.hysteresis], by[b, AT.loop_v] = loop_v * block.doubt, feature[cm.HYSTERESIS]
        by[b, AT.offset] = (
            -by_soc * per_charge * hours - volts_per_c_rate - slope_v * lead_per_c_rate
        )
        by[b, AT.lag], by[b, AT.warp] = slope_v * lead, slope_v * bend
        by[b, AT.tilt] = resistive_v * by_tilt
        by[b, AT.shape_v + hat], by[b, AT.shape_v + hat + 1] = 1 - past_hat, past_hat
        by[b, AT.capacity] = -by_soc * change - dot(with_fade, by[b])

        detail = details[b]
        detail.residual_v, detail.surface, detail.slope_v = block.voltage_v - voltage_v, z, slope_v
        detail.polarization_v = polarization_v + abs(ocv_slope_v * lead)
        detail.model_error_v, detail.tilt = tables.error_v[point], tilt
    return Prediction(by, details)


@inner
def aged(tables: Tables, state: Floats) -> Floats:
    """The state with the changes that come with its fade added in."""
    return plus(state, tables.with_fade, -state[AT.capacity])


@inner
def features(block: Record, x: State, offset_c_rate: float, out: Floats) -> None:
    """Fill `out` with what each channel of the model's table is multiplied by, before scales."""
    extra_c_rate = x.offset - offset_c_rate
    out[cm.OCV] = 1.0
    out[cm.HYSTERESIS] = block.branch + x.hysteresis * block.doubt
    out[cm.OHMIC] = block.c_rate - extra_c_rate
    out[cm.TRANSFER] = block.transfer - extra_c_rate
    out[cm.THRESHOLD] = block.threshold - extra_c_rate
    for k in range(len(cm.TAU_S)):
        out[cm.RC + k] = block.lowpassed[k] - extra_c_rate
    out[cm.RC + 2] += x.rc_medium * block.medium_left
    out[cm.RC + 3] += x.rc_slow * block.slow_left


@inner
def channel_scales(state: Floats) -> Floats:
    """The cell's own factor on each channel of the model's table."""
    scales = np.empty(cm.CHANNELS)
    for c in range(cm.CHANNELS):
        scales[c] = 1.0 if c < cm.OHMIC else np.exp(state[SCALED_BY[c - cm.OHMIC]])
    return scales


@inner
def between_knots(block: Record, knots: int) -> tuple[int, float]:
    """The temperature knot below a block, and the weight of the one above."""
    knot = min(int(block.knot), knots - 2)
    return knot, block.knot - knot


@inner
def _bend(soc: float, flat_positive: bool) -> tuple[float, float]:
    """How lost lithium moves the curve, (1 - soc) soc² / (soc² + KNEE_WIDTH²), and its slope.

    The positive electrode's features keep their distance from full. Where that is flat, as LFP
    is, the features are the graphite's and keep their distance from empty: the mirror image.
    """
    soc, width = (1 - soc, KNEE_WIDTH / 2) if flat_positive else (soc, KNEE_WIDTH)
    above = max(soc, 0.0) / width
    spared = above * above / (1 + above * above)
    slope = (1 - soc) * 2 * above / (width * (1 + above * above) ** 2) - spared
    return (soc - 1 if flat_positive else 1 - soc) * spared, slope


@inner
def _tilt(tilt: float, z: float) -> tuple[float, float]:
    """A cheap likeness of exp(tilt (1/2 - z)), and the derivative of its logarithm by `tilt`."""
    lean = 0.5 - _clip(z)
    half = 0.5 * tilt * lean
    root = np.sqrt(1 + half * half)
    return (half + root) ** 2, lean / root


@inner
def _mix(low: float, high: float, share: float) -> float:
    return low + share * (high - low)


@inner
def _clip(share: float) -> float:
    return min(max(share, 0.0), 1.0)
