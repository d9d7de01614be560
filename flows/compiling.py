"""Compile the default method in another process, while a first run starts up and ingests."""

import subprocess
import sys
from threading import Thread

import numpy as np
from loky import cpu_count

from fleetgauge.estimation.jit import is_first_use
from fleetgauge.estimation.pipeline import estimate_cell, learn_type
from fleetgauge.estimation.smoother.chain import fit_chain
from fleetgauge.estimation.telemetry import CellSpec, Telemetry, read_only
from fleetgauge.estimation.windows import identify_windows


def compile_ahead() -> None:
    """Start that process, if the source is new. The run compiles whatever it has yet to reach."""
    if cpu_count() > 1 and is_first_use(fit_chain):
        quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        command = [sys.executable, "-P", "-m", __name__]
        Thread(target=subprocess.run, args=(command,), kwargs=quiet, daemon=True).start()


def _use_the_kernels() -> None:
    """Four hours of a made-up cell: pulses of discharge, and then a charge."""
    time_s = np.arange(0.0, 4 * 3600, 10)
    current_a = np.where(time_s < 2 * 3600, -0.6 * (time_s // 120 % 2), 0.3)
    voltage_v = 4.1 + 0.8 * np.cumsum(current_a) / 360 + 0.05 * current_a
    log, spec = (
        Telemetry(*map(read_only, (time_s, current_a, voltage_v))),
        CellSpec("nmc", 1.0, 3.0, 4.2),
    )
    estimate_cell(log, spec, learn_type([log], spec), alone=False)
    identify_windows(log, 1.0)


if __name__ == "__main__":
    _use_the_kernels()
