"""How much a capacity test of each cell would narrow the error of its type's cells."""

import numpy as np

from fleetgauge.estimation.health.teaching import PRIOR_CELLS
from fleetgauge.estimation.telemetry import Floats

TEST_STD = 0.005
TELLING_FADE = 0.1  # From here on a cell's test shows fully how its type ages.
# The share of a cell's variance that is common to its type, and that a sibling's test can remove.
COMMON_SHARE = 0.5


def worth_of_tests(fade: Floats, fade_std: Floats) -> tuple[Floats, Floats]:
    """The variance that each cell's test removes from that cell, and from its siblings.

    A test informs the siblings as far as the cell has aged. Each cell that is tested already, or
    ranks higher, leaves less for the next to add.
    """
    variance = fade_std**2
    own = variance**2 / (variance + TEST_STD**2)
    aged = (fade / TELLING_FADE).clip(0, 1) ** 2
    unknown = variance / (variance + (2 * TEST_STD) ** 2)
    adds = aged * unknown
    before, order = np.empty(len(fade)), np.lexsort((-fade, -adds))
    before[order] = (aged - adds).sum() + adds[order].cumsum() - adds[order]
    gain = PRIOR_CELLS / (PRIOR_CELLS + before) - PRIOR_CELLS / (PRIOR_CELLS + before + adds)
    return own, COMMON_SHARE * (own.sum() - own) * gain
