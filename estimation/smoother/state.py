"""What is unknown about one cell at the start of a stretch, and how the stretch changes it."""

from typing import Any, NamedTuple

import numpy as np

from fleetgauge.estimation.cell_model import TAU_S
from fleetgauge.estimation.jit import Record, inner, kernel
from fleetgauge.estimation.telemetry import SECONDS_PER_HOUR, Floats


class State(NamedTuple):
    """The parts of the state. Checkpoints store them in this order."""

    soc: Any
    # The errors of the features that remember a long past: the currents low-passed at 200 and
    # 1,500 s, and the hysteresis.
    rc_medium: Any
    rc_slow: Any
    hysteresis: Any
    capacity: Any  # Its logarithm, relative to the model's.
    offset: Any  # Of the current sensor, as a C-rate.
    # The logarithms of the cell's scales on the model's resistances, and on its diffusion lag.
    fast: Any
    slow: Any
    slowest: Any
    lag: Any
    tilt: Any  # How much more the resistances have grown at empty than at full.
    warp: Any  # The share by which the top of the curve has kept its length as the knee moved up.
    loop_v: Any  # Hysteresis beyond the model's.
    shape_v: Any  # Corrections to the OCV, at `SHAPE_SOCS`.


SHAPE_KNOTS = 7
SHAPE_SOCS = np.linspace(0, 1, SHAPE_KNOTS)
AT = State(*range(len(State._fields)))
"""Where each part lies in a vector or a covariance."""
SIZE = AT.shape_v + SHAPE_KNOTS
COUNTING = (AT.soc, AT.capacity, AT.offset)  # All that the SOC within a stretch depends on.
MEDIUM_S, SLOW_S = TAU_S[2:]


class Belief(NamedTuple):
    """A Gaussian over the state."""

    mean: Floats
    covariance: Floats


def by_part(others: float = 0.0, *, scales: float | None = None, **parts: Any) -> Floats:
    """A vector with a value for each named part. `scales` sets fast, slow, slowest and lag."""
    if scales is not None:
        parts = dict.fromkeys(("fast", "slow", "slowest", "lag"), scales) | parts
    *scalars, shape_v = State(**dict.fromkeys(State._fields, others) | parts)
    return np.r_[scalars, np.broadcast_to(shape_v, SHAPE_KNOTS)].astype(float)


@inner
def named(v: Floats) -> State:
    """A vector's parts by name."""
    return State(
        v[0], v[1], v[2], v[3], v[4], v[5], v[6], v[7], v[8], v[9], v[10], v[11], v[12], v[13:]
    )


@inner
def std(belief: Belief, at: int) -> float:
    """The standard deviation of one part."""
    return np.sqrt(belief.covariance[at, at])


@inner
def soc_at(x: State, stretch: Record, young_per_charge: float, charge: Any, elapsed_s: Any) -> Any:
    """soc + (charge - offset hours) / capacity, after `charge` and `elapsed_s` of a stretch.

    `young_per_charge` is the rated capacity over the model's.
    """
    unseen = (x.offset - stretch["offset_c_rate"]) / SECONDS_PER_HOUR * elapsed_s
    return x.soc + young_per_charge * np.exp(-x.capacity) * (charge - unseen)


@inner
def soc_gradient(
    x: State, young_per_charge: float, soc: float, elapsed_s: float
) -> tuple[float, float, float]:
    """The derivatives of `soc_at` by the parts in `COUNTING`."""
    return 1.0, x.soc - soc, -young_per_charge * np.exp(-x.capacity) / SECONDS_PER_HOUR * elapsed_s


@kernel
def through(state: Floats, stretch: Record, young_per_charge: float) -> tuple[Floats, Floats]:
    """The state at the end of a stretch, and its derivative by the state at the start."""
    after, transition = state.copy(), np.zeros((SIZE, SIZE))
    for at in range(SIZE):
        transition[at, at] = 1.0
    for at, left in (
        (AT.rc_medium, np.exp(-stretch.duration_s / MEDIUM_S)),
        (AT.rc_slow, np.exp(-stretch.duration_s / SLOW_S)),
        (AT.hysteresis, stretch.doubt),
    ):
        after[at], transition[at, at] = left * state[at], left
    x = named(state)
    after[AT.soc] = soc_at(x, stretch, young_per_charge, stretch.charge, stretch.duration_s)
    gradient = soc_gradient(x, young_per_charge, after[AT.soc], stretch.duration_s)
    for index, at in enumerate(COUNTING):
        transition[AT.soc, at] = gradient[index]
    return after, transition
