"""Random operation, with mistakes, retention, upkeep and kills, against a model of the rules.

FLEETGAUGE_LAKE_STEPS sets how many steps are played. The steps run without the warehouse, which
would take nine tenths of the time.
"""

import os
import shutil
import tempfile
from collections import Counter
from contextlib import ExitStack, suppress
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from unittest.mock import patch

import polars as pl
import pytest
from deltalake import DeltaTable
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import (
    RuleBasedStateMachine,
    precondition,
    rule,
    run_state_machine_as_test,
)

from fleetgauge.flows import api
from fleetgauge.flows.engines.inline import InlineRunner
from fleetgauge.flows.lake_changes import change_lake
from fleetgauge.flows.maintenance.retention import drop_days
from fleetgauge.flows.maintenance.withdraw import forget, undo
from fleetgauge.flows.requests import Forget, Ingest
from fleetgauge.flows.run import Run
from fleetgauge.flows.stages.ingest.stage import ingest
from fleetgauge.warehouse.lake import compaction, delta_log
from fleetgauge.warehouse.lake.catalog import Catalog
from fleetgauge.warehouse.project import Project
from fleetgauge.warehouse.store import Store
from tests.flows.lake_model import Forgetting, Model

STEPS, STEPS_EACH = int(os.environ.get("FLEETGAUGE_LAKE_STEPS", 75)), 25
FIRST_SEED = int(os.environ.get("FLEETGAUGE_LAKE_SEED", 0))  # To share a long run among cores.
# Three rows a day, over a month's end.
START, STEP, TIMES = datetime(2024, 1, 30, tzinfo=UTC), timedelta(hours=8), 12
SETTINGS = """
[cell_types.t]
chemistry = "nmc"
rated_capacity_ah = 5
min_voltage_v = 3
max_voltage_v = {max_v}
[mappings.table]
files = ["table"]
skip_checks = ["time", "sign", "losses"]
[mappings.all]
skip_checks = ["time", "sign", "losses"{more}]
"""

names, cells = st.sampled_from(["x.parquet", "y.parquet", "z.parquet"]), st.sampled_from("ab")
times = st.integers(0, TIMES - 1)
contents = st.dictionaries(times, st.sampled_from([3.5, 3.6, 4.6]), min_size=1, max_size=8)
# The write, deletion or commit before which a step is killed, if it has that many.
kills = st.sampled_from([*[None] * 130, *range(40)])
PLAYED = Counter()


class Killed(BaseException):
    """Passes every handler that would tidy up."""


class Operator(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.folder, self.model, self.files = Path(tempfile.mkdtemp()), Model(), {}
        self.max_v, self.mapping, self.most_files, self.clock = 4.2, "", 99, 0
        self.catalog, self.run_ids, self.written = Catalog(), {}, []
        self.table, self.table_read = {}, {}

    def teardown(self):
        if self.catalog.lake_id:
            assert api.check(self.folder).problems == []
            self.compare(pl.scan_delta(str(self.folder / "lake")).collect())
        shutil.rmtree(self.folder)

    def play(self, kind, step, kill):
        """Run a step, perhaps to its death. Tells whether it committed."""
        text = SETTINGS.format(max_v=self.max_v, more=self.mapping)
        (self.folder / "fleet.toml").write_text(text)
        self.run = Run(Project.open(self.folder), InlineRunner(1), kind, None)
        countdown = [kill]

        def mortal(real):
            def action(*arguments, **options):
                if countdown[0] is not None:
                    countdown[0] -= 1
                    if countdown[0] < 0:
                        raise Killed
                return real(*arguments, **options)

            return action

        self.survived = False
        with ExitStack() as stack, suppress(Killed):
            for owner, name in ((Store, "write"), (Store, "remove"), (delta_log, "commit")):
                stack.enter_context(patch.object(owner, name, mortal(getattr(owner, name))))
            for name in ("NEWEST_MONTH_FILES", "PAST_MONTH_FILES"):
                stack.enter_context(patch.object(compaction, name, self.most_files))
            step(self.run)
            self.survived = True
        PLAYED.update([kind, *["killed"] * (not self.survived)])
        before, self.catalog = self.catalog, Catalog.load(self.run.project.lake)
        return before if self.catalog.version > before.version else None

    def shown(self, rows=None):
        if rows is None:
            files = [self.folder / "lake" / file for file in self.catalog.telemetry_files()]
            rows = pl.read_parquet(files, hive_partitioning=False) if files else None
        found = [] if rows is None else rows.select("cell_id", "timestamp", "voltage_v").rows()
        return [((cell, (time - START) // STEP), volts) for cell, time, volts in found]

    def compare(self, rows=None):
        found = [(key, volts) for key, volts in self.shown(rows) if self.model.is_kept(*key)]
        assert sorted(found) == sorted(self.model.telemetry().items())

    def deliver(self, kind, name, rows, cell, kill, replace=False):
        path, self.clock = self.folder / name, self.clock + 1
        stamps, volts = zip(*((START + t * STEP, v) for t, v in sorted(rows.items())), strict=True)
        pl.DataFrame({"timestamp": stamps, "current_a": 0.0, "voltage_v": volts}).write_parquet(
            path
        )
        os.utime(path, (self.clock, self.clock))
        self.files[name] = (rows, cell)
        self.written.append(rows)
        request = Ingest((str(path),), "/", cell, replace)
        before = self.play(kind, lambda run: ingest(run, request), kill)
        refusals = self.run.summary.failures  # Of a file that is mostly above the limit.
        assert not refusals or (self.max_v == 3.6 and 4.6 in volts)
        if before or self.survived:
            self.model.highest_v = 1.25 * self.max_v
        if before and len(self.catalog.deliveries) > len(before.deliveries):
            self.model.deliver(name, (cell, self.mapping), rows, replace)
            self.run_ids[self.run.id] = self.model.deliveries[-1]
        elif self.survived and not refusals:  # It may pass over only a file that it has.
            known = [
                (own.name, own.way, own.rows) for own in self.model.deliveries if not own.undone
            ]
            assert (name, (cell, self.mapping), rows) in known
        self.compare()

    def forget(self, forgetting, kill, **scope):
        request = Forget(str(self.folder), yes=True, **scope)
        without = self.model.telemetry()
        self.model.steps.append(forgetting)
        if not self.play("forget", lambda run: forget(run, request), kill):
            assert not self.survived or self.model.telemetry() == without
            self.model.steps.pop()
        self.compare()

    @rule(name=names, rows=contents, cell=cells, kill=kills, replace=st.booleans())
    def overwrite(self, name, rows, cell, kill, replace):
        self.deliver("overwrite", name, rows, cell, kill, replace)

    @precondition(lambda self: self.files)
    @rule(data=st.data(), more=contents, start=times, kill=kills)
    def roll(self, data, more, start, kill):
        name = data.draw(st.sampled_from(sorted(self.files)))
        rows, cell = self.files[name]
        self.deliver("roll", name, more | {t: v for t, v in rows.items() if t >= start}, cell, kill)

    @precondition(lambda self: self.files)
    @rule(data=st.data(), kept=st.integers(1, 4), kill=kills, replace=st.booleans())
    def truncate(self, data, kept, kill, replace):
        name = data.draw(st.sampled_from(sorted(self.files)))
        rows, cell = self.files[name]
        self.deliver("truncate", name, dict(sorted(rows.items())[:kept]), cell, kill, replace)

    @precondition(lambda self: self.files)
    @rule(data=st.data(), cell=cells, edit=st.booleans(), kill=kills)
    def read_again_as_another_cell_or_by_another_mapping(self, data, cell, edit, kill):
        name = data.draw(st.sampled_from(sorted(self.files)))
        self.mapping = ', "temperature"' * edit
        self.deliver("read again", name, self.files[name][0], cell, kill)

    @precondition(lambda self: self.files)
    @rule(data=st.data(), name=names, cell=cells, kill=kills)
    def copy_an_old_version(self, data, name, cell, kill):
        self.deliver("copy", name, data.draw(st.sampled_from(self.written)), cell, kill)

    @precondition(lambda self: self.model.deliveries)
    @rule(data=st.data(), by=st.sampled_from(["source", "run", "cell"]), kill=kills)
    def forget_whole(self, data, by, kill):
        run_id = list(self.run_ids)[data.draw(st.integers(0, len(self.run_ids) - 1))]
        one, every = self.run_ids[run_id], list(self.model.deliveries)
        if by == "source":
            self.forget(Forgetting([d for d in every if d.name == one.name]), kill, source=one.name)
        elif by == "run":
            self.forget(Forgetting([one]), kill, run=run_id)
        elif one.cell in self.catalog.spans["cell_id"]:  # Or all its rows have expired.
            self.forget(Forgetting(every, cell=one.cell), kill, cells=(one.cell,))

    @precondition(lambda self: self.model.deliveries)
    @rule(first=times, count=st.integers(1, 6), kill=kills)
    def forget_a_span(self, first, count, kill):
        forgetting = Forgetting(list(self.model.deliveries), range(first, first + count))
        self.forget(
            forgetting, kill, since=START + first * STEP, until=START + (first + count) * STEP
        )

    @precondition(lambda self: self.model.steps)
    @rule(kill=kills)
    def undo(self, kill):
        if self.play("undo", undo, kill):
            self.model.undo()
        else:
            assert not self.survived
        self.compare()

    @precondition(lambda self: self.model.deliveries)
    @rule(max_v=st.sampled_from([3.6, 4.2]), most_files=st.sampled_from([2, 99]), kill=kills)
    def change_limits_and_compaction(self, max_v, most_files, kill):
        self.max_v, self.most_files = max_v, most_files
        if self.play("limits", lambda run: ingest(run, None), kill) or self.survived:
            self.model.highest_v = 1.25 * max_v
        self.compare()

    @rule(written=st.sets(times, min_size=1, max_size=4), compact=st.booleans(), kill=kills)
    def write_to_a_table_and_compact_it(self, written, compact, kill):
        path, self.clock = self.folder / "table", self.clock + 1
        new = dict.fromkeys(written, 3.55 + self.clock / 10_000)
        mode = "append" if written.isdisjoint(self.table) else "overwrite"
        self.table |= new
        rows = sorted((new if mode == "append" else self.table).items())
        stamps, volts = [START + t * STEP for t, _ in rows], [v for _, v in rows]
        columns = {"cell_id": "a", "timestamp": stamps, "current_a": 0.0, "voltage_v": volts}
        pl.DataFrame(columns).write_delta(path, mode=mode)
        if compact:
            DeltaTable(path).optimize.compact()
        request = Ingest((str(path),), "/")
        before = self.play("table", lambda run: ingest(run, request, by_hand=False), kill)
        assert not self.run.summary.failures
        if before or self.survived:
            self.model.highest_v = 1.25 * self.max_v
        if before and len(self.catalog.deliveries) > len(before.deliveries):
            changes = dict(self.table.items() - self.table_read.items())
            self.model.deliver_changes("table", "a", changes)
            self.run_ids[self.run.id], self.table_read = self.model.deliveries[-1], dict(self.table)
        else:
            assert not self.survived
        self.compare()

    @precondition(lambda self: self.model.deliveries)
    @rule(cell=cells, days=st.integers(1, 2), kill=kills)
    def expire(self, cell, days, kill):
        last_day = pl.Series([int(START.timestamp()) // 86_400 + days - 1], dtype=pl.Int32)
        change = partial(drop_days, pl.DataFrame({"cell_id": [cell], "last_day": last_day}))
        committed = self.play("expire", lambda run: change_lake(run, change, whole=False), kill)
        if committed or self.survived:
            assert all(time >= 3 * days for (own, time), _ in self.shown() if own == cell)
        if committed:
            self.model.expired[cell] = max(3 * days, self.model.expired.get(cell, 0))
        self.compare()

    @precondition(lambda self: self.model.deliveries)
    @rule(vacuum=st.booleans(), kill=kills)
    def another_writer_keeps_the_lake_up(self, vacuum, kill):
        table = DeltaTable(self.folder / "lake")
        table.optimize.compact()
        if vacuum:
            table.vacuum(0, dry_run=False, enforce_retention_duration=False)
        for own in (kill, None):
            self.play("upkeep", lambda run: change_lake(run, lambda _: (None, None)), own)
            if self.survived:
                break
        self.compare()


@pytest.mark.slow
def test_the_lake_always_equals_the_model():
    def steps():
        return PLAYED.total() - PLAYED["killed"]

    for number in range(FIRST_SEED, FIRST_SEED + STEPS):
        options = settings(
            max_examples=min(max(STEPS // STEPS_EACH, 2), 40),
            stateful_step_count=STEPS_EACH,
            deadline=None,
            database=None,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        )
        run_state_machine_as_test(seed(number)(lambda: Operator()), settings=options)
        print(steps(), dict(PLAYED), flush=True)
        if steps() >= STEPS:
            break
    assert PLAYED["killed"]
