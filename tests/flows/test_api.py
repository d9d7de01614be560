import re
from pathlib import Path

import pytest

from testbed.made_up_fleet import RATED_AH, capacity_ah
from tests.flows.projects import CELLS, fleet_day


def test_the_examples_of_the_manual_run(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs" / "python-api.md").read_text()
    monkeypatch.chdir(tmp_path)
    fleet_day(0).write_parquet("telemetry/day.parquet", mkdir=True)
    rows = fleet_day(0, [0])
    names = {name: rows[name].to_numpy() for name in ("current_a", "voltage_v")}
    names["time_s"] = rows["timestamp"].dt.epoch("s").to_numpy()
    run, arrays, loaded = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    exec(run, names)
    assert names["summary"].cells_estimated == CELLS
    exec(arrays, names)
    assert names["result"].health[-1].soh == pytest.approx(capacity_ah(0, 0) / RATED_AH, abs=0.04)
    exec(loaded, names)
    assert len(names["result"].soc.soc) == 1440
