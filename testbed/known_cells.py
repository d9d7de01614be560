"""The cells and models that the papers' benchmarks share, and how a run is scored."""

from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from fleetgauge.estimation.cell_model import CHANNELS, LAGS, OCV, OHMIC, SOC_GRID, CellModel
from fleetgauge.estimation.chemistry import typical_ocv
from fleetgauge.estimation.pipeline import TypeModel, estimate_cell, learn_type
from fleetgauge.estimation.results import SocTrack
from fleetgauge.estimation.telemetry import CellSpec, Floats
from testbed import datasets
from testbed.datasets import PF_MIXED, PF_SPEC, Recording

PF_KNOWN = replace(PF_SPEC, track_capacity=False)
# The simulated cell: 20 Ah of NMC with a typical curve.
CAPACITY_AH = 20.0
SPEC = CellSpec("nmc", CAPACITY_AH, 3.0, 4.2)
OCV_V = typical_ocv(SPEC, SOC_GRID)


def made_model(capacity_ah: float = CAPACITY_AH) -> CellModel:
    """A model of the simulated cell, with its true curve and a plausible resistance."""
    table, zeros = np.zeros((2, len(SOC_GRID), CHANNELS)), np.zeros(len(SOC_GRID))
    table[..., OCV], table[..., OHMIC] = OCV_V, 0.002 * CAPACITY_AH
    return CellModel(
        capacity_ah=capacity_ah,
        rated_capacity_ah=CAPACITY_AH,
        temperatures_c=np.array([24.0, 26.0]),
        reference_c=25.0,
        knows_temperature=False,
        table=table,
        lag=np.zeros((2, LAGS)),
        ocv_std_v=zeros,
        error_v=zeros,
        observed=zeros == 0,
        anchor="ocv_table",
        scale_std=0.0,
    )


@cache
def drive_cycles(data: Path) -> dict[str, Recording]:
    """The nine 18650PF cycles at 25 °C, as logged at 0.1 s."""
    return datasets.pf_drive_cycles(data)


@cache
def mixed_cycle_model(data: Path) -> tuple[TypeModel, list[Recording]]:
    """What a backfill learns from Cycles 1-4, with no reference SOC, and the other five cycles."""
    cycles = drive_cycles(data)
    model = learn_type([cycles[name].log for name in PF_MIXED], PF_SPEC, starts_full=True)
    return model, [test for name, test in cycles.items() if name not in PF_MIXED]


@cache
def pulse_test(data: Path) -> Recording:
    """The five-pulse test and the discharges between its sets, which share a clock and counter."""
    test = datasets.pf_interleaved(data, "5 pulse disch/*.mat")
    # The file of the discharges goes on with another test, after a charge that it does not hold.
    end = int(np.diff(test.soc).argmax()) + 1
    return Recording(test.name, test.log[:end], test.soc[:end])


@cache
def pulse_model(data: Path) -> TypeModel:
    """A model of the pulse test. As in the papers, its curve is the rests at the reference SOC."""
    test = pulse_test(data)
    before, after = test.log.current_a[:-1], test.log.current_a[1:]
    # Each set begins with a pulse of 0.5C.
    rests = np.flatnonzero((np.abs(before) < 0.01) & (after < -1) & (after > -2))[::-1]
    curve = test.soc[rests], test.log.voltage_v[rests]
    spec = replace(PF_KNOWN, initial_capacity_ah=PF_KNOWN.rated_capacity_ah)
    return learn_type([test.log], spec, starts_full=True, ocv_table=curve)


def run(
    test: Recording, spec: CellSpec, model: TypeModel, method: str, **options: Any
) -> tuple[SocTrack, Floats]:
    """A method's track at every sample, and its SOC error there in points."""
    track = estimate_cell(test.log, spec, model, method=method, soc_interval_s=0, **options).soc
    return track, 100 * (track.soc - test.soc)


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def hours(test: Recording) -> Floats:
    return (test.log.time_s - test.log.time_s[0]) / 3600
