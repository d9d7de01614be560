import os

import pytest

from testbed import postgres


@pytest.fixture(scope="session")
def postgres_url():
    """The URL of a PostgreSQL server that is started for the tests."""
    if (programs := postgres.find_programs()) is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("PostgreSQL is not installed")
    with postgres.server(programs) as url:
        yield url
