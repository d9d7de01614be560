"""An alert's life, and its delivery to servers that the tests run on the loopback."""

import json
import re
import socketserver
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from fleetgauge.flows.stages import delivery
from fleetgauge.warehouse.project import Project
from tests.flows.made_up import MadeUp
from tests.flows.running import fleetgauge


@contextmanager
def serving(server):
    server.received, server.statuses = [], []
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    with server:
        yield server
        server.shutdown()


class Hook(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        status = self.server.statuses.pop(0) if self.server.statuses else 200
        if status == 200:
            self.server.received.append(body)
        self.send_response(status)
        self.end_headers()

    def log_message(self, *_):
        pass


class Mailbox(socketserver.StreamRequestHandler):
    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        for line in self.rfile:
            if line.upper().startswith(b"DATA"):
                self.wfile.write(b"354 go on\r\n")
                self.server.received.append(b"".join(iter(self.rfile.readline, b".\r\n")))
            self.wfile.write(self.answer(line))

    def answer(self, line):
        return b"221 bye\r\n" if line.upper().startswith(b"QUIT") else b"250 ok\r\n"


@pytest.fixture
def hook(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(delivery._send.retry, "sleep", lambda _: None)
    with serving(HTTPServer(("127.0.0.1", 0), Hook)) as server:
        server.address = f"127.0.0.1:{server.server_port}"
        yield server


def worn(folder, **targets):
    lines = [f'{name} = "{address}"' for name, address in targets.items()]
    return MadeUp(folder, "\n".join(["[notify.targets]", *lines])).put("a", [0.7])


def test_an_alert_is_sent_once_cleared_and_sent_again_when_it_returns(tmp_path, hook):
    made = worn(tmp_path, ops=f"http://{hook.address}/")
    assert "Sent 1 alert to ops." in made.conclude()
    for day, soh in enumerate([0.7, 0.795, 0.9, 0.795, 0.7], 1):
        made.put("a", [soh], day).conclude()
    log = made.sql("FROM alert_log ORDER BY first_seen")
    assert [[a["alert_id"] for a in body["alerts"]] for body in hook.received] == [
        [alert_id] for alert_id in log["alert_id"]
    ]
    assert log["cleared_at"].is_null().to_list() == [False, True]
    assert [(row["first_date"].day, row["last_date"].day) for row in log.to_dicts()] == [
        (1, 3),
        (6, 6),
    ]


def test_a_failed_delivery_is_tried_again_and_spares_the_other_targets(tmp_path, hook, monkeypatch):
    monkeypatch.setenv("HOOK_TOKEN", "s3cret")
    address = f"http://{hook.address}/${{HOOK_TOKEN}}"
    made = worn(tmp_path, first=address, second=address, unset="http://${NOT_SET}", odd="s3cret")
    hook.statuses += [503] * (delivery.ATTEMPTS + 1)
    notes = " ".join(made.conclude())
    assert "to first: the server answered 503" in notes
    assert "Sent 1 alert to second" in notes
    assert "NOT_SET is not set" in notes
    assert "s3cret" not in notes + str(made.sql("FROM notifications").rows())

    assert "Sent 1 alert to first." in made.conclude()
    assert fleetgauge("notify", "--dir", tmp_path).status == 1
    assert len(hook.received) == 2


def test_an_acknowledged_alert_stays_open_and_is_not_sent(tmp_path, hook):
    made = worn(tmp_path, ops=f"http://{hook.address}/")
    hook.statuses.append(404)
    made.conclude()
    assert fleetgauge("acknowledge", "b", "--dir", tmp_path).status == 1
    assert fleetgauge("acknowledge", "a", "--note", "ordered", "--dir", tmp_path).status == 0
    made.conclude()
    assert made.sql("SELECT note FROM alert_log WHERE cleared_at IS NULL").item() == "ordered"
    assert (len(made.sql("FROM alerts")), hook.received) == (1, [])


def test_chat_and_mail_go_out_through_apprise(tmp_path, hook):
    with serving(socketserver.TCPServer(("127.0.0.1", 0), Mailbox)) as mailbox:
        port = mailbox.server_address[1]
        mail = f"mailto://127.0.0.1:{port}?from=gauge@example.com&to=ops@example.com"
        worn(tmp_path, chat=f"mmost://{hook.address}/token", mail=mail).conclude()
        assert fleetgauge("notify", "--test", "--dir", tmp_path).status == 0
    assert "a, low_soh: SOH is 70.0" in hook.received[0]["text"]
    assert b"1 new alert" in mailbox.received[0]
    assert len(hook.received) == len(mailbox.received) == 2


def test_a_message_fits_the_length_that_its_service_takes(tmp_path, hook, monkeypatch):
    monkeypatch.setattr("apprise.plugins.mattermost.NotifyMattermost.body_maxlen", 1000)
    worn(tmp_path, chat=f"mmost://{hook.address}/token")
    alerts = [{"subject": n, "kind": "low_soh", "message": "x" * 90} for n in range(38)]
    project = Project.open(tmp_path)
    delivery._send(project, delivery._recipients(project, "chat")["chat"], alerts)
    text = hook.received[-1]["text"]
    assert len(text) <= 1000
    assert text.count("low_soh") + int(re.search(r"And (\d+) more", text)[1]) == 38


class ChoosyMailbox(Mailbox):
    def answer(self, line):
        is_refused = line.upper().startswith(b"RCPT") and b"gone@" in line
        return b"550 unknown\r\n" if is_refused else super().answer(line)


def test_a_bad_recipient_does_not_make_the_good_one_get_a_message_again(tmp_path, hook):
    with serving(socketserver.TCPServer(("127.0.0.1", 0), ChoosyMailbox)) as mailbox:
        to = "to=gone@example.com,ops@example.com"
        port = mailbox.server_address[1]
        made = worn(tmp_path, mail=f"mailto://127.0.0.1:{port}?from=gauge@example.com&{to}")
        for _ in range(2):
            assert "Could not send 1 alert to mail: for recipient 1 of 2" in " ".join(
                made.conclude()
            )
    assert len(mailbox.received) == 1


@pytest.mark.parametrize(("given", "meant"), [("a/b#c?d@e:f 1%", None), ("a%2Fb", "a/b")])
def test_a_password_from_the_environment_may_hold_any_character(
    tmp_path, monkeypatch, given, meant
):
    monkeypatch.setenv("WORD", given)
    worn(tmp_path, mail="mailtos://gauge:${WORD}@mail.example.com?to=ops@example.com")
    (service,) = delivery._recipients(Project.open(tmp_path), "mail").values()
    assert (service.host, service.password) == ("mail.example.com", meant or given)
