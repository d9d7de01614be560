"""How soon a leak is found in packs that are built from real drive cycles.

python -m benchmarks.accuracy.leaks

Each day is one of the 18650PF's drive cycles at 25 °C, from full to 45 %, and the same cell's real
charge from there. The time between them is not logged. There is no real log of a leaking pack, so
each cell is this log with its voltage moved along the measured C/20 curve to the cell's own SOC.
The cells differ by a few percent in capacity and in balance. The leaks begin on day 5.
"""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl

import fleetgauge
from testbed.datasets import PF_SPEC, data_folder, pf_drive_cycles, pf_files
from testbed.soc_cases import sliced, succeeded, write_settings

FIRST_DAY, ONSET_DAY, PACK_CELLS, LOWEST_SOC = 19000, 5, 4, 0.45
# The leak of each pack's first cell as a C-rate, and whether something makes up the lost charge.
LEAKS = {
    "healthy": (0.0, False),
    "leak-500": (1 / 500, False),
    "leak-500-topped-up": (1 / 500, True),
    "leak-2000": (1 / 2000, False),
}


def fleet_days(data: Path, packs: list[str], days: int) -> Iterator[pl.DataFrame]:
    """Each day's rows of these packs."""
    drives = [sliced(own.every(5.0), 2, LOWEST_SOC) for own in pf_drive_cycles(data).values()]
    charge = max(pf_files(data, "Charges and Pauses/*Charge*.mat"), key=lambda own: np.ptp(own.soc))
    charge_soc = charge.soc - charge.soc.max() + 1
    (slow,) = pf_files(data, "*/*C20*.mat")
    falling = slow.log.current_a < 0
    curve = slow.soc[falling][::-1], slow.log.voltage_v[falling][::-1]
    random = np.random.default_rng(0)
    shape = len(packs), PACK_CELLS
    capacity, behind = random.uniform(0.96, 1, shape), random.uniform(0, 0.02, shape)
    for day in range(days):
        drive, rest = drives[day % len(drives)], charge_soc >= LOWEST_SOC
        parts = (8, drive.log), (18, charge.log[rest])
        hour = np.concatenate([at + (log.time_s - log.time_s[0]) / 3600 for at, log in parts])
        current_a, voltage_v, temperature_c = (
            np.concatenate([getattr(log, name) for _, log in parts])
            for name in ("current_a", "voltage_v", "temperature_c")
        )
        soc, cells = np.r_[drive.soc, charge_soc[rest]], []
        for pack, cell in np.ndindex(shape):
            c_rate, topped_up = LEAKS[packs[pack]]
            c_rate *= cell == 0 and day >= ONSET_DAY
            lost = 0 if topped_up else c_rate * (24 * (day - ONSET_DAY) + hour)
            own_soc = 1 - behind[pack, cell] - (1 - soc + lost) / capacity[pack, cell]
            moved_v = np.interp(own_soc, *curve) - np.interp(soc, *curve)
            columns = {
                "cell_id": f"{packs[pack]}/{cell}",
                "timestamp": (3.6e9 * (24 * (FIRST_DAY + day) + hour)).astype(np.int64),
                "current_a": current_a + topped_up * c_rate * PF_SPEC.rated_capacity_ah,
                "voltage_v": voltage_v + moved_v + random.normal(0, 0.001, len(soc)),
                "temperature_c": temperature_c,
            }
            cells.append(pl.DataFrame(columns).cast({"timestamp": pl.Datetime("us", "UTC")}))
        yield pl.concat(cells)


def new_project(folder: Path, packs: list[str]) -> None:
    write_settings(folder, PF_SPEC, 'sources = ["incoming"]\ncell_info = "cells.csv"')
    lines = [f"{pack}/{cell},{pack}" for pack in packs for cell in range(PACK_CELLS)]
    (folder / "cells.csv").write_text("\n".join(["cell_id,pack_id", *lines]))
    (folder / "incoming").mkdir()


def main() -> None:
    with TemporaryDirectory() as name:
        folder = Path(name)
        new_project(folder, list(LEAKS))
        for day, rows in enumerate(fleet_days(data_folder(), list(LEAKS), ONSET_DAY + 9)):
            rows.write_parquet(folder / "incoming" / f"{day}.parquet")
            if day >= ONSET_DAY - 1:
                succeeded(fleetgauge.refresh(folder, engine="inline"))
        print("| cell | alert | days of leak when raised | newest evidence |\n|---|---|---|---|")
        query = (
            "SELECT cell_id, kind, first_date - DATE '1970-01-01' - ? + 1, message "
            "FROM alert_log ORDER BY ALL"
        )
        for row in fleetgauge.sql(query, folder, [FIRST_DAY + ONSET_DAY]).rows():
            print("|", " | ".join(map(str, row)), "|")


if __name__ == "__main__":
    main()
