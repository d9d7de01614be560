"""The list of stages, and the rule for when one of them runs again."""

from dataclasses import replace

import numpy as np
import pytest

from fleetgauge.flows import night, run, versions
from fleetgauge.flows.stages import forecasts
from fleetgauge.schemas.results import TABLES
from tests.flows.made_up import MadeUp
from tests.flows.projects import deliver_days, edit_settings, refresh, value

FLEET_WIDE = ["test plan", "history", "energy", "forecasts", "alerts"]


@pytest.fixture
def ran(monkeypatch):
    """The names of the fleet-wide stages, as they run."""
    names = []

    def watched(stage):
        def work(own, connection):
            names.extend([stage.name] * (stage.name in FLEET_WIDE))
            return stage.work(own, connection)

        return replace(stage, work=work)

    monkeypatch.setattr(night, "CONCLUSIONS", tuple(map(watched, night.CONCLUSIONS)))
    return names


def test_each_stage_reads_only_what_an_earlier_one_wrote():
    written = {"cells"}  # Publishing copies it from the lake's catalog.
    for stage in night.STAGES:
        assert set(stage.inputs) <= written, stage.name
        written |= {*stage.outputs, stage.ledger} - {None}
    assert written - set(TABLES) == {"telemetry", "quarantine", "latest", "fleet_time"}


def test_stages_run_again_for_new_data_or_settings_and_not_otherwise(project, ran):
    refresh(project)
    assert ran == []
    deliver_days(project, 1)
    refresh(project)
    assert ran == FLEET_WIDE
    edit_settings(project, "[cell_types", "[alerts]\nend_of_life_soh = 0.7\n[cell_types")
    refresh(project)
    refresh(project)
    assert ran == 2 * FLEET_WIDE
    assert value(project, "SELECT max(end_of_life_soh) FROM soh_forecast") == 0.7


def test_a_new_version_of_a_stage_redoes_those_that_read_its_tables(project, ran, monkeypatch):
    for name in ("CONCLUSIONS", "STAGES"):
        stages = [
            replace(s, version=99) if s.name == "history" else s for s in getattr(night, name)
        ]
        monkeypatch.setattr(night, name, stages)
    refresh(project)
    assert ran == FLEET_WIDE[1:]


def test_a_failed_forecast_delays_no_alert_and_is_tried_again(project, ran, monkeypatch):
    deliver_days(project, 1)
    with monkeypatch.context() as patch:
        patch.setattr(forecasts, "Forecaster", None)
        (failure,) = refresh(project).failures
    assert failure.message.startswith("forecasts: ")
    assert ran == FLEET_WIDE
    assert refresh(project).status == "done"
    assert ran == [*FLEET_WIDE, "forecasts"]


def test_history_follows_redone_days_after_the_clock_was_set_back(project, monkeypatch):
    before = value(project, "SELECT sum(full_cycles) FROM health_history")
    monkeypatch.setattr(run, "_run_id", lambda _: "19990101T000000000-0000")
    edit_settings(project, "[cell_types", "soc_interval_s = 7200\n[cell_types")
    refresh(project)
    within_days = value(project, "SELECT sum(full_cycles) FROM usage_daily")
    after = value(project, "SELECT sum(full_cycles) FROM health_history")
    assert within_days <= after != before
    assert value(project, "SELECT max(run_id) FROM health_history").startswith("1999")


def test_a_new_version_of_history_sums_every_period_again(tmp_path, monkeypatch):
    made = MadeUp(tmp_path).put("a", np.ones(40))
    made.conclude()
    made.put("a", [1.0], 40).conclude()
    assert made.sql("SELECT count(DISTINCT run_id) FROM health_history").item() == 2
    monkeypatch.setattr(versions, "HISTORY", 99)
    made.put("a", [1.0], 41).conclude()
    assert made.sql("SELECT count(DISTINCT run_id) FROM health_history").item() == 1
