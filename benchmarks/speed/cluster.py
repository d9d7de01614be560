"""A night on Dask workers that share no folder with the command. One of them is killed.

    python -m benchmarks.speed.cluster [CELLS]

moto stands in for S3, and everything listens on loopback. Each worker runs in a Linux mount
namespace of its own, in which the benchmark's folder is empty. The tables are compared with
those of the same night run inline.
"""

import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import fsspec
import polars as pl
from distributed import Client
from polars.testing import assert_frame_equal

import fleetgauge
from benchmarks.speed.night import Bench, measure, refresh, stages
from fleetgauge.flows.engines.tuning import KEEP_MEMORY, ONE_THREAD
from testbed import measured_fleet

TABLES = ("cells", "soc", "soh", "ocv_curves", "ecm_windows", "usage_daily", "cycles", "alerts")
_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
_ON_S3 = 'sources = ["s3://fleet/in"]\nlake = "s3://fleet/lake"\nstaging = "s3://fleet/staging"\n'


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@contextmanager
def running(*arguments: object, hidden: Path | None = None) -> Iterator[subprocess.Popen]:
    """A Python module, for as long as the block lasts. It cannot see the folder `hidden`."""
    command = [sys.executable, "-m", *map(str, arguments)]
    if hidden:
        script = 'mount -t tmpfs none "$0" && exec "$@"'
        command = [
            "unshare",
            "--map-root-user",
            "--mount",
            "sh",
            "-c",
            script,
            str(hidden),
            *command,
        ]
    environment = os.environ | ONE_THREAD | KEEP_MEMORY
    with subprocess.Popen(
        command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(condition: Callable[[], object], patience_s: float = 900) -> None:
    deadline = time.monotonic() + patience_s
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(0.5)


def is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def kill_while_estimating(client: Client, worker: subprocess.Popen) -> None:
    wait_for(
        lambda: all(any("estimate" in key for key in own) for own in client.processing().values())
    )
    time.sleep(2)
    worker.kill()


def rows(project: Path, table: str) -> pl.DataFrame:
    found = fleetgauge.sql(f"FROM {table} ORDER BY ALL", project)
    return found.drop("run_id", "tags", strict=False)


def night(folder: Path, cells: int) -> None:
    bench = Bench(folder, measured_fleet)
    bench.write(bench.by_cell(range(cells), [0]))
    inline = bench.project().rename(folder / "inline")
    print(f"inline   {refresh(inline)}\n         {stages(inline)}")

    s3_port, dask_port, project = free_port(), free_port(), bench.project()
    scheduler = f"tcp://127.0.0.1:{dask_port}"
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        del os.environ[name]
    os.environ.update(
        AWS_ENDPOINT_URL=f"http://127.0.0.1:{s3_port}",
        AWS_ACCESS_KEY_ID="testing",
        AWS_SECRET_ACCESS_KEY="testing",
        AWS_DEFAULT_REGION="us-east-1",
        AWS_EC2_METADATA_DISABLED="true",
        AWS_CONFIG_FILE=os.devnull,
        NO_PROXY="127.0.0.1",
        PREFECT_HOME=str(folder / "prefect"),
    )
    (project / "fleet.toml").write_text(_ON_S3 + measured_fleet.SETTINGS)
    worker = ("dask", "worker", scheduler, *_LOOPBACK, "--nthreads", 1, "--no-nanny")
    with ExitStack() as stack:
        stack.enter_context(running("moto.server", "-H", "127.0.0.1", "-p", s3_port))
        stack.enter_context(running("dask", "scheduler", *_LOOPBACK, "--port", dask_port))
        workers = [stack.enter_context(running(*worker, hidden=folder)) for _ in range(2)]
        wait_for(lambda: is_listening(s3_port) and is_listening(dask_port), 60)
        s3 = fsspec.filesystem("s3")
        s3.mkdir("fleet")
        for local, remote in ((bench.incoming, "fleet/in"), (project / "lake", "fleet/lake")):
            s3.put(f"{local}/", remote, recursive=True, batch_size=4)
        client = stack.enter_context(Client(scheduler, set_as_default=False))
        client.wait_for_workers(2, 120)
        assert not any(client.run(os.listdir, folder).values())
        stack.enter_context(ThreadPoolExecutor()).submit(kill_while_estimating, client, workers[0])
        command = ("-m", "fleetgauge", "refresh", "--dir", str(project), "--engine", "dask")
        cost = measure(*command, "--scheduler", scheduler)
        assert [own.poll() for own in workers] == [-signal.SIGKILL, None]
    print(f"on Dask  {cost}, of the command alone\n         {stages(project)}")
    for table in TABLES:
        assert_frame_equal(rows(project, table), rows(inline, table), check_exact=True)
    print(f"A worker was killed, and these tables are the same: {', '.join(TABLES)}.")


if __name__ == "__main__":
    with TemporaryDirectory(prefix="throughput-") as name:
        night(Path(name), int(sys.argv[1]) if sys.argv[1:] else 1000)
