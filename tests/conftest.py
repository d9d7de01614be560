import os
import shutil
from pathlib import Path

import pytest

# As the command does. More threads only slow the tiny matrices, and change the last bit of sums.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("POLARS_MAX_THREADS", "1")
os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public measurements."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("FLEETGAUGE_DATA", default)).resolve()
    if not folder.is_dir():
        _lacking(f"no measurements at {folder}; set FLEETGAUGE_DATA to their folder")
    return folder


@pytest.fixture(scope="session")
def chromium():
    """The path of a browser."""
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    return next(found, None) or _lacking("no chromium on PATH")


@pytest.fixture(scope="session")
def demo(tmp_path_factory):
    """The demo's project. Tests change only copies of it."""
    from tests.flows.running import fleetgauge

    folder = tmp_path_factory.mktemp("demo")
    outcome = fleetgauge("demo", "--dir", folder, "--engine", "inline")
    assert outcome.status == 0, outcome.err
    assert "simulated" in outcome.out
    return folder


def _lacking(reason):
    """Skip the test. In CI nothing may be lacking, so there it fails."""
    (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
