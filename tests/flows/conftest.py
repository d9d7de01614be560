import os
import shutil

import pytest

from tests.flows.projects import deliver_days, new_project, refresh


@pytest.fixture(scope="session")
def first_night(tmp_path_factory):
    """Three cells with one day estimated. Tests work on copies."""
    project = new_project(tmp_path_factory.mktemp("first-night"))
    deliver_days(project, 0)
    assert refresh(project).status == "done"
    return project


@pytest.fixture
def project(first_night, tmp_path):
    return shutil.copytree(first_night, tmp_path / "project")


@pytest.fixture
def empty(tmp_path):
    return new_project(tmp_path / "empty")


@pytest.fixture(scope="session")
def prefect_environment(tmp_path_factory):
    """For processes that use Prefect: a home of their own, and no server but the one they start."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(("PREFECT_", "AWS_"))}
    return kept | {
        "PREFECT_HOME": str(tmp_path_factory.mktemp("prefect")),
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
        "DO_NOT_TRACK": "1",
    }
