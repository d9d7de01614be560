"""The nightly refresh as a Prefect deployment."""

import asyncio
import os
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from fleetgauge.errors import UsageError
from fleetgauge.flows.dispatch import check
from fleetgauge.flows.engines.prefect_session import (
    keep_prefect_quiet,
    prefect_flows,
    prefect_session,
)
from fleetgauge.flows.requests import Refresh
from fleetgauge.flows.runner import check_engine
from fleetgauge.warehouse.project import Project


@dataclass(frozen=True)
class Schedule:
    """When and how to refresh."""

    cron: str
    timezone: str
    name: str | None
    method: str
    engine: str
    scheduler: str | None

    def next_time(self) -> datetime:
        """When the first run is due, by the code with which Prefect will schedule it."""
        try:
            zone = ZoneInfo(self.timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            raise UsageError(f"{self.timezone!r} is no time zone; try Europe/Berlin") from None
        # Programs disagree on whether a sixth field, the seconds, comes first or last.
        if len(self.cron.split()) != 5 and not self.cron.startswith("@"):
            raise self._refusal("it needs five fields: minute, hour, day, month and weekday")
        keep_prefect_quiet()
        from prefect.server.schemas.schedules import CronSchedule

        try:
            schedule = CronSchedule(cron=self.cron, timezone=self.timezone)
            return asyncio.run(schedule.get_dates(1, datetime.now(zone)))[0].astimezone(zone)
        except (ValueError, IndexError):
            raise self._refusal("it is not valid, or never due") from None

    def _refusal(self, cause: str) -> UsageError:
        return UsageError(
            f"{self.cron!r} is no cron schedule ({cause}); '0 2 * * *' is 02:00 each night"
        )


def serve(schedule: Schedule, directory: Path, port: int, tell: Callable[[str], None]) -> None:
    """Register the deployment, and start its runs until this process is stopped."""
    if schedule.engine == "inline":
        raise UsageError(
            "serve needs Prefect; to do without, let cron run `refresh --engine inline`"
        )
    check_engine(schedule.engine, schedule.scheduler)
    due, project = schedule.next_time(), Project.open(directory)
    check(Refresh(method=schedule.method), project)
    name = re.sub(r"[^\w-]+", "-", schedule.name or project.directory.name)
    with prefect_session(scheduling=True, port=port) as url:
        from prefect.schedules import Cron
        from prefect.types.entrypoint import EntrypointType

        refresh = prefect_flows().refresh
        os.environ["PREFECT_API_URL"] = url  # Each run is a process of its own.
        tell(
            f"Serving {refresh.name}/{name} at {url.removesuffix('/api')}. "
            f"The first run is due at {due:%Y-%m-%d %H:%M %Z}. Ctrl-C stops."
        )
        refresh.serve(
            name,
            schedule=Cron(schedule.cron, timezone=schedule.timezone),
            parameters={
                "directory": str(project.directory),
                "method": schedule.method,
                "engine": schedule.engine,
                "scheduler": schedule.scheduler,
            },
            limit=1,
            print_starting_message=False,
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
