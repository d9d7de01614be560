import pytest

from testbed.known_cells import mixed_cycle_model


@pytest.fixture(scope="session")
def mixed_cycles(data_dir):
    """The model learnt from Cycles 1-4 of the 18650PF, and the five cycles that it has not seen."""
    return mixed_cycle_model(data_dir)
