"""Small projects to test on, and ways to compare them."""

import polars as pl
from polars.testing import assert_frame_equal

from fleetgauge import flows
from fleetgauge.flows import api
from fleetgauge.schemas.telemetry import EXTRAS
from testbed.made_up_fleet import SETTINGS, cell_day

STEP_S = 20
CELLS = 3
RESULT_TABLES = ("cells", "soc", "soh", "ocv_curves", "ecm_windows", "usage_daily", "telemetry")


def new_project(folder, head='sources = ["incoming"]', tail=""):
    (folder / "incoming").mkdir(parents=True)
    (folder / "fleet.toml").write_text(f"{head}\n{SETTINGS}\n{tail}")
    return folder


def edit_settings(project, old, new):
    path = project / "fleet.toml"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def fleet_day(day, cells=range(CELLS), step_s=STEP_S):
    return pl.concat(cell_day(cell, day, step_s) for cell in cells)


def deliver(project, name, rows):
    path = project / "incoming" / f"{name}.parquet"
    rows.write_parquet(path)
    return path


def deliver_days(project, *days):
    for day in days:
        deliver(project, f"day-{day}", fleet_day(day))


def ingest(project, *paths, **options):
    return flows.ingest(paths or project / "incoming", project, engine="inline", **options)


def refresh(project, **options):
    return flows.refresh(project, engine="inline", **options)


def value(project, query):
    return flows.sql(query, project).item()


def table(project, name):
    rows = flows.sql(f"SELECT * FROM {name} ORDER BY ALL", project)
    return rows.drop("run_id", "tags", strict=False)


def assert_same_results(project, reference, tables=RESULT_TABLES, ignored=(), rel_tol=1e-9):
    for name in tables:
        found, expected = (table(p, name).drop(ignored, strict=False) for p in (project, reference))
        assert len(expected), f"{name} is empty"
        assert_frame_equal(found, expected, rel_tol=rel_tol)


def assert_lake_holds(project, rows):
    """As the catalog tells it, and as anyone finds it who reads the folder or the Delta table."""
    rows = rows.drop(name for name in EXTRAS if name in rows and rows[name].is_null().all())
    expected = rows.sort("cell_id", "timestamp")
    assert_frame_equal(table(project, "telemetry").select(rows.columns), expected)
    found = pl.read_parquet(project / "lake" / "telemetry").select(rows.columns)
    assert_frame_equal(found.sort("cell_id", "timestamp"), expected)
    found = pl.scan_delta(str(project / "lake")).select(rows.columns).collect()
    assert_frame_equal(found.sort("cell_id", "timestamp"), expected)
    assert api.check(project).problems == []
