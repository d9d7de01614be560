"""Send each new alert once to each target of `[notify]`.

An address may hold a password, so none is ever stored or printed. Targets go by their names.
"""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any

import polars as pl
from tenacity import retry, retry_if_exception_type, stop_after_attempt, wait_exponential

from fleetgauge.errors import FleetgaugeError
from fleetgauge.flows.summary import counted
from fleetgauge.schemas.alert_settings import ALERT_KINDS
from fleetgauge.warehouse.database import Connection, transaction
from fleetgauge.warehouse.outlook import append, run
from fleetgauge.warehouse.project import Project

ATTEMPTS, FIRST_DELAY_S = 3, 0.5
ALERTS_PER_REQUEST = 500
LINES_PER_MESSAGE = 40  # A mail or a chat message counts the rest.

Alert = dict[str, Any]


class DeliveryError(FleetgaugeError):
    """A target did not take a message."""


class PassingError(DeliveryError):
    """The fault may pass, so the message is worth sending again at once."""


@dataclass
class Delivered:
    """A sentence for each target that had something to be sent, and whether any failed."""

    notes: list[str] = field(default_factory=list)
    failed: bool = False


def deliver(connection: Connection, project: Project) -> Delivered:
    """Send what is due, and record it in `notifications`. A failure is a note and not an error."""
    settings, outcome = project.settings.notify, Delivered()
    kinds = [kind for kind in ALERT_KINDS if kind in settings.kinds]
    for target in settings.targets if kinds else ():
        due = run(connection, "unsent_alerts", target=target, kinds=kinds)
        if due.is_empty():
            continue
        sent, error = _send_all(project, target, due.to_dicts())
        delivered = pl.int_range(pl.len()) < sent
        attempts = due.select(
            "alert_id",
            target=pl.lit(target),
            attempted_at=datetime.now(UTC),
            delivered=delivered,
            error=pl.when(~delivered).then(pl.lit(error, pl.String)),
        )
        with transaction(connection):
            run(connection, "clear_attempts", target=target, alert_ids=due["alert_id"].to_list())
            append(connection, "notifications", attempts)
        if sent:
            outcome.notes.append(f"Sent {counted(sent, 'alert')} to {target}.")
        if error:
            outcome.failed = True
            outcome.notes.append(
                f"Could not send {counted(len(due) - sent, 'alert')} to {target}: {error}. "
                "The next refresh tries again, and so does `fleetgauge notify`."
            )
    return outcome


def send_test(project: Project) -> Delivered:
    """Send every target a message with no alerts."""
    outcome = Delivered()
    for target in project.settings.notify.targets:
        try:
            _send(project, _address(project, target), [])
            outcome.notes.append(f"Sent a test to {target}.")
        except DeliveryError as error:
            outcome.failed = True
            outcome.notes.append(f"Could not send a test to {target}: {error}.")
    return outcome


def _send_all(project: Project, target: str, alerts: Sequence[Alert]) -> tuple[int, str | None]:
    """How many of the alerts went out, and what stopped the rest."""
    sent = 0
    try:
        address = _address(project, target)
        size = ALERTS_PER_REQUEST if _is_webhook(address) else len(alerts)
        while sent < len(alerts):
            _send(project, address, alerts[sent : sent + size])
            sent = min(sent + size, len(alerts))
    except DeliveryError as error:
        return sent, str(error)
    return sent, None


def _address(project: Project, target: str) -> str:
    """The target's address, with each `${NAME}` taken from the environment."""

    def value(match: re.Match[str]) -> str:
        if match[1] not in os.environ:
            raise DeliveryError(f"the environment variable {match[1]} is not set")
        return os.environ[match[1]]

    return re.sub(r"\$\{(\w+)\}", value, project.settings.notify.targets[target]).strip()


def _is_webhook(address: str) -> bool:
    return address.lower().startswith(("http://", "https://"))


@retry(
    retry=retry_if_exception_type(PassingError),
    stop=stop_after_attempt(ATTEMPTS),
    wait=wait_exponential(FIRST_DELAY_S),
    reraise=True,
)
def _send(project: Project, address: str, alerts: Sequence[Alert]) -> None:
    name = project.directory.name
    title = f"fleetgauge {name}: {counted(len(alerts), 'new alert') if alerts else 'a test'}"
    lines = [f"{a['subject']}, {a['kind']}: {a['message']}" for a in alerts[:LINES_PER_MESSAGE]]
    if len(alerts) > len(lines):
        lines.append(f"And {len(alerts) - len(lines):,} more; see the table `alerts`.")
    body = "\n".join(lines) or "New alerts will arrive here."
    if _is_webhook(address):
        payload = {"project": name, "text": f"{title}\n{body}", "alerts": list(alerts)}
        _post(address, payload, project.settings.notify.timeout_s)
    else:
        _through_apprise(address, title, body)


def _post(address: str, payload: dict[str, Any], timeout_s: float) -> None:
    import httpx  # noqa: PLC0415 (0.1 s that most nights do not need)

    try:
        response = httpx.post(address, json=payload, timeout=timeout_s)
    except httpx.TransportError as error:
        raise PassingError(f"the server could not be reached ({type(error).__name__})") from None
    except Exception as error:  # Its text may hold the address.
        raise DeliveryError(f"the address cannot be used ({type(error).__name__})") from None
    if not response.is_success:
        may_pass = response.is_server_error or response.status_code in (408, 429)
        kind = PassingError if may_pass else DeliveryError
        raise kind(f"the server answered {response.status_code}")


def _through_apprise(address: str, title: str, body: str) -> None:
    import apprise  # noqa: PLC0415 (0.5 s that most nights do not need)

    try:
        sender = apprise.Apprise()
        understood = sender.add(address)
        sent = understood and sender.notify(body, title, body_format=apprise.NotifyFormat.TEXT)
    except Exception as error:  # Its text may hold the address.
        raise DeliveryError(f"apprise failed ({type(error).__name__})") from None
    if not understood:
        raise DeliveryError("the address is neither a webhook nor one that apprise knows")
    if not sent:
        raise PassingError("the service could not be reached, or refused the message")
