"""The flows on real servers, all started here on loopback: Prefect's, Dask's and moto's S3."""

import re
import shutil
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import psutil
import pytest
from distributed import Client

from fleetgauge.flows.night import STAGES
from tests.flows.projects import (
    CELLS,
    RESULT_TABLES,
    assert_same_results,
    deliver,
    deliver_days,
    edit_settings,
    fleet_day,
    new_project,
    refresh,
    value,
)
from tests.flows.running import background, eventually, fleetgauge, fleetgauge_process

QUIET = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
COMMAND = ("-m", "fleetgauge")
# The first worker to stage a cell's rows is killed as it does so.
FATAL_PRELOAD = """
import os, signal
from fleetgauge.warehouse.store import Store
def write(store, name, content, real=Store.write):
    real(store, name, content)
    if "/soc-" in name and not os.path.exists({marker!r}):
        open({marker!r}, "w").close()
        os.kill(os.getpid(), signal.SIGKILL)
Store.write = write
"""
# The open client's cluster never has a worker. Prints the stages that ran on the other.
ADAPTIVE = """
import sys, fleetgauge
from distributed import Client, LocalCluster
from fleetgauge.flows.engines import prefect_session
prefect_session.keep_prefect_quiet()
from fleetgauge.flows.engines import prefect_runners
prefect_runners.WORKER_PATIENCE_S = 60
own = dict(n_workers=0, processes=False, host="127.0.0.1", dashboard_address="127.0.0.1:0")
own |= dict(protocol="tcp://", threads_per_worker=1)
with LocalCluster(**own) as idle, Client(idle), LocalCluster(**own) as cluster:
    cluster.adapt(minimum=0, maximum=1, wait_count=1000)
    run = fleetgauge.refresh(sys.argv[1], engine="dask", scheduler=cluster.scheduler_address)
    print(run.status, *sorted(cluster.scheduler.task_prefixes))
"""


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def is_listening(port):
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
        return True


@pytest.fixture(scope="module")
def two_nights(first_night, tmp_path_factory):
    project = shutil.copytree(first_night, tmp_path_factory.mktemp("two-nights") / "project")
    deliver_days(project, 1)
    refresh(project)
    return project


@pytest.fixture(scope="module")
def served(first_night, tmp_path_factory, prefect_environment):
    """`fleetgauge serve` on a project with a night waiting. Gives it and the server's API."""
    project = shutil.copytree(first_night, tmp_path_factory.mktemp("served") / "project")
    deliver_days(project, 1)
    arguments = (*COMMAND, "serve", "--cron", "0 2 29 2 *", "--dir", project)
    environment = prefect_environment | {"PREFECT_RUNNER_POLL_FREQUENCY": "1"}
    with background(*arguments, env=environment, stderr=subprocess.PIPE) as process:
        url = re.search(r"http://127\.0\.0\.1:\d+", process.stderr.readline())[0]
        with httpx.Client(base_url=f"{url}/api", trust_env=False, timeout=60) as api:
            yield project, api
        servers = psutil.Process(process.pid).children()
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.communicate(timeout=60)[1]
        assert not psutil.wait_procs(servers, timeout=30)[1]


@pytest.fixture
def own_server(served, prefect_environment):
    """The environment of a user who has a Prefect server."""
    return prefect_environment | {"PREFECT_API_URL": str(served[1].base_url).rstrip("/")}


def test_the_default_engine_needs_no_server_or_proxy_and_says_little(
    project, two_nights, prefect_environment
):
    deliver_days(project, 1)
    dead_proxy = f"http://127.0.0.1:{free_port()}"
    environment = {k: v for k, v in prefect_environment.items() if not k.lower().endswith("_proxy")}
    environment |= {"HTTP_PROXY": dead_proxy, "HTTPS_PROXY": dead_proxy, "NO_PROXY": "example"}
    outcome = fleetgauge_process("refresh", "--dir", project, environment=environment)
    assert (outcome.status, outcome.err) == (0, ""), outcome.err
    assert len(outcome.out.splitlines()) <= 6
    assert value(project, "SELECT last(engine ORDER BY run_id) FROM runs") == "local"
    assert_same_results(project, two_nights)


def test_a_served_deployment_refreshes_and_leaves_its_summary(served, two_nights):
    project, api = served
    (deployment,) = eventually(lambda: api.post("/deployments/filter").json(), "the deployment")
    assert deployment["schedules"][0]["schedule"]["cron"] == "0 2 29 2 *"
    run = api.post(f"/deployments/{deployment['id']}/create_flow_run", json={}).json()

    def final_state():
        state = api.get(f"/flow_runs/{run['id']}").json()["state"]
        return state if state["type"] in ("COMPLETED", "FAILED", "CRASHED") else None

    assert eventually(final_state, "the run")["type"] == "COMPLETED"
    assert_same_results(project, two_nights)
    own = {"flow_runs": {"id": {"any_": [run["id"]]}}}
    (artifact,) = api.post("/artifacts/filter", json=own).json()
    assert f"Estimated {CELLS} cells" in artifact["data"]

    def has_every_stage():
        tasks = api.post("/task_runs/filter", json=own).json()
        return {task["name"].rsplit("-", 1)[0] for task in tasks} >= {s.name for s in STAGES}

    eventually(has_every_stage, "a task for each stage")


def test_the_deployment_file_registers_the_refresh_flow(served, own_server, tmp_path):
    _, api = served
    shutil.copy(Path(__file__).parents[2] / "prefect.yaml", tmp_path)
    api.post("/work_pools/", json={"name": "fleetgauge", "type": "process"}).raise_for_status()
    deploy = [sys.executable, "-m", "prefect", "--no-prompt", "deploy", "--all"]
    subprocess.run(deploy, cwd=tmp_path, env=own_server, check=True, stdout=subprocess.DEVNULL)
    deployment = api.get("/deployments/name/fleetgauge-refresh/nightly").json()
    api.delete(f"/deployments/{deployment['id']}")
    assert set(deployment["parameters"]) <= set(
        deployment["parameter_openapi_schema"]["properties"]
    )


def test_a_dask_cluster_of_its_own_gives_the_same_tables(project, two_nights, own_server):
    deliver_days(project, 1)
    edit_settings(project, "sources", "workers = 1\nsources")
    outcome = fleetgauge_process(
        "refresh", "--dir", project, "--engine", "dask", environment=own_server
    )
    assert (outcome.status, outcome.err) == (0, ""), outcome.err
    assert_same_results(project, two_nights)


def test_more_paths_than_prefect_takes_as_parameters_are_ingested(project, own_server):
    deliver_days(project, 1)
    detour = "incoming/../" * 100
    paths = [f"{detour}incoming/day-{index // 499}.parquet" for index in range(500)]
    assert len("".join(paths)) > 512 * 1024
    outcome = fleetgauge_process("ingest", *paths, environment=own_server, cwd=project)
    assert (outcome.status, outcome.err) == (0, ""), outcome.err
    assert value(project, "SELECT max(day(last_time)) FROM cells") == 2


def test_an_empty_adaptive_cluster_does_every_stage_though_a_client_is_open(empty, own_server):
    deliver_days(empty, 0)
    deliver(empty, "late", fleet_day(0, [0]).head(900).with_columns(temperature_c=20.0))
    command = [sys.executable, "-c", ADAPTIVE, empty]
    ended = subprocess.run(command, env=own_server, capture_output=True, text=True, timeout=600)
    assert ended.stdout.split() == ["done", "estimate", "learn", "merge", "read"], ended.stderr


def test_dask_on_s3_survives_a_killed_worker(first_night, own_server, tmp_path):
    s3_port, dask_port, marker = free_port(), free_port(), tmp_path / "killed"
    endpoint, scheduler = f"http://127.0.0.1:{s3_port}", f"tcp://127.0.0.1:{dask_port}"
    environment = own_server | {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "testing",
        "AWS_SECRET_ACCESS_KEY": "testing",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": str(tmp_path / "none"),
        "NO_PROXY": "127.0.0.1",
    }
    head = 'sources = ["s3://fleet/in"]\nlake = "s3://fleet/lake"\nstaging = "s3://fleet/staging"'
    project = new_project(tmp_path / "project", head)
    (tmp_path / "fatal.py").write_text(FATAL_PRELOAD.format(marker=str(marker)))
    dask = ("-m", "dask")
    loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    worker = (*dask, "worker", scheduler, *loopback, "--nthreads", 1, "--no-nanny")
    with ExitStack() as stack:
        *_, first, second = (
            stack.enter_context(background(*arguments, env=environment, cwd=tmp_path, **QUIET))
            for arguments in (
                ("-m", "moto.server", "-H", "127.0.0.1", "-p", s3_port),
                (*dask, "scheduler", *loopback, "--port", dask_port),
                *[(*worker, "--preload", tmp_path / "fatal.py")] * 2,
            )
        )
        eventually(lambda: is_listening(s3_port) and is_listening(dask_port), "the servers")
        with Client(scheduler, set_as_default=False) as client:
            client.wait_for_workers(2, 120)
        with httpx.Client(base_url=endpoint, trust_env=False) as s3:
            s3.put("/fleet").raise_for_status()
            day = (first_night / "incoming" / "day-0.parquet").read_bytes()
            s3.put("/fleet/in/day-0.parquet", content=day).raise_for_status()

        def run(*arguments):
            outcome = fleetgauge_process(*arguments, "--dir", project, environment=environment)
            assert (outcome.status, outcome.err) == (0, ""), outcome.err
            return outcome.out

        run("refresh", "--engine", "dask", "--scheduler", scheduler)
        assert {first.poll(), second.poll()} == {None, -signal.SIGKILL}
        query = ("sql", "SELECT count(*), max(voltage_v) FROM telemetry", "--format", "csv")
        assert run(*query) == fleetgauge(*query, "--dir", first_night).out
        assert "Estimated 0 cells" in run("refresh", "--engine", "inline")
    assert not (project / "lake").exists()
    # Each learnt its own model, whose id hashes last bits that numba's cache can change.
    assert_same_results(project, first_night, set(RESULT_TABLES) - {"telemetry"}, ["model_id"])
