"""Run the smoother over a cell's log.

Each day passes three stages, once: `blocks` reduces its samples to stretches, `chain` fits them
in turn, and `observation` sums the day up as evidence for the health model. Last, `backward`
smooths the SOC over all the days.
"""

from functools import lru_cache

import numpy as np

from fleetgauge.estimation.cell_model import CellModel
from fleetgauge.estimation.evidence import blank_evidence
from fleetgauge.estimation.interface import Job, Method
from fleetgauge.estimation.results import DivergedError, Estimate, SocTrack
from fleetgauge.estimation.segments import ALWAYS_COUNTED_S
from fleetgauge.estimation.sensors import check_day, voltage_leap
from fleetgauge.estimation.smoother.backward import read_soc, smooth
from fleetgauge.estimation.smoother.blocks import cut_stretches
from fleetgauge.estimation.smoother.chain import fit_chain, unknown_starts
from fleetgauge.estimation.smoother.checkpoint import Carried
from fleetgauge.estimation.smoother.observation import FittedDay, Observer
from fleetgauge.estimation.smoother.priors import Priors
from fleetgauge.estimation.smoother.state import AT
from fleetgauge.estimation.smoother.voltage import Tables
from fleetgauge.estimation.telemetry import SECONDS_PER_DAY, CellSpec

GIVEN_SOC_STD = 0.2  # `initial_soc` is a guess, which the data may overrule.


def estimate(job: Job) -> Estimate:
    """SOC from the whole log, and each day's evidence from the data up to that day."""
    tables, priors, observer = _for_type(job.model, job.spec)
    cell = Carried() if job.state is None else Carried.unpack(job.state)
    days = list(job.log.days())
    evidence, checkpoints, slow_curves, tracked = blank_evidence(len(days)), {}, {}, []
    for (day, rows), record in zip(days, evidence, strict=True):
        log, sound, record["fault"] = check_day(job.log[rows], job.spec)
        goes_on = log.time_s[0] - cell.memory["time_s"][0] <= ALWAYS_COUNTED_S
        record["voltage_leap"], cell.rested_v = voltage_leap(
            log, job.spec, cell.rested_v if goes_on else np.nan
        )
        kept = rows.start + np.flatnonzero(sound)
        if not len(kept):
            checkpoints[day] = cell.pack()
            continue
        log = log if sound.all() else log[sound]
        offset_c_rate = float(cell.head.belief.mean[AT.offset])
        stretches, charge = cut_stretches(log, job.spec, cell.memory, offset_c_rate)

        starts = unknown_starts(stretches)
        if job.initial_soc is not None and np.isinf(stretches.table[0]["gap_s"]):
            starts[0] = job.initial_soc, GIVEN_SOC_STD
        fits, cell.head = fit_chain(tables, priors, cell.head, stretches, starts)
        if not np.isfinite(cell.head.belief.covariance.sum() + cell.head.belief.mean.sum()):
            raise DivergedError(
                f"the fit failed on {np.datetime64(day, 'D')}; "
                "check that day's units and the cell type"
            )

        slow = observer.observe(FittedDay(day, log, charge, stretches, fits), cell, record)
        if slow is not None:
            slow_curves[day] = slow
        checkpoints[day] = cell.pack()
        wanted = log.spaced_rows(job.soc_interval_s)
        stretches.table["stop_row"] = kept[stretches.table["stop_row"] - 1] + 1
        tracked.append((stretches.table, fits, kept[wanted], charge[wanted]))

    if not tracked:
        nothing = SocTrack(np.empty(0, int), np.empty(0), np.empty(0))
        return Estimate(nothing, checkpoints, evidence=evidence)
    table, fits, wanted, charge = map(_end_to_end, zip(*tracked, strict=True))
    first_day_ends_s = (days[0][0] + 1) * SECONDS_PER_DAY if job.state is None else -np.inf
    soc, soc_std = read_soc(
        priors,
        tables.per_charge,
        table,
        smooth(table, fits, tables.per_charge),
        (wanted, job.log.time_s[wanted], charge),
        first_day_ends_s,
    )
    return Estimate(
        SocTrack(wanted, soc, soc_std),
        checkpoints,
        curve=observer.bench.own_curve(cell.head.belief, cell.visited(day)),
        evidence=evidence,
        slow_curves=slow_curves,
    )


@lru_cache(maxsize=16)
def _for_type(model: CellModel, spec: CellSpec) -> tuple[Tables, Priors, Observer]:
    """What all cells of a type share."""
    return Tables.of(model), Priors.of(model, spec), Observer(model, spec)


def _end_to_end(parts: tuple[np.ndarray, ...]) -> np.ndarray:
    return parts[0] if len(parts) == 1 else np.concatenate(parts, dtype=parts[0].dtype)


SMOOTHER = Method(
    "smoother",
    "The default, for stored telemetry: fits it whole, with health and calibrated error bars.",
    estimate,
)
