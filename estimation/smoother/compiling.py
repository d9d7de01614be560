"""A script that compiles the smoother's fit, by using it on a made-up cell."""

import numpy as np

from fleetgauge.estimation import cell_model as cm
from fleetgauge.estimation.chemistry import typical_ocv
from fleetgauge.estimation.interface import Job
from fleetgauge.estimation.smoother.chain import blank_head, fit_chain
from fleetgauge.estimation.smoother.method import estimate
from fleetgauge.estimation.smoother.priors import Priors
from fleetgauge.estimation.smoother.stretches import BLOCK, STRETCH, Stretches
from fleetgauge.estimation.smoother.voltage import Tables
from fleetgauge.estimation.telemetry import CellSpec, Telemetry, read_only


def made_up_job() -> Job:
    """Two hours of pulses from full, and a model of the typical curve."""
    time_s, spec = np.arange(0.0, 7200, 10), CellSpec("nmc", 1.0, 3.0, 4.2)
    current_a = -0.6 * (time_s // 120 % 2)
    voltage_v = 4.19 + 0.8 * np.cumsum(current_a) / 360 + 0.05 * current_a
    table, error_v = np.full((2, cm.SOC_POINTS, cm.CHANNELS), 0.01), np.full(cm.SOC_POINTS, 0.01)
    table[..., cm.OCV] = typical_ocv(spec, cm.SOC_GRID)
    tables = table, np.zeros((2, cm.LAGS)), error_v, error_v, error_v > 0
    model = cm.CellModel(1.0, 1.0, np.array([20.0, 30.0]), 25.0, False, *tables, "", 0.0)
    return Job(Telemetry(*map(read_only, (time_s, current_a, voltage_v))), spec, model)


def compile_the_fit() -> None:
    """The fit first, as learning waits for it, and then what only an estimate needs."""
    job, nothing = made_up_job(), Stretches(np.zeros(0, STRETCH), np.zeros(0, BLOCK))
    priors = Priors.of(job.model, job.spec)
    fit_chain(Tables.of(job.model), priors, blank_head(), nothing, np.zeros((0, 2)))
    estimate(job)


if __name__ == "__main__":
    compile_the_fit()
