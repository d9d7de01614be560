"""Seeded fuzzing of our own parsers: the layout of text, JSON Lines, dates and numbers.

FLEETGAUGE_FUZZ_S=600 runs it for that many seconds of CPU time, where CI runs a few cases.
"""

import faulthandler
import os
import random
import time
from collections import Counter
from itertools import count, takewhile

import polars as pl

from fleetgauge.warehouse.readers import SourceError
from fleetgauge.warehouse.readers.values import dates, numbers
from testbed.logs import as_csv, as_long, drive, read, save

LOG = drive(40)
SHAPES = (
    LOG,
    LOG.drop("cell_id").rename({"current_a": "I (A)", "timestamp": "Time"}),
    as_long(LOG),
)
DATES = (
    "%FT%TZ",
    "%d.%m.%Y %T",
    "%m/%d/%y %r",
    "%s",
    "%d %b %Y %T %z",
    "%F %T CET",
    "%Y%m%d%H%M%S",
)
TOKENS = (
    *"0123456789-+.,;:/|eETZ%\t\0'=(){}[]\\",
    *(
        "",
        " ",
        "NaN",
        "inf",
        "-inf",
        "1e999",
        "1e-999",
        "9" * 25,
        "null",
        "true",
        "٣",
        "\uff11",
        "½",
        "\ufeff",
    ),
    *(
        " V",
        " mA",
        "°C",
        " PM",
        " UTC",
        " EST",
        " IST",
        " Europe/Oslo",
        "+25:99",
        "1970-01-01 00:00:00",
    ),
    *(
        "9999-12-31 23:59:60",
        "0000-00-00",
        "31/02/2024",
        "24:00:00",
        "1d 02:03:04",
        "current_a",
        "timestamp",
    ),
)
_PATIENCE_S = 300


def spoilt(text, chance, tokens=TOKENS):
    """The text with a few tokens put in, or in place of some of its characters."""
    for _ in range(chance.choice((1, 1, 2, 5))):
        at = chance.randrange(len(text) + 1)
        text = text[:at] + chance.choice(tokens) + text[at + chance.choice((0, 0, 1, 4, 19)) :]
    return text


def a_file(chance):
    """A file's text, and how many rows it has if that is beyond doubt."""
    log, delimiter = chance.choice(SHAPES), chance.choice(",;\t|")
    if is_json := chance.random() < 0.15:
        head, lines = [], log.write_ndjson().splitlines()
    else:
        options = {"separator": delimiter, "decimal_comma": delimiter == ";"}
        header, *lines = as_csv(log, chance.choice(DATES), **options).splitlines()
        head = [*chance.choice(([], ["Bench 3", ""])), header]
    for _ in range(chance.choice((1, 3, 10, 40))):
        at = chance.randrange(1, len(lines))
        others = [chance.choice(lines), delimiter * 4, *head[-1:]]
        lines[at] = spoilt(lines[at], chance) if chance.random() < 0.8 else chance.choice(others)
    text = "\n".join([*head, *lines]) + "\n"
    if chance.random() < 0.3:
        return spoilt(text, chance, (*TOKENS, '"', "\n", "\r", "\x1a")), None
    return text, sum(bool(line.replace("\0", " ").strip()) or not is_json for line in lines)


def check_file(path, chance):
    text, rows_in = a_file(chance)
    save(path, text, chance.choice(("utf-8", "utf-8", "utf-16")))
    try:
        reading = read(path)
    except SourceError as error:
        assert "Panic" not in repr(error.__cause__.__cause__)
        return "refused"
    actions = Counter()
    for (rule, action), rows in reading.counts.items():
        actions["added" if rule == "held_row" else action] += rows
    accounted = reading.rows.height + actions["quarantined"] + actions["dropped"] - actions["added"]
    assert rows_in in (None, accounted)
    assert reading.rows["voltage_v"].is_between(1, 5.25).all()
    return "read" if rows_in is None else "read and counted"


def check_values(chance):
    stamps = [LOG["timestamp"][0].strftime(spelling.replace("%s", "%F")) for spelling in DATES]
    texts = pl.Series(
        [
            spoilt(chance.choice((*stamps, "-1,234.5", "3,71", "12:03:04.5")), chance)
            for _ in range(200)
        ]
    )
    for decimal in ".,":
        assert len(numbers.parse_numbers(texts, decimal)) == len(texts)
    assert len(numbers.parse_durations(texts)) == len(texts)
    assert len(dates.parse_dates(texts, chance.choice((None, *dates.ORDERS)))) == len(texts)
    dates.possible_orders(texts)
    return "values"


def test_spoilt_text_gives_a_message_or_rows_that_are_all_accounted_for(tmp_path):
    end_s = time.process_time() + float(os.environ.get("FLEETGAUGE_FUZZ_S", 0))
    seeds = count(int(os.environ.get("FLEETGAUGE_FUZZ_SEED", 0)))
    outcomes, failures = Counter(), {}
    try:
        for seed in takewhile(
            lambda _: outcomes.total() < 80 or time.process_time() < end_s, seeds
        ):
            faulthandler.dump_traceback_later(_PATIENCE_S, exit=True, file=2)
            chance = random.Random(seed)
            try:
                outcome = (
                    check_file(tmp_path / "a.csv", chance) if seed % 10 else check_values(chance)
                )
            except Exception as error:
                outcome, failures[seed] = "failed", repr(error)[:200]
            outcomes[outcome] += 1
    finally:
        faulthandler.cancel_dump_traceback_later()
    print(dict(outcomes), *failures.items(), sep="\n")
    assert not failures
    assert outcomes["read and counted"] > outcomes.total() / 4
