"""The alerts, the report and the exports of the demo's project."""

import csv
import re
import shutil
from pathlib import Path

import polars as pl
import pytest
from playwright.sync_api import expect, sync_playwright

from fleetgauge import flows
from fleetgauge.flows.simulated import against_truth
from tests.flows.running import fleetgauge

ROOT = Path(__file__).parents[2]
HOSTILE = "<b>x</b>'; --/.."
FORMULA = "=1+1"


@pytest.fixture(scope="module")
def hostile(demo, tmp_path_factory):
    """The demo with two more cells, whose ids are markup and a formula."""
    folder = shutil.copytree(demo, tmp_path_factory.mktemp("hostile") / "it's a fleet")
    rows = pl.read_parquet(next(folder.glob("incoming/*/*.parquet")), hive_partitioning=False)
    for index, cell_id in enumerate((HOSTILE, FORMULA)):
        own = rows.head(12_000 * (1 + index)).with_columns(cell_id=pl.lit(cell_id))
        own.write_parquet(folder / "incoming" / f"more-{index}.parquet")
    assert flows.refresh(folder, engine="inline").status == "done"
    return folder


def test_planted_faults_are_flagged_and_healthy_cells_are_not(demo):
    for cell in against_truth(demo).iter_rows(named=True):
        fault, alerts = cell["fault"], cell["alerts"]
        assert fault in alerts if fault else not alerts


def test_thresholds_come_from_the_settings(demo, tmp_path):
    folder = shutil.copytree(demo, tmp_path / "copy")
    with (folder / "fleet.toml").open("a") as settings:
        settings.write("[alerts]\nlow_soh = 0.5\n")
    query = "FROM alerts WHERE kind = 'low_soh'"
    assert len(flows.sql(query, folder)) == 1
    assert flows.refresh(folder, engine="inline").cells_estimated == 0
    assert flows.sql(query, folder).is_empty()


def test_a_forecast_has_an_ordered_interval_or_a_reason(demo):
    rows = flows.sql("FROM soh_forecast", demo)
    assert (rows["end_of_life_date"].is_null() == rows["reason"].is_not_null()).all()
    dated = rows.drop_nulls("end_of_life_date")
    assert len(dated) >= 2
    assert dated["end_of_life_date"].is_between(dated["earliest_date"], dated["latest_date"]).all()


def test_every_cookbook_query_gives_rows(demo):
    queries = re.findall(r"```sql\n(.*?)```", (ROOT / "docs" / "cookbook.md").read_text(), re.S)
    assert len(queries) >= 10
    for query in queries:
        assert len(flows.sql(query, demo)), query


def test_exports_keep_text_as_text(hostile):
    assert fleetgauge("export", "--dir", hostile).status == 0
    assert fleetgauge("export", "cell_health", "--format", "csv", "--dir", hostile).status == 0
    assert {HOSTILE, FORMULA} < set(pl.read_parquet(hostile / "export" / "soh.parquet")["cell_id"])
    with (hostile / "export" / "cell_health.csv").open(newline="") as file:
        assert {HOSTILE, f"'{FORMULA}"} < {row["cell_id"] for row in csv.DictReader(file)}
    assert fleetgauge("export", "soh; DROP TABLE soh", "--dir", hostile).status == 2


@pytest.mark.slow
def test_the_report_works_offline_in_a_browser_and_on_a_phone(hostile, chromium):
    assert fleetgauge("report", "--dir", hostile).status == 0
    problems = []
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=chromium, args=flags)
        page = browser.new_page(viewport={"width": 375, "height": 700})
        page.on("console", lambda entry: entry.type == "error" and problems.append(entry.text))
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda sent: sent.url.startswith("file:") or problems.append(sent.url))

        def shows_whole(plot):
            expect(page.locator(f"#{plot} .main-svg").first).to_be_visible(timeout=60_000)
            assert page.evaluate("document.documentElement.scrollWidth") <= 375

        page.goto((hostile / "report" / "index.html").as_uri())
        shows_whole("replacements")
        expect(page.locator("#fleet-modes tbody tr")).to_have_count(1)
        urgent = page.locator("#actions tbody tr").first
        expect(urgent).to_be_in_viewport()
        urgent.get_by_role("link").last.click()
        shows_whole("pack-charge")
        expect(page.locator("#members tbody tr")).to_have_count(4)
        page.go_back()

        query = "SELECT cell_id FROM soh_latest WHERE status != 'prior' ORDER BY soh"
        by_soh = flows.sql(query, hostile)["cell_id"]
        first = page.locator("#cells tbody a").first
        expect(first).to_have_text(by_soh[0])
        page.get_by_role("button", name="SOH").click()
        expect(first).to_have_text(by_soh[-1])

        page.fill("#cells-search", "<b>")
        expect(page.locator("#cells tbody a")).to_have_text([HOSTILE])
        assert page.locator("td b").count() == 0
        first.click()
        expect(page.locator("#cell-name")).to_have_text(HOSTILE)
        shows_whole("curve")
    assert problems == []


def test_a_project_of_the_first_release_gets_a_report_and_passports_with_no_refresh(tmp_path):
    shutil.unpack_archive(ROOT / "tests" / "releases" / "format-1.tar.xz", tmp_path)
    folder = next(tmp_path.rglob("fleet.toml")).parent
    for command in (["export", "--model"], ["report"], ["passport"]):
        outcome = fleetgauge(*command, "--dir", folder)
        assert outcome.status == 0, outcome.err
    assert "an earlier release" in next(folder.glob("passport/*.html")).read_text("utf-8")
    cells = flows.sql("SELECT count(DISTINCT cell_id) FROM soh", folder).item()
    assert flows.sql("SELECT count(DISTINCT cell_id) FROM health_history", folder).item() == cells


def test_other_methods_curves_are_drawn_beside_the_types(project):
    assert flows.backfill_ocv(project, method="es-ekf", engine="inline").status == "done"
    assert fleetgauge("report", "--dir", project).status == 0
    assert '"method": "es-ekf"' in (project / "report" / "fleetgauge-data" / "fleet.js").read_text()
