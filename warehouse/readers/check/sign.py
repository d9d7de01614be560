"""Judging the current's sign on one cell's whole log, where even little evidence may do."""

from typing import Literal

import numpy as np

from fleetgauge.warehouse.readers.check.logs import (
    CLEAR_SHARE,
    FEWEST_ROWS,
    LONGEST_STEP_S,
    SAMPLE_ROWS,
    Floats,
    Log,
    median,
)
from fleetgauge.warehouse.readers.check.stretches import DRIFT_SHARE

_STEPS = 1_000


def judge_sign(log: Log) -> Literal["right", "reversed", "unsigned"] | None:
    """What the voltage says of the current's sign, if anything."""
    responses = _step_responses(log)
    agreement = _agreement(responses)
    if agreement == -1 and _drift(log) > DRIFT_SHARE:
        agreement = None  # The steps and the drift contradict each other.
    one_signed = log.current_a.min() >= 0 or log.current_a.max() <= 0
    trends = _trends(log) if agreement != 1 or one_signed else set()
    goes_both_ways = trends == {1, -1} or (agreement and trends == {-agreement})
    if one_signed and (goes_both_ways or _is_divided(log, responses)):
        return "unsigned"
    if (agreement == -1 and trends != {1}) or (agreement is None and trends == {-1}):
        return "reversed"
    return "right" if agreement == 1 or (agreement is None and trends == {1}) else None


def _drift(log: Log) -> float:
    """By what share of itself the voltage moves with the current, over all steady loads."""
    size_a, step_s = np.abs(log.current_a[1:]), np.diff(log.time_s)
    is_steady = ~log.is_unsteady & (size_a > 0.05 * size_a.max()) & (step_s <= 10 * median(step_s))
    shares = np.diff(log.voltage_v) / log.voltage_v[1:] * np.sign(log.current_a[1:])
    return float(shares[is_steady].sum())


def _step_responses(log: Log) -> Floats:
    """The voltage's relative change at each large step of current, positive if the same way."""
    step_a = np.diff(log.current_a)
    size_a = np.abs(step_a)
    sizes = np.sort(np.abs(log.current_a[:: len(step_a) // SAMPLE_ROWS + 1]))
    # A high quantile, not the maximum, so that a spike cannot set the scale.
    rows = np.flatnonzero(size_a > 0.2 * (sizes[int(0.98 * (len(sizes) - 1))] or size_a.max()))
    rows = rows[:: len(rows) // _STEPS + 1]
    step_s = log.time_s[rows + 1] - log.time_s[rows]
    usual_s = median(np.diff(log.time_s[:SAMPLE_ROWS]))
    rows = rows[step_s <= max(LONGEST_STEP_S, min(1.5 * usual_s, 1000.0))]
    # At a voltage limit a load is cut back or ends, but the voltage ran on until it did.
    before_a = log.current_a[rows]
    is_cut_back = before_a * step_a[rows] < 0
    rises_v = (log.voltage_v[at + 1] - log.voltage_v[at] for at in (rows, np.maximum(rows - 1, 0)))
    runs_on = np.logical_and(*(rise_v * before_a > 0 for rise_v in rises_v))
    rows = rows[~(is_cut_back & runs_on)]
    # Some loggers sample the voltage a row early or late, which it takes many steps to tell.
    responses = []
    for lag in (0, 1, -1) if len(rows) >= 2 * FEWEST_ROWS else (0,):
        at = np.clip(rows + lag, 0, len(step_a) - 1)
        step_v = (log.voltage_v[at + 1] - log.voltage_v[at]) / log.voltage_v[at]
        responses.append(np.clip(step_v, -0.03, 0.03) * np.sign(step_a[rows]))
    best = max(responses, key=lambda response: abs(response.sum()))
    return responses[0] if 1.3 * abs(responses[0].sum()) >= abs(best.sum()) else best


def _agreement(responses: Floats) -> int | None:
    """1 if the voltage steps with the current, -1 if against it, None if the log cannot tell."""
    votes = np.sign(responses[responses != 0])
    if not len(votes) or abs(responses.sum()) < 0.6 * np.abs(responses).sum():
        return None
    is_beyond_chance = abs(votes.sum()) > 4.5 * np.sqrt(len(votes))
    clear = np.sign(responses[np.abs(responses) > CLEAR_SHARE * (3 if len(votes) == 1 else 1)])
    is_plain = abs(clear.sum()) == len(clear) >= max(min(2, len(votes)), len(votes) / 2)
    return int(np.sign(responses.sum())) if is_beyond_chance or is_plain else None


def _is_divided(log: Log, responses: Floats) -> bool:
    """Whether the voltage answers many steps one way and many the other, well above its noise."""
    voltage_v = log.voltage_v[:SAMPLE_ROWS]
    noise = median(np.abs(np.diff(voltage_v))) / voltage_v[0]
    clear = responses[np.abs(responses) > max(CLEAR_SHARE, 6 * noise)]
    fewer = min(np.sum(clear > 0), np.sum(clear < 0))
    return bool(fewer >= max(4, 0.12 * len(clear)) and 2 * len(clear) > len(responses))


def _trends(log: Log) -> set[int]:
    """For the steady loads that move the voltage far: 1 if with the current, -1 if against."""
    trends = set()
    for rows in log.steady_runs:
        voltage_v = log.voltage_v[rows]
        # The first third may still be relaxing from an earlier load, or warming up.
        count = len(voltage_v)
        early_v, late_v = median(voltage_v[count // 3 :][:3]), median(voltage_v[-3:])
        middle_v = median(voltage_v[2 * count // 3 - 1 :][:3])
        is_one_way = min(early_v, late_v) < middle_v < max(early_v, late_v)
        if abs(late_v / early_v - 1) > DRIFT_SHARE and is_one_way:
            trends.add(int(np.sign((late_v - early_v) * log.current_a[rows.start])))
    return trends
