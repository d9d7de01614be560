"""How many planted faults are flagged on a simulated fleet, and how many healthy cells are.

python -m benchmarks.accuracy.alerts [SEED]
"""

import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import polars as pl

import fleetgauge
from fleetgauge.estimation.simulation import FleetPlan
from fleetgauge.flows.simulated import against_truth, write_fleet
from fleetgauge.warehouse.project import Project
from fleetgauge.warehouse.report import write_report
from testbed.soc_cases import succeeded


def main() -> None:
    seed = int(sys.argv[1]) if len(sys.argv) > 1 else 16180
    with TemporaryDirectory() as name:
        folder = Path(name)
        write_fleet(folder, FleetPlan(cells=500, days=45, step_s=30, seed=seed, faulty=96))
        began = time.perf_counter()
        succeeded(fleetgauge.refresh(folder, engine="inline"))
        refreshed = time.perf_counter()
        write_report(Project.open(folder))
        share = (time.perf_counter() - refreshed) / (refreshed - began)
        cells = against_truth(folder)
    fault, alerts = pl.col("fault"), pl.col("alerts")
    flagged = (
        pl.when(fault.is_null()).then(alerts.list.len() > 0).otherwise(alerts.list.contains(fault))
    )
    print("| planted | cells | flagged |\n|---|---|---|")
    for kind, count, found in (
        cells.group_by(fault).agg(pl.len(), flagged=flagged.sum()).sort(fault).rows()
    ):
        print(f"| {kind or 'nothing'} | {count} | {found} |")
    print(
        f"\nSOH within 1.5 points: {((cells['soh'] - cells['true_soh']).abs() <= 0.015).mean():.1%}"
    )
    print(f"The report took {share:.1%} of the refresh's time.")


if __name__ == "__main__":
    main()
