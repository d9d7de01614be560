from datetime import UTC, datetime, timedelta

import polars as pl
import pytest

from fleetgauge.warehouse.readers.check.clock_faults import clock_faults
from testbed.logs import START, drive

LOG = drive(2000)
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def moved(rows, by):
    return rows.with_columns(pl.col("timestamp") + by)


def marked(rows):
    return {rule: own.arg_true().to_list() for rule, own in clock_faults(rows).items()}


@pytest.mark.parametrize(
    ("start", "stop", "by", "rule"),
    [
        (0, 1, EPOCH - START, "timestamp_leap"),
        (0, 300, datetime(2000, 1, 1, tzinfo=UTC) - START, "timestamp_leap"),
        (700, 730, timedelta(days=-3), "timestamp_leap"),
        (700, 701, timedelta(days=40), "timestamp_leap"),
        (1995, 2000, timedelta(days=-800), "timestamp_leap"),
        (1999, 2000, datetime.now(UTC) - START + timedelta(days=3), "timestamp_in_future"),
    ],
)
def test_a_short_run_of_wrong_stamps_is_marked(start, stop, by, rule):
    rows = pl.concat([LOG[:start], moved(LOG[start:stop], by), LOG[stop:]])
    assert marked(rows) == {rule: list(range(start, stop))}


@pytest.mark.parametrize(
    "rows",
    [
        pytest.param(moved(LOG, EPOCH - START), id="counted from 1970"),
        pytest.param(pl.concat([moved(LOG[:5], timedelta(days=-90)), LOG[5:]]), id="a pause"),
        pytest.param(
            pl.concat([LOG[:900], moved(LOG[:20], timedelta(days=-3)), LOG[900:]]), id="late rows"
        ),
        pytest.param(
            pl.concat(moved(LOG[:10], timedelta(days=7 * week)) for week in range(9)), id="weekly"
        ),
        pytest.param(
            pl.concat([LOG, moved(LOG[:50], timedelta(days=60))]).sample(
                2050, shuffle=True, seed=1
            ),
            id="shuffled",
        ),
        pytest.param(
            pl.concat([LOG[:900], drive(9, cell="d", start=START - timedelta(99)), LOG[900:]]),
            id="another cell",
        ),
    ],
)
def test_true_stamps_are_left_alone(rows):
    assert marked(rows) == {}
