"""Estimate each capacity test without it, to see how far the health model can be trusted."""

from dataclasses import replace

import numpy as np

from fleetgauge.estimation.evidence import blank_evidence
from fleetgauge.estimation.health.ageing import Ageing
from fleetgauge.estimation.health.days import Days
from fleetgauge.estimation.health.state import new_cells
from fleetgauge.estimation.health.tracking import Track, track
from fleetgauge.estimation.telemetry import Integers


def without_each_test(ageing: Ageing, days: Days) -> tuple[Integers, np.ndarray, Days, Track]:
    """The rows with a test, with what they have `SEEN`, then those days and their track as they
    are with the cell's earlier tests but not that day's.

    `ageing` must have been learnt from other cells.
    """
    whole = track(ageing, new_cells(int(days.cell.max()) + 1), days)
    rows = np.flatnonzero(np.isfinite(whole.seen["test"]))
    before = whole.history[rows - 1]
    is_first = np.diff(days.cell, prepend=-1)[rows] != 0
    before[is_first] = new_cells(int(is_first.sum()))

    hidden = replace(untested(days[rows]), cell=np.arange(len(rows)))
    return rows, whole.seen[rows], hidden, track(ageing, before, hidden)


def untested(days: Days) -> Days:
    """A test in the telemetry shows in the day's curve and fit too, so those go with it."""
    evidence = days.evidence.copy()
    evidence[np.isfinite(evidence["test_s"])] = blank_evidence(1)
    for name in ("cycles", "c_rate", "temperature_c", "model"):
        evidence[name] = days.evidence[name]
    return replace(days, evidence=evidence, reference=np.full(len(days), np.nan))
