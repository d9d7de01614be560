"""Share the compiling of a first run between two cores."""

import subprocess
import sys
from threading import Thread

import numpy as np
from loky import cpu_count

from fleetgauge.estimation.jit import is_first_use
from fleetgauge.estimation.pipeline import TypeModel
from fleetgauge.estimation.results import Estimate, SocTrack
from fleetgauge.estimation.sensors import check_day
from fleetgauge.estimation.smoother import compiling
from fleetgauge.estimation.smoother.blocks import blank_memory, cut_stretches
from fleetgauge.estimation.smoother.chain import fit_chain
from fleetgauge.flows.result_rows import EstimatedDays, ResultRows
from fleetgauge.flows.stages.estimate.track_rows import add_track_rows
from fleetgauge.flows.stages.estimate.usage_rows import add_usage_rows
from fleetgauge.schemas.cell_type import CellType


def compile_ahead() -> None:
    """If the source is new, another process compiles the smoother's fit, and this one the rest.

    The fit is one function, and takes about as long as the rest and a first ingest together.
    """
    if cpu_count() < 2 or not is_first_use(fit_chain):
        return
    quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
    command = [sys.executable, "-P", "-m", compiling.__name__]
    Thread(target=subprocess.run, args=(command,), kwargs=quiet, daemon=True).start()
    use_the_other_kernels()


def use_the_other_kernels() -> None:
    """Those that need no fit, on a made-up cell."""
    job = compiling.made_up_job()
    check_day(job.log, job.spec)
    cut_stretches(job.log, job.spec, blank_memory())
    track = SocTrack(np.arange(len(job.log)), np.ones(len(job.log)), None)
    cell_type, estimate = CellType(**vars(job.spec)), Estimate(track, {})
    days = EstimatedDays(track.rows, job.log, cell_type, TypeModel(job.model), estimate, {}, {})
    for add_rows in (add_track_rows, add_usage_rows):
        add_rows(ResultRows(), days)
