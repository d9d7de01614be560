import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public measurements. In CI its absence is a failure, not a skip."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("FLEETGAUGE_DATA", default)).resolve()
    if not folder.is_dir():
        reason = f"no measurements at {folder}; set FLEETGAUGE_DATA to their folder"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return folder
