"""Which method to use, judged on one cell's log."""

from collections.abc import Mapping

import numpy as np

from fleetgauge.estimation.methods.soc_checks import SocChecks
from fleetgauge.estimation.results import Estimate
from fleetgauge.estimation.smoother import SMOOTHER

DEFAULT = SMOOTHER.name
# Without rests, a smaller lead than this says nothing: the check cannot see a steady error.
COUNT_RESOLUTION = 0.01


def distances(results: Mapping[str, Estimate], checks: SocChecks) -> dict[str, float]:
    """Each method's SOC by the better check that the log allows, closest first."""
    check = checks.from_rests if checks.has_reference else checks.from_count
    found = {name: check(result.soc.soc) for name, result in results.items()}
    return dict(sorted(found.items(), key=lambda entry: entry[1]))


def recommend(results: Mapping[str, Estimate], checks: SocChecks) -> list[str]:
    """What the checks rest on, what they cannot tell, and last the recommendation."""
    if len(results) < 2 or not checks.loaded.any():
        cause = "only one method ran" if len(results) < 2 else "the cell is never under load here"
        return [f"Recommendation: keep the default, {DEFAULT}; {cause}, so nothing is compared."]
    found = distances(results, checks)
    if checks.has_reference:
        resolution = checks.reference_std
        rests = f"{checks.rests} rest{'s' * (checks.rests != 1)}"
        basis = (
            f"The methods are judged against the SOC that {rests} and the counted charge give, "
            f"which is itself uncertain by {100 * resolution:.1f} points."
        )
    else:
        resolution = COUNT_RESOLUTION
        basis = (
            "Too few rests fix the SOC in this log, so the methods are judged only on how closely "
            "they follow the counted charge. An error that stays the same goes unseen."
        )
    best = next(iter(found))
    alike = [name for name in found if found[name] <= found[best] + resolution]
    if DEFAULT in alike:
        verdict = f"keep the default, {DEFAULT}; no method is clearly closer on this log."
    elif DEFAULT in found:
        verdict = (
            f"use {best} for this cell's SOC (refresh --method {best}). It is "
            f"{100 * found[best]:.1f} points off, and {DEFAULT} {100 * found[DEFAULT]:.1f}; "
            "check also that the type's model suits this cell."
        )
    else:
        verdict = f"{best} is the closest of these, at {100 * found[best]:.1f} points."
    lines = [basis, *_forward_methods(found, resolution), *_health_dispute(results)]
    return [*lines, f"Recommendation: {verdict}"]


def _forward_methods(found: Mapping[str, float], resolution: float) -> list[str]:
    """The papers' methods use no later samples, so they show what a BMS could do."""
    if len(names := [name for name in found if name != DEFAULT]) < 2:
        return []
    best, *others = names
    line = f"Of the methods that a BMS could run, {best} is closest."
    if worse := [name for name in others if found[name] > found[best] + resolution]:
        return [f"{line} Clearly worse on this log: {', '.join(worse)}."]
    return [f"{line} None of the others is clearly worse."]


def _health_dispute(results: Mapping[str, Estimate]) -> list[str]:
    """A warning if the 2σ ranges of two methods' last capacities do not meet."""
    days = {name: result.health[-1] for name, result in results.items() if result.health}
    ranges = {
        name: day.capacity_ah + 2 * day.capacity_std_ah * np.array([-1, 1])
        for name, day in days.items()
        if day.capacity_ah is not None and day.capacity_std_ah is not None
    }
    if not ranges:
        return []
    low, high = min(ranges, key=lambda n: ranges[n][1]), max(ranges, key=lambda n: ranges[n][0])
    if ranges[high][0] <= ranges[low][1]:
        return []
    return [
        f"{low} and {high} differ on SOH by more than their error bars ({days[low].soh:.0%} and "
        f"{days[high].soh:.0%}). A capacity test would settle it."
    ]
