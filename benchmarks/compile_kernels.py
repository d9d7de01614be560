"""Fill numba's cache by running methods on a tiny fleet. The Dockerfile calls this.

python -m benchmarks.compile_kernels [METHOD ...]
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

import fleetgauge
from fleetgauge.estimation.methods.registry import METHODS
from testbed.made_up_fleet import SETTINGS, cell_day


def main() -> None:
    with TemporaryDirectory() as folder:
        Path(folder, "fleet.toml").write_text(f'sources = ["days.parquet"]\n{SETTINGS}')
        days = pl.concat(cell_day(cell, day, 10) for cell in range(2) for day in range(2))
        days.write_parquet(Path(folder, "days.parquet"))
        for method in sys.argv[1:] or METHODS:
            summary = fleetgauge.refresh(folder, method=method, engine="inline")
            print(f"{method}: {summary.status}")


if __name__ == "__main__":
    main()
