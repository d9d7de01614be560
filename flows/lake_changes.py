"""The frame of every change to the lake: open it, work out a revision, and commit that."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar
from uuid import uuid4

from tenacity import Retrying, retry_if_exception_type, stop_after_attempt, wait_random

from fleetgauge.errors import FleetgaugeError
from fleetgauge.flows.run import Run
from fleetgauge.warehouse.damage import DamageError
from fleetgauge.warehouse.database import BusyError
from fleetgauge.warehouse.lake import delta_log, migration, upkeep
from fleetgauge.warehouse.lake.catalog import (
    Catalog,
    OvertakenError,
    read_marker,
    require_newest,
    write_marker,
)
from fleetgauge.warehouse.lake.layout import FORMAT, Attempt
from fleetgauge.warehouse.lake.merge import Merged, merge
from fleetgauge.warehouse.lake.revision import Revision
from fleetgauge.warehouse.lake.rules import limits_of
from fleetgauge.warehouse.lake.verify import wrong_sizes
from fleetgauge.warehouse.project import ID_FILE, Project
from fleetgauge.warehouse.rebuilding import delivered_sources

Report = TypeVar("Report")

# How often a change is worked out again because another writer committed first.
ATTEMPTS, LONGEST_PAUSE_S = 12, 1.0


@dataclass(frozen=True)
class Opened:
    """The lake as a change finds it. `damage` is what the sizes of its files show."""

    catalog: Catalog
    attempt: Attempt
    damage: dict[str, DamageError] = field(default_factory=dict)


def change_lake(
    run: Run, change: Callable[[Opened], tuple[Catalog | None, Report]], *, whole: bool = True
) -> tuple[Catalog, Report]:
    """Commit the catalog that `change` gives, if any. Gives the lake as it then is.

    `change` is called again if another writer comes first, so it must only write to its attempt.
    If the catalog is not loaded `whole`, `change` must read the parts of it that it needs.
    """
    return Retrying(
        retry=retry_if_exception_type(OvertakenError),
        stop=stop_after_attempt(ATTEMPTS),
        wait=wait_random(0, LONGEST_PAUSE_S),
        reraise=True,
    )(_open_and_change, run, change, whole)


def revised(run: Run, revision: Revision) -> tuple[Catalog, list[Merged]]:
    """Do a revision's merges. Gives the catalog to commit, and what each merge found."""
    revision = revision.with_its_months()
    files = revision.stale_files()
    jobs = revision.merges(files)
    outcomes = run.runner.map("merge", merge, jobs, heavy=len(jobs) > 4 * run.runner.workers)
    return revision.finished(files, outcomes), outcomes


def rows_changed(outcomes: list[Merged]) -> Counter[str]:
    """How many rows `fewer` and `more` the telemetry has, and how many `cell-days` differ."""
    totals: Counter[str] = Counter()
    for changed in (outcome.changed for outcome in outcomes):
        growth = changed["after"] - changed["before"]
        totals["more"] += int(growth.clip(lower_bound=0).sum())
        totals["fewer"] -= int(growth.clip(upper_bound=0).sum())
        totals["cell-days"] += len(changed)
    return totals


def _open_and_change(
    run: Run, change: Callable[[Opened], tuple[Catalog | None, Report]], whole: bool
) -> tuple[Catalog, Report]:
    lake = run.project.lake
    delta_log.require_usable_path(lake)
    catalog = Catalog.load(lake, whole=whole)
    _require_ownership(run.project, catalog)
    if catalog.commit_number is None:
        attempt = Attempt(lake, catalog.version + bool(catalog.lake_id))
        catalog, _ = _commit(run, Opened(catalog, attempt), partial(_first_version, run))
    catalog = _made_ours(run.project, catalog)
    if read_marker(lake) != {"format": FORMAT}:
        write_marker(lake)
    if damage := wrong_sizes(lake, catalog, catalog.sweep(lake)):
        require_newest(lake, catalog)
    before = Opened(catalog, Attempt(lake, catalog.version + 1), damage)
    catalog, report = _commit(run, before, change)
    if catalog is not before.catalog:
        catalog.sweep(lake)
    return catalog, report


def _require_ownership(project: Project, catalog: Catalog) -> None:
    """Names of sources, `undo` and erasure all hold for one project, so a lake has only one."""
    lake = project.lake
    is_at_home = lake.root.startswith(f"{project.directory.as_posix()}/")
    if catalog.owner and not is_at_home and catalog.owner != project.identity():
        raise FleetgaugeError(
            f"the lake at {lake.root} belongs to another project; set `lake` in fleet.toml to "
            "one of this project's own. If this project takes the other's place for good, write "
            f"{catalog.owner} into {project.directory / ID_FILE}"
        )


def _made_ours(project: Project, catalog: Catalog) -> Catalog:
    """The lake after another tool's upkeep, or an earlier release's with its table upgraded."""
    lake = project.lake
    try:
        if catalog.is_rearranged:
            catalog = upkeep.take_back(lake, catalog)
        if not catalog.owner:
            owned = replace(catalog, owner=project.identity())
            catalog = owned.commit(Attempt(lake, catalog.version + 1), catalog)
    except FleetgaugeError:
        require_newest(lake, catalog)
        raise
    return catalog


def _commit(
    run: Run, opened: Opened, change: Callable[[Opened], tuple[Catalog | None, Report]]
) -> tuple[Catalog, Report]:
    try:
        try:
            draft, report = change(opened)
        except Exception:
            with suppress(Exception):  # On a full disk, this gives the room back.
                opened.attempt.discard()
            raise
        if draft is None:
            return opened.catalog, report
        draft = replace(draft, run_id=run.id, flow=run.summary.flow, owner=run.project.identity())
        return draft.commit(opened.attempt, opened.catalog), report
    except FleetgaugeError:
        require_newest(run.project.lake, opened.catalog, but=opened.attempt)
        raise


def _first_version(run: Run, opened: Opened) -> tuple[Catalog, None]:
    """An empty lake, or one of format 1 with all that it holds."""
    old, lake, settings = opened.catalog, run.project.lake, run.project.settings
    if not old.lake_id:
        _mind_a_lost_lake(run)
        return Catalog(uuid4().hex, voltage_limits=limits_of(settings)), None
    # From here on the release that wrote the lake refuses it, and so cannot add to it unseen.
    if marker := read_marker(lake):
        write_marker(lake, **marker)
    task = partial(migration.survey, opened.attempt)
    surveys = run.runner.map("migrate", task, old.files.to_dicts())
    catalog = migration.migrated(old, surveys, settings)
    return migration.with_releasable_rows(lake, catalog, catalog.voltage_limits), None


def _mind_a_lost_lake(run: Run) -> None:
    """A new lake redoes every result, and those of expired days could never be made again."""
    project = run.project
    with suppress(BusyError):
        if run.summary.flow == "repair" or not delivered_sources(project):
            return
        if project.settings.keep_raw_days:
            raise DamageError(project.lake.root, "is lost or not mounted")
        run.summary.notes.append(f"Found no lake at {project.lake.root}, and began a new one.")
