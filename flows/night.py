"""A refresh: its stages, in order. `staleness.py` says when a stage's results are made again."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

from fleetgauge.flows import versions
from fleetgauge.flows.explain import explain
from fleetgauge.flows.maintenance.retention import expire, thin_results
from fleetgauge.flows.requests import Refresh
from fleetgauge.flows.run import Conclusion, Run
from fleetgauge.flows.runner import InTurn
from fleetgauge.flows.stages.alerts import report_alerts, update_alerts
from fleetgauge.flows.stages.energy import update_energy
from fleetgauge.flows.stages.estimate.stage import estimate
from fleetgauge.flows.stages.forecasts import update_forecasts
from fleetgauge.flows.stages.health.stage import update_health
from fleetgauge.flows.stages.history import find_latest, update_history
from fleetgauge.flows.stages.test_plan import update_test_plan
from fleetgauge.flows.stages.tonight import Tonight, ingest_sources, learn_models
from fleetgauge.flows.staleness import FLEET, Fingerprints, Stage
from fleetgauge.flows.summary import Failure
from fleetgauge.warehouse import outlook
from fleetgauge.warehouse.database import Connection, reading, transaction, writing
from fleetgauge.warehouse.project import Project
from fleetgauge.warehouse.readers.find.source import READER_VERSION
from fleetgauge.warehouse.schema import pending_migrations

_TRACKS = ("soc", "parameter_tracks", "ecm_windows")
_USAGE = ("usage_daily", "exposure_daily", "cycle_parts", "limit_events", "cell_differences")
_FINDINGS = ("capacity_tests", "degradation_modes", "health_events", "sensor_faults")

# These hand their work to workers, which stage their results as files.
ON_WORKERS: Sequence[Stage[Callable[[Tonight], None]]] = (
    Stage(
        "ingest",
        ingest_sources,
        inputs=(),
        outputs=("telemetry", "quarantine", "data_quality"),
        ledger="deliveries",
        version=READER_VERSION,
    ),
    Stage(
        "learn",
        learn_models,
        inputs=("telemetry",),
        outputs=("models", "ocv_curves"),
        ledger="models",
        version=versions.LEARNING,
    ),
    Stage(
        "estimate",
        estimate,
        inputs=("telemetry", "models"),
        outputs=(*_TRACKS, *_USAGE, "evidence", "soh", "ocv_curves", "checkpoints"),
        ledger="progress",
        version=versions.ESTIMATION,
    ),
)
# The transaction that publishes those files also runs this, so `soh` never lags its evidence.
HEALTH: Stage[Conclusion] = Stage(
    "health",
    update_health,
    inputs=("evidence", "models", "cells"),
    outputs=("soh", "type_ageing", *_FINDINGS),
    ledger="health_states",
    version=versions.HEALTH,
)
# Each of these has a transaction. The tables `latest` and `fleet_time` last only for the run.
CONCLUSIONS: Sequence[Stage[Conclusion]] = (
    Stage("test plan", update_test_plan, ("soh", "cells"), ("test_plan",), FLEET),
    Stage("latest", find_latest, ("soh", "cells", "health_events"), ("latest", "fleet_time")),
    Stage(
        "history",
        update_history,
        inputs=("latest", "soh", "usage_daily"),
        outputs=("health_history", "self_discharge"),
        ledger=FLEET,
        version=versions.HISTORY,
    ),
    Stage(
        "energy",
        update_energy,
        inputs=("health_history", "self_discharge", "models", "cells"),
        outputs=("cell_energy", "pack_energy"),
        ledger=FLEET,
    ),
    Stage(
        "forecasts",
        update_forecasts,
        inputs=("health_history", "fleet_time", "cells"),
        outputs=("soh_forecast", "soh_outlook", "replacements", "warranty_status"),
        ledger=FLEET,
    ),
    Stage(
        "alerts",
        update_alerts,
        inputs=("health_history", "limit_events", "sensor_faults", "fleet_time", "cells"),
        outputs=("alerts", "alert_log"),
        ledger=FLEET,
    ),
)
# These act outside the warehouse too, so they begin their own transactions.
LAST: Sequence[Stage[Conclusion]] = (
    Stage("notify", report_alerts, ("alert_log",), ("notifications",)),
    Stage("keep_raw_days", expire, ("progress",), ("telemetry",)),
    Stage("old results", thin_results, ("progress",), (*_TRACKS, "checkpoints")),
)
STAGES: Sequence[Stage[Any]] = (*ON_WORKERS, HEALTH, *CONCLUSIONS, *LAST)


def refresh(run: Run, request: Refresh) -> None:
    """Take in what is new, and make again all that is stale."""
    tonight = Tonight(run, request)
    with run.recorded(_conclude):
        for stage in ON_WORKERS:
            run.runner.stage(stage.name, partial(stage.work, tonight))


def conclude(
    connection: Connection, project: Project, run_id: str, also: Sequence[Stage[Conclusion]] = ()
) -> list[str]:
    """Draw the conclusions outside a refresh, and then `also` run these stages."""
    run = Run(project, InTurn(), Refresh.flow, None)
    run.id, fingerprints = run_id, Fingerprints(connection, project.settings, STAGES)
    return [note for own in (*CONCLUSIONS, *also) for note in _perform(own, run, fingerprints)]


def bring_up_to_date(project: Project) -> None:
    """Draw the conclusions in a warehouse that an earlier release refreshed."""
    with reading(project, with_lake=False) as connection:
        if not (pending_migrations(connection) or outlook.run(connection, "lacks_history").item()):
            return
    with project.exclusive(), writing(project) as connection:
        (run_id,) = connection.table("runs").max("run_id").fetchall()[0]
        conclude(connection, project, run_id or "")


def _conclude(run: Run, connection: Connection) -> list[str]:
    """A failure holds up only the stages that need its tables, so no forecast delays an alert."""
    notes, fingerprints = [], Fingerprints(connection, run.project.settings, STAGES)
    lacking = set[str]()
    for stage in (*CONCLUSIONS, *LAST):
        if lacking.isdisjoint(stage.inputs):
            try:
                work = partial(_perform, stage, run, fingerprints)
                notes += run.runner.stage(stage.name, work)
                continue
            except Exception as error:  # The estimates are sound and must stay published.
                run.summary.failures.append(Failure(f"{stage.name}: {explain(error)}"))
        lacking.update(stage.outputs)
    return notes


def _perform(stage: Stage[Conclusion], run: Run, fingerprints: Fingerprints) -> list[str]:
    connection = fingerprints.connection
    with transaction(connection) if stage in CONCLUSIONS else nullcontext():
        return stage.work(run, connection) if fingerprints.renew(stage) else []
