"""`killed_run.py PROJECT PATTERN`: a refresh that is killed just before a step that matches."""

import os
import re
import signal
import sys
from pathlib import Path

from fleetgauge import flows
from fleetgauge.flows.stages.estimate import stage as refresh
from fleetgauge.flows.stages.health import stage as update
from fleetgauge.warehouse import publishing


def fatal(owner, name, describe):
    real = getattr(owner, name)

    def step(*arguments):
        if re.search(sys.argv[2], f"{name} {describe(*arguments)}"):
            os.kill(os.getpid(), signal.SIGKILL)
        return real(*arguments)

    setattr(owner, name, step)


if __name__ == "__main__":
    refresh.LEAST_BATCH = 0  # A batch for each cell.
    fatal(Path, "replace", lambda _, target: target)
    fatal(Path, "rmdir", str)
    fatal(publishing, "insert", lambda _, table, rows: table)
    fatal(update, "append", lambda _, table, *rest: table)
    flows.refresh(sys.argv[1], engine="inline")
