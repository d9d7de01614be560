"""Send each new alert once to each target of `[notify]`.

An address may hold a password, so none is ever stored or printed. Targets go by their names.
"""

import copy
import hashlib
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any
from urllib.parse import quote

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
WEBHOOK_CHARACTERS = 16_000
# Of the length that a service takes. The rest is left for the escapes of its markup.
USABLE_SHARE = 0.8

Alert = dict[str, Any]
Recipient = Any  # A webhook's address, or a service of Apprise.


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
        sent, error = _deliver_to(connection, project, target, kinds, due)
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
            for recipient in _recipients(project, target).values():
                _send(project, recipient, [])
            outcome.notes.append(f"Sent a test to {target}.")
        except DeliveryError as error:
            outcome.failed = True
            outcome.notes.append(f"Could not send a test to {target}: {error}.")
    return outcome


def _deliver_to(
    connection: Connection, project: Project, target: str, kinds: list[str], due: pl.DataFrame
) -> tuple[int, str | None]:
    """How many alerts have now reached all of a target's recipients, and what stopped the rest.

    Each of several recipients has records of its own, so that it gets nothing twice.
    """
    missed, error = set[str](), None
    try:
        recipients = _recipients(project, target)
    except DeliveryError as refusal:
        recipients, missed, error = {}, set(due["alert_id"]), str(refusal)
    for number, (name, recipient) in enumerate(recipients.items(), 1):
        unsent = run(connection, "unsent_alerts", target=name, kinds=kinds)["alert_id"]
        own = due.filter(pl.col("alert_id").is_in(unsent.implode()))
        sent, cause = _send_all(project, recipient, own.to_dicts())
        missed.update(own["alert_id"][sent:])
        if name != target:
            _record(connection, name, own, set(own["alert_id"][sent:]), cause)
            cause = cause and f"for recipient {number} of {len(recipients)}, {cause}"
        error = error or cause
    _record(connection, target, due, missed, error)
    return len(due) - len(missed), error


def _record(
    connection: Connection, target: str, due: pl.DataFrame, missed: set[str], error: str | None
) -> None:
    if due.is_empty():
        return
    delivered = ~pl.col("alert_id").is_in(missed)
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


def _send_all(
    project: Project, recipient: Recipient, alerts: Sequence[Alert]
) -> tuple[int, str | None]:
    """How many of the alerts went out, and what stopped the rest."""
    sent, size = 0, ALERTS_PER_REQUEST if isinstance(recipient, str) else len(alerts)
    try:
        while sent < len(alerts):
            _send(project, recipient, alerts[sent : sent + size])
            sent = min(sent + size, len(alerts))
    except DeliveryError as error:
        return sent, str(error)
    return sent, None


def _address(project: Project, target: str) -> str:
    """The target's address, with each `${NAME}` taken from the environment."""

    def value(match: re.Match[str]) -> str:
        if match[1] not in os.environ:
            raise DeliveryError(f"the environment variable {match[1]} is not set")
        text, before, after = (
            os.environ[match[1]],
            template[: match.start()],
            template[match.end() :],
        )
        is_login = re.search(r"://[^/?]*$", before) and re.match(r"[^/?]*@", after)
        if not (is_login or re.search(r"[?&][^=&]+=[^&]*$", before)):
            return text  # A whole address, a host or a path, whose slashes mean something.
        # What is percent-encoded already stays so.
        text = re.sub(r"%(?![0-9A-Fa-f]{2})", "%25", text.strip("\r\n"))
        return quote(text, safe="%" if before.endswith(":") else "%:")

    template = project.settings.notify.targets[target]
    return re.sub(r"\$\{(\w+)\}", value, template).strip()


def _recipients(project: Project, target: str) -> dict[str, Recipient]:
    """Each recipient of a target, by the name that it has in `notifications`."""
    address = _address(project, target)
    if address.lower().startswith(("http://", "https://")):
        return {target: address}
    import apprise  # noqa: PLC0415 (0.5 s that most nights do not need)

    try:
        services = apprise.Apprise()
        understood = services.add(address)
        found = [own for service in services for own in _one_by_one(service)]
        names = [own.url(privacy=True).encode() for own in found]
    except Exception as error:  # Its text may hold the address.
        raise DeliveryError(f"apprise failed ({type(error).__name__})") from None
    if not understood:
        raise DeliveryError("the address is neither a webhook nor one that apprise knows")
    if len(found) == 1:
        return {target: found[0]}
    return {
        f"{target}/{hashlib.sha256(name).hexdigest()[:8]}{'+' * names[:index].count(name)}": own
        for index, (name, own) in enumerate(zip(names, found, strict=True))
    }


def _one_by_one(service: Any) -> list[Any]:
    """A copy of a service for each of its recipients, since Apprise gives one verdict for all."""
    for key in ("targets", "channels"):
        listed = getattr(service, key, None)
        if isinstance(listed, list) and 1 < len(listed) == len(service):
            copies = [copy.copy(service) for _ in listed]
            for own, recipient in zip(copies, listed, strict=True):
                setattr(own, key, [recipient])
            return copies
    return [service]


@retry(
    retry=retry_if_exception_type(PassingError),
    stop=stop_after_attempt(ATTEMPTS),
    wait=wait_exponential(FIRST_DELAY_S),
    reraise=True,
)
def _send(project: Project, recipient: Recipient, alerts: Sequence[Alert]) -> None:
    name = project.directory.name
    title = f"fleetgauge {name}: {counted(len(alerts), 'new alert') if alerts else 'a test'}"
    if isinstance(recipient, str):
        text = f"{title}\n{_body(alerts, WEBHOOK_CHARACTERS - len(title) - 1)}"
        payload = {"project": name, "text": text, "alerts": list(alerts)}
        _post(recipient, payload, project.settings.notify.timeout_s)
    else:
        room = int(USABLE_SHARE * recipient.body_maxlen) - len(title)
        _through_apprise(recipient, title, _body(alerts, room))


def _body(alerts: Sequence[Alert], room: int) -> str:
    """The most urgent alerts that fit in `room` characters, and a count of the rest."""
    lines = [f"{a['subject']}, {a['kind']}: {a['message']}" for a in alerts[:LINES_PER_MESSAGE]]
    while True:
        rest = len(alerts) - len(lines)
        body = "\n".join(lines + [f"And {rest:,} more; see the table `alerts`."] * (rest > 0))
        if len(body) <= room or len(lines) <= 1:
            return body[: max(room, 1)] or "New alerts will arrive here."
        lines.pop()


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


def _through_apprise(service: Any, title: str, body: str) -> None:
    import apprise  # noqa: PLC0415

    try:
        sent = apprise.Apprise(service).notify(body, title, body_format=apprise.NotifyFormat.TEXT)
    except Exception as error:  # Its text may hold the address.
        raise DeliveryError(f"apprise failed ({type(error).__name__})") from None
    if not sent:
        raise PassingError("the service could not be reached, or refused the message")
