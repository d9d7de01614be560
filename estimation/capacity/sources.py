"""What speaks of a type's level: the usable capacity that its reference cells began with.

Each battery's evidence counts once its own loss since then is added back.
"""

from dataclasses import replace

import numpy as np

from fleetgauge.estimation.cell_model import ROOM_C
from fleetgauge.estimation.chemistry import capacity_from_span, share_below_usual_top
from fleetgauge.estimation.health.ageing import Ageing
from fleetgauge.estimation.health.anchoring import FIRST
from fleetgauge.estimation.health.changes import sensor_gain
from fleetgauge.estimation.health.days import Days
from fleetgauge.estimation.health.figures import LEAST_BMS_SWING
from fleetgauge.estimation.health.observing import EMPTY_STD
from fleetgauge.estimation.health.tracking import Track
from fleetgauge.estimation.level import Source, infer_level, median_vote
from fleetgauge.estimation.smoother.bench import Bench
from fleetgauge.estimation.smoother.state import SIZE
from fleetgauge.estimation.telemetry import Floats

KINDS = ("capacity_test", "typical_curve", "counted_charge", "bms_soc")
# Where the capacity lies from what a source of each kind says, and how far below and above that.
# Counted charge is only a floor, and a BMS shows 60 to 100 % of its cell.
_SHAPES = ((0.0, 0.0, 0.0), (0.0, 0.0, 0.0), (0.0, 0.02, 10.0), (0.03, 0.025, 0.1))
RATING_C_RATE, RATING_CUTOFF_V = 1 / 3, 3.0  # At which a maker is taken to have rated the cell.
UNKNOWN_AGE_FADE, UNKNOWN_AGE_BELOW = 0.03, 0.07
COLD_LOSS_PER_K = 0.004  # At 1C. Data sheets give about 90 % at 0 °C.
STATED_STD = 0.005
POSSIBLE = (0.25, 1.3)  # Shares of the rating.


def day_votes(ageing: Ageing, days: Days, own: Track) -> Floats:
    """For each day and each of `KINDS`, the level that it suggests and the error, or infinity."""
    found, cells = days.evidence, own.history
    loss = cells["start"] - own.anchored["retained"]
    loss_std = np.hypot(cells["start_std"], own.anchored["retained_std"])
    ratio = cells["ratio"]
    votes = np.full((len(days), len(KINDS), 2), np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        tested = np.where(np.isfinite(own.seen["test"]), 1.0, np.nan)
        votes[:, 0, 0] = tested * cells["errors"][:, FIRST] + cells["start"]
        votes[:, 0, 1] = np.sqrt(cells["covariance"][:, FIRST, FIRST] + cells["start_std"] ** 2)
        # A swing under load has lost much of what the reference rate loses.
        spans = found["span"]
        value, std = capacity_from_span(ageing.spec, spans)
        # Near empty under a changing load, the fitted cell tells the unseen rest better.
        refined = (std < 3 * EMPTY_STD) & (found["unseen"] < 0.5) & (found["pinned"] > 0.5)
        refined &= found["quality"] == 2
        bench = Bench(ageing.model, ageing.spec)
        by_fit = found["fit"] + np.log(bench.young_usable_ah / ageing.model.capacity_ah)
        by_fit += ratio - bench.young_ratio
        slower = 1 - np.minimum(np.nan_to_num(found["c_rate"]) / ageing.spec.reference_c_rate, 1)
        value = np.where(refined, by_fit, value + slower * ratio)
        std = np.where(refined, np.maximum(std / 2, EMPTY_STD / 2), np.hypot(std, ratio / 2))
        votes[:, 1] = np.c_[value + loss, np.hypot(std, loss_std)]
        votes[:, 2] = np.c_[np.log(spans[:, 0]) + ratio + loss, loss_std + 0.1 * std]
        swing = np.where(cells["bms_swing"] > LEAST_BMS_SWING, cells["bms_swing"], np.nan)
        votes[:, 3, 0] = np.log(cells["bms_ah"] / swing) + ratio + loss
        votes[:, 3, 1] = np.hypot(loss_std, 0.02 / np.sqrt(swing))
    votes[np.isfinite(cells["test_day"]), 1:3] = np.nan  # Those are the swings of its tests.
    doubted = (
        (sensor_gain(cells) != 0)
        | (cells["jump"] != 0)
        | (cells["voltage_gain"] != 0)
        | np.isfinite(found["clipped_a"])
    )
    votes[~np.isfinite(votes).all(axis=2) | doubted[:, None]] = 0.0, np.inf
    return votes


def best_votes(votes: Floats) -> Floats:
    """Of one battery's `day_votes`, the surest of each kind."""
    return votes[votes[:, :, 1].argmin(axis=0), np.arange(len(KINDS))]


def with_level(ageing: Ageing, votes: Floats, stated: list[Source]) -> Ageing:
    """With the level that the `stated` sources and these batteries' `best_votes` give."""
    shared, lone, impossible = list(stated), list[Source](), None
    for kind, (shift, below, above), own in zip(KINDS, _SHAPES, votes.swapaxes(0, 1), strict=True):
        if len(own := own[np.isfinite(own[:, 1])]):
            value, std, voters = median_vote(*own.T)
            name = "discharge_to_empty" if kind == "typical_curve" and std < EMPTY_STD else kind
            source = Source(name, value + shift, np.hypot(std, below), np.hypot(std, above), voters)
            (lone if voters == 1 < len(votes) else shared).append(source)
    for source in shared:
        shares = np.exp(source.value + np.array([-3 * source.below, 3 * source.above]))
        least, most = shares / ageing.spec.rated_capacity_ah
        if (
            source.batteries
            and source.name != "capacity_test"
            and (least > POSSIBLE[1] or most < POSSIBLE[0])
        ):
            impossible = (
                f"the logs show about {np.exp(source.value):.3g} Ah, which is far from the rating"
            )
    level = infer_level(shared + lone)
    if lone:
        # One battery may be faulty. The error bar covers both its word and that of all the rest.
        rest = infer_level(shared)
        apart = level.value - rest.value
        trust = 0.25 + 0.5 * np.exp(-0.5 * (apart / (2 * rest.std)) ** 2)
        variance = trust * level.std**2 + (1 - trust) * (rest.std**2 + trust * apart**2)
        level = level._replace(value=rest.value + trust * apart, std=np.sqrt(variance))
    return replace(ageing, level=level, impossible=impossible)


def stated_sources(ageing: Ageing, age_known: bool, healthiest: float = 0.0) -> list[Source]:
    """What the settings say. `healthiest` is the `start` of the cells that the rating bounds."""
    model, spec, by = ageing.model, ageing.spec, ageing.by
    bench, young = Bench(model, spec), np.zeros(SIZE)
    ratio, sources = bench.young_ratio, []
    if spec.initial_capacity_ah is not None:
        value, std = np.log(spec.initial_capacity_ah) + ratio, np.hypot(STATED_STD, ratio / 3)
        sources.append(Source("initial_capacity", value + healthiest, std, std))
    if model.anchor.startswith("ocv_table"):
        value, std = np.log(model.capacity_ah) + ratio, np.hypot(3 * STATED_STD, ratio / 3)
        sources.append(Source("ocv_table", value, std, std))
    if spec.initial_capacity_ah is not None:
        return sources

    # The rating may hold for a slower, warmer test between wider limits than this fleet's.
    as_rated = replace(spec, min_voltage_v=min(spec.min_voltage_v, RATING_CUTOFF_V))
    c_rate = min(spec.reference_c_rate, RATING_C_RATE)
    rated_ah = Bench(model, as_rated).discharge(young, c_rate).capacity_ah
    # A guessed knee makes the rate cost about twice what it does.
    harsher = np.log(bench.young_usable_ah / rated_ah) / 2 + np.log(share_below_usual_top(spec))
    harsher -= COLD_LOSS_PER_K * max(ROOM_C - model.reference_c, 0) * np.sqrt(spec.reference_c_rate)
    fade = float(ageing.pace.between(0.0, ageing.reference_expected))
    below, above = fade * np.expm1(ageing.pace.spread * np.array([1, -1]))
    if not age_known:
        fade, below, above = UNKNOWN_AGE_FADE, UNKNOWN_AGE_BELOW, 0.0
    value = np.log(by.new_over_rated * spec.rated_capacity_ah) + harsher - fade + healthiest
    std = np.hypot(by.rating_std, harsher / 2)
    return [Source("rated_capacity", value, np.hypot(std, below), np.hypot(std, above)), *sources]
