"""The task of an ingest: read a batch of sources."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from functools import partial
from uuid import uuid4

from fleetgauge.errors import FleetgaugeError, is_full_disk
from fleetgauge.flows.explain import explain
from fleetgauge.flows.stages.ingest.new_sources import NewSource
from fleetgauge.flows.summary import Failure
from fleetgauge.masking import masked_url, without_secrets
from fleetgauge.warehouse.lake.catalog import hashed
from fleetgauge.warehouse.lake.erasure import Erased
from fleetgauge.warehouse.lake.files import Written
from fleetgauge.warehouse.lake.intake import Intake, Reading
from fleetgauge.warehouse.lake.layout import Attempt
from fleetgauge.warehouse.lake.migration import skips_voltage
from fleetgauge.warehouse.lake.rules import limits_of
from fleetgauge.warehouse.project import Project
from fleetgauge.warehouse.readers import NotTelemetryError, SourceError, read_source
from fleetgauge.warehouse.retry import retried


@dataclass
class Outcome:
    """What reading some sources gave.

    `read` has each new delivery's source, its row of the catalog and what it held. `touched` has
    the deliveries whose file has a new time but the same bytes.
    """

    written: Written = field(default_factory=Written)
    read: list[tuple[NewSource, dict, Reading]] = field(default_factory=list)
    touched: list[dict] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)

    @classmethod
    def joined(cls, parts: list["Outcome"]) -> "Outcome":
        whole = cls(Written.joined([part.written for part in parts]))
        for name, entries in vars(whole).items():
            if isinstance(entries, list):
                entries += [entry for part in parts for entry in getattr(part, name)]
        return whole


def read_files(
    project: Project, attempt: Attempt, erased: Erased, sources: list[NewSource]
) -> Outcome:
    """A task: write some sources' rows to files that the lake does not yet name."""
    outcome = Outcome()
    with ThreadPoolExecutor(1) as writer:
        intake = Intake(attempt, limits_of(project.settings), erased, writer)
        for new in sources:
            try:
                retried(partial(_read, project, intake, erased, new, outcome))
            except Exception as error:
                is_ours = isinstance(error, FleetgaugeError) and not isinstance(error, SourceError)
                if is_ours or is_full_disk(error):
                    raise  # The lake's fault, not this source's.
                name, path = new.row["source"], new.source.path
                message = without_secrets(explain(error), path)
                if isinstance(error, NotTelemetryError) and not new.source.named:
                    outcome.skipped.append(name)
                else:
                    named = message if masked_url(path) in message else f"{name}: {message}"
                    outcome.failures.append(Failure(named, source=name))
        outcome.written = intake.finish()
    return outcome


def _read(
    project: Project, intake: Intake, erased: Erased, new: NewSource, outcome: Outcome
) -> None:
    row, name = new.row, new.row["source"]
    with new.source.fetched() as source:
        digest = row.get("digest") or source.digest() or uuid4().hex
        if same := [own for own in new.known if own["digest"] == digest]:
            outcome.touched.append(
                {"source_id": same[-1]["source_id"], "modified": row["modified"]}
            )
            outcome.unchanged.append(name)
            return
        cursor = new.known[-1]["cursor"] if new.known else None
        chunks = read_source(
            source, project.settings, row["given_cell"], cursor=cursor, directory=project.directory
        )
        # A table's rows have no order, and its updates come together with its new rows.
        is_log = not source.is_feed
        checks_time = "time" not in project.settings.mapping_of(source.path).skip_checks
        reading = intake.add(row["source_id"], name, chunks, finds_strays=is_log and checks_time)
    if source.is_feed and reading.cursor is None and not reading.row_count:
        outcome.unchanged.append(name)
        return
    row = row | {
        "digest": digest,
        "cursor": reading.cursor,
        "any_voltage": reading.any_voltage or skips_voltage(project.settings, source.path),
        "must_reread": False,
        "row_count": reading.row_count,
    }
    if reading.counts[None, "erased", "dropped"] and not reading.spans and not source.is_feed:
        row |= {"source": hashed(erased.lake_id, name), "given_cell": None}
    outcome.read.append((new, row, reading))
