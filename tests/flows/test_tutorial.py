"""The tutorial's commands give what it says."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from fleetgauge import flows
from tests.flows.running import fleetgauge

PAGE = Path(__file__).parents[2] / "docs" / "tutorial.md"


@pytest.mark.slow
def test_the_tutorial_leads_from_two_exports_to_a_decision(data_dir, tmp_path, monkeypatch):
    shutil.copytree(data_dir / "field-ev", tmp_path / "exports")
    monkeypatch.chdir(tmp_path)
    for kind, text in re.findall(r"```(\w+)\n(.*?)```", PAGE.read_text("utf-8"), re.S):
        if kind == "toml":
            kept = re.sub(r"(?ms)^\[cell_types.*?(?=^\[|\Z)", "", Path("fleet.toml").read_text())
            kept = re.sub(r"year = \d+", "year = 2020", kept)
            Path("fleet.toml").write_text(f'cell_info = "cells.csv"\n{kept}\n{text}')
        elif kind == "csv":
            Path("cells.csv").write_text(text)
        for _, *words in map(shlex.split, text.splitlines() if kind == "sh" else ()):
            outcome = fleetgauge(*words, *["--engine", "inline"] * (words == ["refresh"]))
            assert outcome.status == 0, outcome.err

    query = "FROM cell_health JOIN warranty_status AS own USING (cell_id)"
    query += " JOIN soh_latest USING (cell_id)"
    columns = "cell_health.soh, cell_health.soh_std, basis, own.status, probability_now, alerts"
    rows = flows.sql(f"SELECT {columns} {query} ORDER BY cell_id").rows()
    assert [row[-1] for row in rows] == [["silent"], []]
    for soh, std, basis, status, probability, _ in rows:
        assert (basis, status) == ("bms", "on_track")
        assert soh > 0.9 and 2 * std > 0.1 and probability < 0.015
