"""Cut a log into windows by excitation, and fit a one-RC circuit to each (Kwak et al. 2022).

With an OCV that is linear in charge, the trapezoid rule at an even step T gives

    V[k+1] = a1 V[k] + a2 I[k+1] + a3 I[k] + a4 J[k] + a5,    J[k] = I[0] + ... + I[k]

which is solved by least squares and turned back into R0, R1, C1, the OCV and its slope.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fleetgauge.estimation.jit import kernel
from fleetgauge.estimation.segments import is_gap
from fleetgauge.estimation.smoother.matrices import dot
from fleetgauge.estimation.telemetry import (
    SECONDS_PER_DAY,
    SECONDS_PER_HOUR,
    Flags,
    Floats,
    Integers,
    Telemetry,
    read_only,
)

FINEST_STEP_S = 1.0  # Faster samples show processes that one RC pair cannot hold.
LEAD_ROWS = 3  # Rows kept before the first jump, to show the voltage that it starts from.
MIN_ROWS = 12  # Over twice the five unknowns.
UNKNOWNS = 5
MIN_EIGENVALUE = 1e-9  # Of the scaled normal equations; below it the problem is singular.
MIN_SIGNIFICANCE = 5.0  # The instant response to current must be this many standard errors.
MAX_OCV_DISTANCE_V = 1.0  # No polarization is this large.


class WindowRule(NamedTuple):
    """When a window opens and closes.

    The excitation counts one each time the current has moved by `jump_c` (a C-rate) since it
    last counted. A window closes at the excitation `level`, after `longest_s`, or `idle_s` after
    its last jump. One whose current spans less than `span_c` holds only noise, and is dropped.
    So is one whose current changes direction fewer than `turns` times.
    """

    level: float = 600.0
    jump_c: float = 0.03  # Above the noise of a current sensor, which the paper's 0.001 is not.
    span_c: float = 0.1
    longest_s: float = 1800.0  # For the OCV to stay near a straight line.
    idle_s: float = 600.0
    turns: float = 0.0


@dataclass(frozen=True)
class Windows:
    """One entry per window. `end_row` is inclusive, and `ocv_v` holds at `start_row`.

    `ocv_slope_v` is per unit of SOC. `rmse_v` is the error of the circuit run freely over the
    window. `observability` is Meng's determinant for capacity, slope² |mean current| / capacity²,
    in V² A / Ah². Where the fit is singular or unphysical, `valid` is false and the rest is NaN.
    """

    start_row: Integers
    end_row: Integers
    r0_ohm: Floats
    r1_ohm: Floats
    c1_f: Floats
    ocv_v: Floats
    ocv_slope_v: Floats
    rmse_v: Floats
    observability: Floats
    valid: Flags

    def __len__(self) -> int:
        return len(self.start_row)


def identify_windows(log: Telemetry, capacity_ah: float, rule: WindowRule | None = None) -> Windows:
    """The circuit in each excited part of the log. No window crosses a gap or UTC midnight."""
    time_s, current_a, voltage_v = map(read_only, (log.time_s, log.current_a, log.voltage_v))
    rule = WindowRule(*map(float, rule or WindowRule()))
    first, last = _cut(time_s, current_a, float(capacity_ah), rule).T.copy()

    duration_s = time_s[last] - time_s[first]
    steps = np.maximum(np.minimum(last - first, duration_s / FINEST_STEP_S + 1e-3), 1).astype(int)
    step_s, edges = duration_s / steps, np.concatenate([[0], np.cumsum(steps + 1)])
    even = _resample(time_s, current_a, voltage_v, first, last, edges)
    sums = _normal_equations(even, edges)
    with np.errstate(all="ignore"):
        coefficients, solved = _solve(sums)
        r0_ohm, r1_ohm, tau_s, ocv_change_v, volts_per_coulomb = _circuit(coefficients, step_s)
        slope_v = volts_per_coulomb * capacity_ah * SECONDS_PER_HOUR
        valid = solved & (steps + 1 >= MIN_ROWS) & (np.abs(ocv_change_v) < MAX_OCV_DISTANCE_V)
        valid &= (r0_ohm > 0) & (r1_ohm > 0) & (slope_v > 0) & (tau_s > 0) & (tau_s < duration_s)
        mean_a = sums[:, 2, 4] / steps
        columns = (
            r0_ohm,
            r1_ohm,
            tau_s / r1_ohm,
            voltage_v[first] + ocv_change_v,
            slope_v,
            _free_run_error(even, edges, coefficients),
            slope_v**2 * np.abs(mean_a) / capacity_ah**2,
        )
    r0, r1, c1, ocv, slope, rmse, score = np.where(valid, columns, np.nan)
    return Windows(first, last, r0, r1, c1, ocv, slope, rmse, score, valid)


def thinned_rows(log: Telemetry) -> Integers:
    """One row a second of a log that is mostly much faster, and all rows of any other."""
    fast = np.count_nonzero(np.diff(log.time_s) < FINEST_STEP_S / 2) > len(log) / 2
    return log.spaced_rows(FINEST_STEP_S if fast else 0)


def _solve(sums: Floats) -> tuple[Floats, Flags]:
    """Each window's a1..a5, and whether its data determines them."""
    scale = np.sqrt(np.einsum("wii->wi", sums)[:, :UNKNOWNS]) + 1e-30
    gram = sums[:, :UNKNOWNS, :UNKNOWNS] / (scale[:, :, None] * scale[:, None, :])
    regular = np.linalg.eigvalsh(gram)[:, 0] > MIN_EIGENVALUE
    gram[~regular] = np.eye(UNKNOWNS)
    inverse, right = np.linalg.inv(gram), sums[:, :UNKNOWNS, UNKNOWNS] / scale
    scaled = np.einsum("wij,wj->wi", inverse, right)
    variance = (sums[:, -1, -1] - (scaled * right).sum(axis=1)) / (sums[:, 4, 4] - UNKNOWNS)
    significant = scaled[:, 1] ** 2 > MIN_SIGNIFICANCE**2 * variance * inverse[:, 1, 1]
    return scaled / scale, regular & significant


def _circuit(coefficients: Floats, step_s: Floats) -> tuple[Floats, ...]:
    """The paper's (11) inverted: R0, R1, R1 C1, the OCV less the first voltage, and its slope."""
    a1, a2, a3, a4, a5 = coefficients.T
    denominator = 2 * step_s / (1 - a1)
    tau_s = (denominator - step_s) / 2
    r0_ohm = (a2 - a3 - a4 / 2) * denominator / (4 * tau_s)
    volts_per_coulomb = a4 / (1 - a1) / step_s
    r1_ohm = (a2 + a3 + a4 / 2) / (1 - a1) - r0_ohm - volts_per_coulomb * tau_s
    return r0_ohm, r1_ohm, tau_s, a5 / (1 - a1), volts_per_coulomb


@kernel
def _cut(time_s: Floats, current_a: Floats, capacity_ah: float, rule: WindowRule) -> Integers:
    """The first and last row of each window."""
    rows = len(time_s)
    bounds = np.empty((rows // MIN_ROWS + 1, 2), np.int64)
    jump_a, per_ah = rule.jump_c * capacity_ah, 1 / capacity_ah
    count = free = first = excitation = turns = 0
    counted_a = jumped_a = low_a = high_a = jump_s = last_s = earlier_s = 0.0
    midnight_s = -np.inf
    for row in range(rows + 1):
        broken = row == rows or time_s[row] >= midnight_s
        if 0 < row < rows:
            step_s, usual_s = time_s[row] - time_s[row - 1], min(last_s, earlier_s)
            broken |= is_gap(step_s, usual_s, current_a[row - 1] * per_ah, current_a[row] * per_ah)
            last_s, earlier_s = step_s, last_s
        if excitation:
            enough = row - first >= MIN_ROWS
            if broken or (
                enough
                and (
                    excitation >= rule.level
                    or time_s[row] - time_s[first] > rule.longest_s
                    or time_s[row] - jump_s > rule.idle_s
                )
            ):
                if enough and turns >= rule.turns and high_a - low_a >= rule.span_c * capacity_ah:
                    bounds[count, 0], bounds[count, 1] = first, row - 1
                    count += 1
                excitation, turns, free = 0, 0, row
        if row == rows:
            break
        now_a = current_a[row]
        if broken:
            midnight_s = (np.floor(time_s[row] / SECONDS_PER_DAY) + 1) * SECONDS_PER_DAY
            counted_a, free = now_a, row
        elif abs(now_a - counted_a) > jump_a:
            if not excitation:
                first = max(row - LEAD_ROWS, free)
                low_a = high_a = current_a[first]
            excitation += 1
            turns += (now_a - counted_a) * jumped_a < 0
            counted_a, jumped_a, jump_s = now_a, now_a - counted_a, time_s[row]
            low_a, high_a = min(low_a, now_a), max(high_a, now_a)
    return bounds[:count]


@kernel
def _resample(
    time_s: Floats,
    current_a: Floats,
    voltage_v: Floats,
    first: Integers,
    last: Integers,
    edges: Integers,
) -> Floats:
    """Each window's current, and voltage less its first, at even steps, end to end."""
    even = np.empty((edges[-1], 2))
    for window in range(len(first)):
        row, start = first[window], edges[window]
        start_s, start_v = time_s[row], voltage_v[row]
        step_s = (time_s[last[window]] - start_s) / (edges[window + 1] - start - 1)
        for point in range(start, edges[window + 1]):
            at_s = (point - start) * step_s
            while row + 1 < last[window] and time_s[row + 1] - start_s <= at_s:
                row += 1
            share = (at_s - (time_s[row] - start_s)) / max(time_s[row + 1] - time_s[row], 1e-6)
            even[point, 0] = current_a[row] + share * (current_a[row + 1] - current_a[row])
            rise_v = share * (voltage_v[row + 1] - voltage_v[row])
            even[point, 1] = voltage_v[row] - start_v + rise_v
    return even


@kernel
def _normal_equations(even: Floats, edges: Integers) -> Floats:
    """Each window's sums of products of (V[k], I[k+1], I[k], J[k], 1, V[k+1])."""
    sums = np.empty((len(edges) - 1, UNKNOWNS + 1, UNKNOWNS + 1))
    for window in range(len(edges) - 1):
        own = even[edges[window] : edges[window + 1]]
        terms, total_a = np.ones((UNKNOWNS + 1, len(own) - 1)), 0.0
        for k in range(len(own) - 1):
            total_a += own[k, 0]
            terms[0, k], terms[1, k], terms[2, k] = own[k, 1], own[k + 1, 0], own[k, 0]
            terms[3, k], terms[5, k] = total_a, own[k + 1, 1]
        for i in range(len(terms)):
            for j in range(i + 1):
                sums[window, i, j] = sums[window, j, i] = dot(terms[i], terms[j])
    return sums


@kernel
def _free_run_error(even: Floats, edges: Integers, coefficients: Floats) -> Floats:
    """The RMS error of each window's recursion when it is fed its own voltage."""
    rmse_v = np.empty(len(coefficients))
    for window in range(len(coefficients)):
        a = coefficients[window]
        total_a = model_v = squares = 0.0
        for k in range(edges[window], edges[window + 1] - 1):
            total_a += even[k, 0]
            driven_v = a[1] * even[k + 1, 0] + a[2] * even[k, 0] + a[3] * total_a + a[4]
            model_v = a[0] * model_v + driven_v
            squares += (even[k + 1, 1] - model_v) ** 2
        rmse_v[window] = np.sqrt(squares / (edges[window + 1] - edges[window] - 1))
    return rmse_v
