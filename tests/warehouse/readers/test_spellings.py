"""The same CSV, as people and their programs save it."""

import polars as pl
import pytest

from fleetgauge.warehouse.readers import SourceError
from testbed.logs import as_csv, drive, read, save

LOG = drive(cell="Zelle-ä")
TEXT = as_csv(LOG)
HEADER, BODY = TEXT.split("\n", 1)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_the_encoding_does_not_matter(tmp_path, encoding):
    assert read(save(tmp_path / "a.csv", TEXT, encoding)).matches(LOG)


SAVED = {
    "decimal commas": as_csv(LOG, separator=";", decimal_comma=True),
    "quoted decimal commas": as_csv(LOG, decimal_comma=True, quote_style="always"),
    "tabs and CR": as_csv(LOG, separator="\t", line_terminator="\r"),
    "CRLF, no last line end": TEXT.replace("\n", "\r\n").rstrip(),
    "spaces": TEXT.replace(",", " , "),
    "header in words": "Cell ID, TimeStamp ,CURRENT (A),Voltage [V],Temperature / °C\n" + BODY,
    "title": "sep=,\nBench 3, May\n\n" + TEXT,
    "units row": f"{HEADER}\n,UTC,A,V,°C\n{BODY}",
    "units only below": f"cell_id,timestamp,current,voltage,temperature\n,,[A],[V],[C]\n{BODY}",
    "empty rows": TEXT.replace("\n", "\n\n,,,,\n"),
    "two exports joined": as_csv(LOG[:50]) + as_csv(LOG[50:]),
    "trailing separators": TEXT.replace("\n", ",\n"),
    "a remark over two lines": as_csv(LOG.with_columns(remark=pl.lit("fan on,\ndoor open"))),
    "typographic minus": TEXT.replace(",-", ",\N{MINUS SIGN}"),
}


@pytest.mark.parametrize("name", SAVED)
def test_the_way_of_saving_does_not_matter(tmp_path, name):
    assert read(save(tmp_path / "a.csv", SAVED[name])).matches(LOG)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%S%.3fZ",
        "%Y-%m-%d %H:%M:%S+00",
        "%Y/%m/%d %H:%M:%S UTC",
        "%d/%m/%Y %H:%M:%S",
        "%-m/%-d/%y %-I:%M:%S %p",
        "%d.%m.%y %H:%M:%S",
        "%d-%b-%Y %H:%M:%S",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%B %d, %Y %H:%M:%S",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M%S",
        "%s",
    ],
)
def test_the_spelling_of_the_date_does_not_matter(tmp_path, spelling):
    assert read(save(tmp_path / "a.csv", as_csv(LOG, spelling, separator=";"))).matches(LOG)


def test_an_offset_in_the_text_beats_the_mappings_zone(tmp_path):
    local = LOG.with_columns(pl.col("timestamp").dt.convert_time_zone("Asia/Kolkata"))
    path = save(tmp_path / "a.csv", as_csv(local, "%d %b %Y %H:%M:%S %z"))
    assert read(path, "time_zone = 'Europe/Oslo'").matches(LOG)


def test_a_cell_id_in_an_unknown_code_page_is_refused_until_it_is_named(tmp_path):
    log = drive(cell="ячейка")
    path = save(tmp_path / "a.csv", as_csv(log), "cp1251")
    with pytest.raises(SourceError, match="encoding = "):
        read(path)
    assert read(path, "encoding = 'cp1251'").matches(log)


def test_a_units_row_that_contradicts_the_header_is_refused(tmp_path):
    with pytest.raises(SourceError, match="'mA' does not fit"):
        read(save(tmp_path / "a.csv", f"{HEADER}\n,,mA,V,C\n{BODY}"))


def test_lines_that_are_quoted_whole_are_refused_rather_than_split_at_their_blanks(tmp_path):
    lines = as_csv(LOG, separator="\t").splitlines()
    with pytest.raises(SourceError, match="in quotes as one field"):
        read(save(tmp_path / "a.csv", "".join(f'"{line}"\n' for line in lines)))


def test_a_stray_quote_swallows_no_other_row(tmp_path):
    lines = TEXT.splitlines()
    lines[5], lines[9] = '"' + lines[5], '"' + lines[9]
    reading = read(save(tmp_path / "a.csv", "\n".join(lines) + "\n"))
    assert (reading.rows.height, reading.counts.total()) == (LOG.height - 2, 2)


def test_a_line_with_a_field_too_many_is_quarantined_rather_than_shifted(tmp_path):
    path = save(tmp_path / "a.csv", TEXT + "Zelle-ä,2024-05-16 00:00:00,1,3,3.7,25.0\n")
    assert read(path).counts == {("malformed_row", "quarantined"): 1}


def test_a_last_line_cut_inside_its_voltage_is_quarantined(tmp_path):
    reading = read(save(tmp_path / "a.csv", TEXT[:-9]))
    assert reading.matches(LOG[:-1])
