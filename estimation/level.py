"""The level of a cell type's capacity: one posterior over all that speaks of it.

    p(level) = product over sources of t((level - source.value) / source.scale)

Capacities are logarithms of ampere-hours. t is Student's density, whose long tails let a source
be wrong: sources that contradict each other give a wide posterior, not a sharp compromise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fleetgauge.estimation.telemetry import Floats

DEGREES_OF_FREEDOM = 4.0
_GRID = np.arange(-3.0, 2.0, 0.001)  # Around the first source.


class Source(NamedTuple):
    """A source says `value`, and the level may lie about this far `below` or `above` it."""

    name: str
    value: float
    below: float
    above: float
    batteries: int = 0  # How many of them showed it.


class Level(NamedTuple):
    """The posterior's mean and standard deviation, and each source's share in fixing it."""

    value: float
    std: float
    sources: Sequence[Source]
    weights: Sequence[float]

    @property
    def anchor(self) -> str:
        """The name of the source that weighed most."""
        return self.sources[int(np.argmax(self.weights))].name

    @property
    def main_sources(self) -> list[str]:
        """The names of those that weighed a quarter or more."""
        return [own.name for own, w in zip(self.sources, self.weights, strict=True) if w >= 0.25]


def log_student(
    squared_sigmas: Floats, dimensions: Floats | float = 1.0, degrees: float = DEGREES_OF_FREEDOM
) -> Floats:
    """The logarithm of Student's density, up to a constant."""
    return -(degrees + dimensions) / 2 * np.log1p(squared_sigmas / degrees)


def median_vote(values: Floats, stds: Floats) -> tuple[float, float, int]:
    """The batteries' common value, its error and its voters. Each battery has one vote.

    The vote is among those that measured about as well as the second best. Their error is mostly
    common, so more of them make it no smaller, and their disagreement makes it larger.
    """
    voting = stds <= 2 * np.sort(stds)[:2].max()
    value = float(np.median(values[voting]))
    apart = np.median(np.abs(values[voting] - value)) * 1.5 / np.sqrt(voting.sum())
    return value, float(np.hypot(np.median(stds[voting]), apart)), int(voting.sum())


def infer_level(sources: Sequence[Source]) -> Level:
    """A source's weight is the curvature that it gives the posterior, on average over that."""
    levels = sources[0].value + _GRID
    value, below, above = np.array([source[1:4] for source in sources]).T[:, :, None]
    scales = np.where(levels < value, below, above)
    squares = ((levels - value) / scales) ** 2
    chances = np.exp((logs := log_student(squares).sum(axis=0)) - logs.max())
    chances /= chances.sum()
    mean = float(chances @ levels)
    weights = 1 / (scales**2 * (DEGREES_OF_FREEDOM + squares)) @ chances
    std = float(np.sqrt(chances @ (levels - mean) ** 2))
    return Level(mean, std, list(sources), (weights / weights.sum()).tolist())
