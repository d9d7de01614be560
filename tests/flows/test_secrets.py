"""What must not be left in a project: an erased cell's files, and the secrets of a URL."""

import json
from datetime import timedelta
from functools import partial
from http.server import BaseHTTPRequestHandler, HTTPServer, SimpleHTTPRequestHandler

import polars as pl
import pytest

from fleetgauge.flows import api
from fleetgauge.masking import masked
from fleetgauge.warehouse.export import comparison_page
from fleetgauge.warehouse.readers import Source, limits
from tests.flows.projects import deliver, fleet_day, ingest, refresh
from tests.flows.running import fleetgauge
from tests.flows.test_notify import serving


@pytest.mark.slow
def test_erasure_takes_a_cells_own_passport_and_comparison_and_no_other(empty):
    ids = ["1", 'the "old" one', "2"]
    for number, cell_id in enumerate(ids):
        deliver(empty, number, fleet_day(0, [number], 60).with_columns(cell_id=pl.lit(cell_id)))
    refresh(empty)
    assert fleetgauge("passport", "--dir", empty).status == 0
    (empty / "report").mkdir()
    for cell_id in ids:
        comparison_page(empty, cell_id).write_text("a plot")
    api.forget(empty, cell=ids[:2], erase=True, yes=True)
    left = sorted(path.name for own in ("passport", "report") for path in (empty / own).iterdir())
    assert left == ["2.html", "2.json", "compare-2.html", "passport.schema.json"]
    assert json.loads((empty / "passport" / "2.json").read_text())["battery"]["id"] == "2"


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("mysql://me:a/b#c?d@e@host/db: failed", "mysql://***@host/db: failed"),
        ("at 'any://token@host/a?sig=abc&x=1'.", "at 'any://***@host/a?sig=***&x=***'."),
        ("s3://fleet/a@b/day-?/site=1.csv", "s3://fleet/a@b/day-?/site=1.csv"),
    ],
)
def test_a_url_is_masked_by_its_form(text, shown):
    assert masked(text) == shown


class Forbidding(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_error(403)

    do_HEAD = do_GET

    def log_message(self, *_):
        pass


def test_no_secret_of_a_source_is_printed_or_stored(empty, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with serving(HTTPServer(("127.0.0.1", 0), Forbidding)) as server:
        host = f"127.0.0.1:{server.server_port}"
        urls = [f"mysql://me:hunter2 x/y@{host}/db", f"http://me:hunter2@{host}/a.csv?key=hunter2"]
        summary = ingest(empty, *urls)
    assert len(summary.failures) == 2
    assert host in str(summary)
    assert "hunter2" not in str(summary) + str(api.sql("FROM failures", empty).rows())
    assert not any(b"hunter2" in own.read_bytes() for own in empty.rglob("*") if own.is_file())


def test_a_file_is_read_over_http_and_its_token_is_not_kept(empty, tmp_path_factory, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    served, rows = tmp_path_factory.mktemp("served"), fleet_day(0, [0], 600)
    text, day = rows.write_csv(), rows["timestamp"][0].date()
    (served / "a.csv").write_text(text)
    handler = partial(SimpleHTTPRequestHandler, directory=served)
    with serving(HTTPServer(("127.0.0.1", 0), handler)) as server:
        url = f"http://127.0.0.1:{server.server_port}/a.csv?key=hunter2"
        first, again = ingest(empty, url), ingest(empty, url)
        # The next day's file has the same size.
        (served / "a.csv").write_text(text.replace(str(day), str(day + timedelta(1))))
        later = ingest(empty, url)
    assert [own.rows_ingested for own in (first, again, later)] == [len(rows), 0, len(rows)]
    assert "hunter2" not in str(api.sql("FROM deliveries", empty).rows())


def test_a_file_past_the_size_limit_is_refused_unread(empty, monkeypatch):
    deliver(empty, "large", fleet_day(0, [0], 600))
    monkeypatch.setattr(limits, "FILE_BYTES", 100)
    monkeypatch.setattr(Source, "open", lambda _: pytest.fail("it was read"))
    assert "large.parquet: its size in bytes is past the limit" in str(ingest(empty))
