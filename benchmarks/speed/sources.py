"""One real car from each kind of source, and the memory that a long table takes.

python -m benchmarks.speed.sources car DATA_FOLDER
python -m benchmarks.speed.sources long [ROWS]
"""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import polars as pl
import pyarrow.parquet as pq
from asammdf import MDF, Signal
from deltalake import write_deltalake

from fleetgauge import flows
from testbed import postgres
from testbed.datasets import car_settings
from testbed.logs import as_long, cell_type, day

TIME, SIGNAL, VALUE = pl.col("timestamp"), pl.col("signal"), pl.col("value")
# Each signal's clock runs this far behind the current's, and each stamp jitters on top of that.
DELAYS_S = {"current_a": 0.0, "voltage_v": 3.0, "temperature_c": 7.0, "bms_soc": 1.5}
JITTER_S = 0.5


def car(data: Path) -> None:
    """Print the car's SOH from its own workbook, and from the same readings stored otherwise."""
    settings = car_settings()
    with TemporaryDirectory() as temporary, postgres.server(postgres.find_programs()) as url:
        folder = Path(temporary)
        reference = _health(folder / "xlsx", settings, data / "field-ev" / "vehicle#1.zip")
        log = flows.sql("SELECT * FROM telemetry ORDER BY timestamp", folder / "xlsx")
        log = log.select("cell_id", "timestamp", *DELAYS_S)
        long = _on_own_clocks(log)
        long.write_csv(folder / "long.csv")
        changes = (VALUE.shift() != VALUE).over("signal").fill_null(True)
        as_long(log).drop_nulls().filter(changes).sort(TIME).write_csv(folder / "changes.csv")
        write_deltalake(folder / "delta", log.to_arrow())
        _write_mdf(long, folder / "car.mf4")
        _fill_postgres(url, log)
        os.environ["CAR_PASSWORD"] = postgres.PASSWORD
        settings += f"[databases.car]\nurl = '{url}'\nquery = 'TABLE car'\n"
        sources = {
            "long table, own clocks": folder / "long.csv",
            "long table, only changes": folder / "changes.csv",
            "Delta": folder / "delta",
            "MDF4, own clocks": folder / "car.mf4",
            "PostgreSQL": "sql://car",
        }
        print(f"xlsx: SOH {100 * reference['soh'][-1]:.2f} %")
        for number, (name, source) in enumerate(sources.items()):
            own = (
                settings + "password_env = 'CAR_PASSWORD'"
                if name == "PostgreSQL"
                else settings.split("[databases")[0]
            )
            health = _health(folder / str(number), own, source)
            both = health.join(reference, on="date")
            worst = 100 * (both["soh"] - both["soh_right"]).abs().max()
            print(f"{name}: SOH {100 * health['soh'][-1]:.2f} %, on the worst day {worst:.2f} off")


def _health(project: Path, settings: str, source: Path | str) -> pl.DataFrame:
    project.mkdir()
    (project / "fleet.toml").write_text(settings)
    for summary in (
        flows.ingest(source, project, cell="vehicle#1", engine="inline"),
        flows.refresh(project, engine="inline"),
    ):
        assert not summary.failures, summary.failures
    return flows.sql("SELECT date, soh FROM soh WHERE method = 'smoother' ORDER BY date", project)


def _on_own_clocks(log: pl.DataFrame) -> pl.DataFrame:
    long = as_long(log).drop_nulls()
    jitter_s = np.random.default_rng(0).uniform(-JITTER_S, JITTER_S, long.height)
    delay = (SIGNAL.replace_strict(DELAYS_S) + pl.lit(jitter_s)) * 1e6
    return long.with_columns(TIME + pl.duration(microseconds=delay.cast(pl.Int64))).sort(TIME)


def _write_mdf(long: pl.DataFrame, path: Path) -> None:
    with MDF(version="4.10") as file:
        file.header.start_time = start = long["timestamp"][0]
        for (name,), rows in long.group_by("signal"):
            time_s = (rows["timestamp"] - start).dt.total_microseconds().to_numpy() / 1e6
            file.append([Signal(rows["value"].to_numpy(), time_s, name=name)])
        file.save(path)


def _fill_postgres(url: str, log: pl.DataFrame) -> None:
    columns = ", ".join(f"{name} float8" for name in DELAYS_S)
    with postgres.connect(url) as connection:
        connection.execute(f'CREATE TABLE car (cell_id text, "timestamp" timestamptz, {columns})')
        with connection.cursor().copy("COPY car FROM STDIN (FORMAT csv)") as copy:
            copy.write(log.write_csv(include_header=False))


def long_table(rows: int) -> None:
    """Print what ingest takes for a long table in order of time, with 100 cells at 1 Hz."""
    with TemporaryDirectory() as temporary:
        folder = Path(temporary)
        (folder / "fleet.toml").write_text(cell_type())
        subprocess.run(
            [sys.executable, "-m", __spec__.name, "write", str(rows), folder],
            check=True,
        )
        command = [
            "fleetgauge",
            "ingest",
            folder / "long.parquet",
            "--dir",
            folder,
            "--engine",
            "inline",
        ]
        _, status, used = os.wait4(subprocess.Popen(command).pid, 0)
        assert status == 0
        print(f"{used.ru_maxrss / 2**20:.2f} GiB at most; {sum(used[:2]):.0f} CPU-seconds")


def _write_long_table(rows: int, folder: Path) -> None:
    cells = pl.DataFrame({"cell_id": [f"rack-{number:03}" for number in range(100)]})
    voltage_delay = pl.duration(milliseconds=40 * (SIGNAL == "voltage_v"))
    writer, number = None, 0
    while rows > 0:
        signals = as_long(day(number, step_s=1)).with_columns(TIME + voltage_delay).sort(TIME)
        for part in signals.drop("cell_id").iter_slices(10_000):
            table = (
                part.join(cells, how="cross", maintain_order="left").head(max(rows, 0)).to_arrow()
            )
            writer = writer or pq.ParquetWriter(folder / "long.parquet", table.schema)
            writer.write_table(table)
            if (rows := rows - table.num_rows) <= 0:
                break
        number += 1
    writer.close()


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["car", data]:
            car(Path(data))
        case ["long", *rows]:
            long_table(int(rows[0]) if rows else 100_000_000)
        case ["write", rows, folder]:
            _write_long_table(int(rows), Path(folder))
        case _:
            sys.exit(__doc__)
