"""The lake and its sources on S3, as moto serves it on loopback."""

import os
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import boto3
import polars as pl
import pytest
from moto.server import ThreadedMotoServer
from s3fs import S3FileSystem

from fleetgauge.flows import api
from fleetgauge.warehouse.lake.catalog import Catalog
from fleetgauge.warehouse.project import ID_FILE
from fleetgauge.warehouse.store import parquet_bytes
from tests.flows.projects import deliver, fleet_day, ingest, new_project, table

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def s3():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    with pytest.MonkeyPatch.context() as patch:
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            patch.delenv(name)
        for name, text in {
            "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "testing",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "NO_PROXY": "127.0.0.1",
        }.items():
            patch.setenv(name, text)
        S3FileSystem.clear_instance_cache()
        client = boto3.Session().client("s3")
        client.create_bucket(Bucket="fleet")
        yield client
        S3FileSystem.clear_instance_cache()
    server.stop()


def day(number, cell=0):
    return fleet_day(number, [cell], step_s=120)


def assert_holds(project, rows):
    assert (
        table(project, "telemetry").select(rows.columns).equals(rows.sort("cell_id", "timestamp"))
    )
    assert api.check(project).problems == []


def test_a_correction_beats_an_older_object_even_when_that_is_uploaded_again(s3, empty):
    old, fixed = parquet_bytes(day(0)), day(0).with_columns(pl.col("voltage_v") - 0.01)
    s3.put_object(Bucket="fleet", Key="in/z[1].parquet", Body=old)
    time.sleep(1.1)  # LastModified has whole seconds.
    s3.put_object(Bucket="fleet", Key="in/a.parquet", Body=parquet_bytes(fixed))
    assert ingest(empty, "s3://fleet/in").files_read == 2
    where = {"Bucket": "fleet", "Key": "in/z[1].parquet"}
    where["UploadId"] = s3.create_multipart_upload(**where)["UploadId"]
    parts = [{"PartNumber": 1, "ETag": s3.upload_part(**where, PartNumber=1, Body=old)["ETag"]}]
    s3.complete_multipart_upload(**where, MultipartUpload={"Parts": parts})
    assert ingest(empty, "s3://fleet/in").files_unchanged == 2
    s3.put_object(Bucket="fleet", Key="in/z[1].parquet", Body=parquet_bytes(day(1)))
    ingest(empty, "s3://fleet/in/z[1].parquet")
    assert_holds(empty, pl.concat([fixed, day(1)]))


@pytest.mark.parametrize("url", ["s3://no-such-bucket/in/", "s3://fleet/nothing/"])
def test_a_missing_bucket_or_an_empty_prefix_fails(s3, empty, url):
    assert ingest(empty, url).status == "failed"


def test_a_missing_extra_is_named(s3, empty, monkeypatch):
    def missing(*_, **__):
        raise ImportError("Install s3fs to access S3")

    monkeypatch.setattr(sys.modules["fsspec.core"], "get_filesystem_class", missing)
    assert "s3 extra" in str(ingest(empty, "s3://fleet/in/"))


def test_a_writer_that_is_overtaken_just_before_its_commit_starts_again(s3, tmp_path, monkeypatch):
    first, second = (new_project(tmp_path / own, 'lake = "s3://fleet/shared"') for own in "ab")
    deliver(first, "start", day(0)[:100])
    ingest(first)
    (second / ID_FILE).write_bytes((first / ID_FILE).read_bytes())
    deliver(first, "first", day(0)[100:400])
    deliver(second, "second", day(0)[400:])
    real = Catalog.commit

    def overtaken(*arguments):
        monkeypatch.setattr(Catalog, "commit", real)
        ingest(second)
        return real(*arguments)

    monkeypatch.setattr(Catalog, "commit", overtaken)
    assert ingest(first).rows_ingested == 300
    assert_holds(first, day(0))


def test_two_copies_of_a_project_that_write_one_lake_at_once_lose_nothing(s3, tmp_path):
    def nights(cell):
        project = new_project(tmp_path / str(cell), 'lake = "s3://fleet/raced"')
        (project / ID_FILE).write_text("the same")
        for number in range(2):
            deliver(project, f"{cell}-{number}", day(number, cell))
            assert ingest(project).status == "done"
        return project

    with ThreadPoolExecutor(2) as threads:
        project, _ = threads.map(nights, (0, 1))
    assert_holds(project, pl.concat(day(number, cell) for number in range(2) for cell in (0, 1)))


def test_a_delta_source_is_read_from_a_plain_http_endpoint(s3, empty):
    day(0).write_delta("s3://fleet/table", storage_options={"aws_allow_http": "true"})
    assert ingest(empty, "s3://fleet/table").rows_ingested == len(day(0))
