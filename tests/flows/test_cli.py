import csv
import json
import subprocess
import sys
from io import StringIO

import pytest

from fleetgauge.warehouse.project import Project
from tests.flows.projects import edit_settings, value
from tests.flows.running import fleetgauge

ODD = "SELECT 'a,\"b' AS text, NULL AS gap, 'nan'::DOUBLE AS nan, min(timestamp) AS at FROM soc"


def test_init_writes_settings_that_load_and_never_replaces_them(tmp_path):
    assert fleetgauge("init", "--dir", tmp_path / "new").status == 0
    assert Project.open(tmp_path / "new").settings.type_of("any cell") == "pf18650"
    again = fleetgauge("init", "--dir", tmp_path / "new")
    assert (again.status, "exists already" in again.err) == (1, True)


def test_help_loads_no_heavy_library():
    code = "import sys, flows.cli; flows.cli.build_app(''); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"polars", "numba", "prefect", "duckdb", "scipy"} & set(loaded)


def test_sql_prints_only_data_as_csv_and_json(first_night):
    as_csv = fleetgauge("sql", ODD, "--format", "csv", "--dir", first_night)
    midnight = "2024-03-01T00:00:00+00:00"
    assert list(csv.reader(StringIO(as_csv.out)))[1:] == [['a,"b', "", "nan", midnight]]
    as_json = fleetgauge("sql", ODD, "--format", "json", "--dir", first_night)
    assert json.loads(as_json.out) == [{"text": 'a,"b', "gap": None, "nan": None, "at": midnight}]
    none = fleetgauge("sql", "FROM soh LIMIT 0", "--format", "json", "--dir", first_night)
    assert json.loads(none.out) == []


def test_a_table_says_when_it_is_cut_and_passes_no_control_code(first_night):
    outcome = fleetgauge("sql", "SELECT chr(27) || '[2J' AS x FROM soc", "--dir", first_night)
    assert "\x1b" not in outcome.out
    assert "first 1,000 rows" in outcome.err


def test_sql_cannot_write(project):
    outcome = fleetgauge("sql", "DELETE FROM soh", "--dir", project)
    assert (outcome.status, outcome.out) == (1, "")
    assert "read-only" in outcome.err
    assert value(project, "SELECT count(*) FROM soh") > 0


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["refresh", "--method", "guess"], 2, "choose from smoother"),
        (["refresh", "--initial-soc", "90"], 2, "from 0 to 1"),
        (["refresh", "--initial-soc", "nan"], 2, "from 0 to 1"),
        (["refresh", "--engine", "spark"], 2, "inline"),
        (["refresh", "--scheduler", "tcp://127.0.0.1:1"], 2, "--engine dask"),
        (["refresh", "--cells", "x*", "--engine", "inline"], 1, "no cell matches"),
        (["backfill-ocv", "--until", "1/2/24"], 2, "2024-03-31"),
        (["backfill-ocv", "--since", "2024-02-01", "--until", "2024-01-01"], 2, "before"),
        (["ingest", "nowhere.csv", "--engine", "inline"], 1, "nowhere.csv"),
        (["serve", "--cron", "nightly"], 2, "0 2 * * *"),
        (["serve", "--cron", "0 0 2 * * *"], 2, "five fields"),
        (["serve", "--cron", "0 2 30 2 *"], 2, "never due"),
        (["serve", "--timezone", "Mars"], 2, "no time zone"),
        (["sql", "SELEC 1"], 1, "syntax error"),
    ],
)
def test_a_mistake_gets_its_status_and_a_fix(project, arguments, status, words):
    outcome = fleetgauge(*arguments, "--dir", project)
    assert outcome.status == status
    assert words in outcome.err


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("sources", "sorces", "sorces: no such setting"),
        ("= 5.0", "= 5,0", "not valid TOML"),
        ("rated_capacity_ah = 5.0", "", "cell_types.nmc.rated_capacity_ah: is required"),
        ("[cell_types", "[methods.smother]\n[cell_types", "names no method"),
        ("[cell_types", "[methods.smoother]\ngain = 1\n[cell_types", "has no setting 'gain'"),
        ("chemistry", 'ocv_table = "none.csv"\nchemistry', "none.csv: it cannot be read"),
    ],
)
def test_bad_settings_are_refused_before_any_work(project, old, new, words):
    edit_settings(project, old, new)
    outcome = fleetgauge("refresh", "--dir", project)
    assert outcome.status == 1
    assert words in outcome.err


def test_a_folder_that_is_no_project_says_how_to_start_one(tmp_path):
    assert "fleetgauge init" in fleetgauge("refresh", "--dir", tmp_path).err
