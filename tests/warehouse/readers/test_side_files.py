from datetime import UTC, datetime

import pytest

from fleetgauge.warehouse.project import Project
from fleetgauge.warehouse.readers import CellInfo, read_cell_info
from fleetgauge.warehouse.readers.settings_text import parse_settings
from fleetgauge.warehouse.readers.side.ocv_table import read_ocv_table
from fleetgauge.warehouse.readers.side.reference_tests import read_reference_tests
from testbed.logs import cell_type, save

TYPE = cell_type(50) + "cells = ['a']\n"


def reference_tests(folder, lines, settings=""):
    save(folder / "tests.csv", "\n".join(["cell_id,timestamp,capacity_ah", *lines]))
    project, notes = (
        Project(folder, parse_settings(f"reference_tests = 'tests.csv'\n{TYPE}{settings}")),
        [],
    )
    return read_reference_tests(project, notes).select("timestamp", "capacity_ah").rows(), notes


def cell_info(folder, text, encoding="utf-8", settings=""):
    save(folder / "cells.csv", text, encoding)
    notes = []
    return read_cell_info(
        parse_settings(f"cell_info = 'cells.csv'\n{settings}"), folder, notes
    ), notes


@pytest.mark.parametrize(
    "date", ["2024-03-14", "14 Mar 2024", "3/14/2024", "14.03.2024", "45365", "20240314"]
)
def test_a_tests_date_is_read_in_any_usual_spelling(tmp_path, date):
    expected = [(datetime(2024, 3, 14, tzinfo=UTC), 48)]
    assert reference_tests(tmp_path, [f"a,{date},48"]) == (expected, [])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("a,01/02/2024,48", "day and month could be either way round"),
        ("a,soon,48", "'soon' is not a date"),
        ("a,2092-01-02,48", "no test can have been made on 2092-01-02"),
        ("b,2024-01-02,48", "cell 'b' matches no cell type"),
        ("a,2024-01-02,48000", "capacity_ah is 48000, outside 2.5 to 100"),
        ("a,2024-01-02,48,5", "it has more values than the header"),
        ("a,2024-01-02,", "capacity_ah is empty"),
        ("a,2024-01-02,inf", "capacity_ah is 'inf'"),
    ],
)
def test_a_wrong_test_is_set_aside_and_named(tmp_path, line, cause):
    rows, (note,) = reference_tests(tmp_path, [line, "a,2024-03-14,47"])
    assert rows == [(datetime(2024, 3, 14, tzinfo=UTC), 47)]
    assert f"tests.csv, line 2: {cause}" in note


def test_only_a_mapping_that_names_the_file_settles_its_dates(tmp_path):
    mapping = "[mappings.m]\nfiles = ['{}']\ndate_order = 'dmy'\n".format
    assert not reference_tests(tmp_path, ["a,01/02/2024,48"], mapping("*.csv"))[0]
    rows, _ = reference_tests(tmp_path, ["a,01/02/2024,48"], mapping("tests.csv"))
    assert rows == [(datetime(2024, 2, 1, tzinfo=UTC), 48)]


def test_another_code_page_is_named_and_then_read(tmp_path):
    text = "cell_id,pack_id\na,Депо\nb,yard\n"
    cells, (note,) = cell_info(tmp_path, text, "cp1251")
    assert (cells, "code page" in note) == ({"b": CellInfo("yard")}, True)
    mapping = "[mappings.m]\nfiles = ['cells.csv']\nencoding = 'cp1251'"
    assert cell_info(tmp_path, text, "cp1251", mapping)[0]["a"] == CellInfo("Депо")


def test_lines_that_contradict_each_other_give_no_pack_and_no_date(tmp_path):
    text = "cell_id,pack_id,in_service_date\na,p,2024-01-01\na,q,2023-01-01\nb,p,3 May 2024\n"
    cells, notes = cell_info(tmp_path, text)
    assert cells == {
        "a": CellInfo(None, {"in_service_date": "unknown"}),
        "b": CellInfo("p", {"in_service_date": "2024-05-03"}),
    }
    assert len(notes) == 2


def test_a_date_of_service_in_the_far_future_is_not_believed(tmp_path):
    cells, (note,) = cell_info(tmp_path, "cell_id,in_service_date\na,2092-01-01\n")
    assert not cells["a"].tags["in_service_date"].startswith("2092")
    assert "line 2" in note


def test_one_bad_line_of_a_long_ocv_table_is_set_aside(tmp_path):
    lines = [f"{step / 20},{3 + step / 20 if step != 7 else '#REF!'}" for step in range(21)]
    path, notes = save(tmp_path / "ocv.csv", "\n".join(["soc,ocv_v", *lines])), []
    soc, _ = read_ocv_table(path, parse_settings(TYPE).cell_types["t"], notes=notes)
    assert (len(soc), "line 9" in notes[0]) == (20, True)
