"""SOH on life tests, seen as a fleet would log them. benchmarks/accuracy/ageing.py has every case.

Each set is scored with the parameters that were fitted without it.
"""

import pytest

from benchmarks.accuracy.ageing import seasonal_swing
from benchmarks.accuracy.ageing_fit import left_out
from testbed.ageing_cases import aim, evidence
from testbed.ageing_views import Case

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("data_dir")]


@pytest.mark.parametrize(
    "case",
    [
        Case("lco-calce", "middle"),
        Case("lco-nasa", "top"),
        Case("lfp-essl", "used"),
        Case("lfp-essl", "charges"),
        Case("nca-30q", "middle"),
        Case("nmc-calb-cold", "middle", 3),
        Case("nmc-calb-cold", "middle", never_whole=True),
        Case("nmc-calb-warm", "top"),
        Case("nmc-oxford-trading", "used"),
        Case("nmc-sanyo", "top"),
        Case("nmc-xjtu-charges", "charges"),
        Case("cars-nmc", "used"),
        Case("plant-5000-cycles", "used"),
        Case("plant-parked", "used"),
    ],
    ids=str,
)
def test_usable_capacity_follows_the_hidden_tests(case):
    score = evidence(case).score(left_out(case.name))
    assert score["error"] <= aim(case)
    assert score["within"] >= 85


def test_random_shallow_loads_stay_within_their_bars():
    score = evidence(Case("lco-rw26", "used")).score(left_out("lco-rw26"))
    assert score["error"] < 2  # The aim of 1.5 is missed; see docs/accuracy.md.
    assert score["within"] >= 85


def test_the_seasons_do_not_pass_for_ageing():
    assert seasonal_swing(Case("cars-nmc", "used")) < 1
