import hashlib
import time

import fsspec
import pytest
from deltalake import write_deltalake
from moto.server import ThreadedMotoServer

from fleetgauge.schemas.settings import Settings
from fleetgauge.warehouse.readers import CellInfo, SourceError, find_sources, read_cell_info
from testbed.logs import as_csv, drive, read, save


def test_folders_and_globs_find_files_once_and_leave_markers_out(tmp_path):
    for name in ("in/a[1].csv", "in/deep/b.csv", "in/_SUCCESS", "in/.git/c.csv", "in/~$a.xlsx"):
        save(tmp_path / name, "x")
    found = find_sources(["in", "in/**/*.csv", "in/a[1].csv"], tmp_path)
    assert [(source.path, source.named) for source in found] == [
        (str(tmp_path / "in/a[1].csv"), True),
        (str(tmp_path / "in/deep/b.csv"), False),
    ]


def test_a_name_that_matches_nothing_is_reported(tmp_path):
    with pytest.raises(SourceError, match="no such file"):
        read(tmp_path / "*.csv")


def test_a_folder_behind_a_url_is_listed_and_read(tmp_path):
    folder = f"memory://{tmp_path.name}"
    with fsspec.open(f"{folder}/cell_id=c/a.csv", "w") as file:
        file.write(as_csv(drive().drop("cell_id")))
    assert read(folder, cell=None).matches(drive())


def test_cells_get_their_pack_and_tags_from_a_spreadsheets_csv(tmp_path):
    save(tmp_path / "cells.csv", "Fleet\nCell ID;Pack ID;site\n007;p1;Köln\n008;;\n", "cp1252")
    assert read_cell_info(Settings(cell_info="cells.csv"), tmp_path) == {
        "007": CellInfo("p1", {"site": "Köln"}),
        "008": CellInfo(),
    }


def test_a_cell_list_without_ids_is_refused(tmp_path):
    save(tmp_path / "cells.csv", "name,pack_id\na,p\n")
    with pytest.raises(SourceError, match=r"cells\.csv"):
        read_cell_info(Settings(cell_info="cells.csv"), tmp_path)


@pytest.fixture(scope="module")
def s3():
    """A bucket `logs` on a moto server on loopback."""
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = "http://127.0.0.1:{1}".format(*server.get_host_and_port())
    options = {"endpoint_url": endpoint, "key": "test", "secret": "test"}
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(fsspec.config.conf, "s3", options)
        variables = {"ENDPOINT_URL": endpoint, "ACCESS_KEY_ID": "test", "SECRET_ACCESS_KEY": "test"}
        for name, value in (variables | {"REGION": "us-east-1", "ALLOW_HTTP": "true"}).items():
            patch.setenv(f"AWS_{name}", value)
        filesystem = fsspec.filesystem("s3")
        filesystem.mkdir("logs")
        yield filesystem
    server.stop()


@pytest.mark.slow
def test_objects_have_their_time_and_a_hash_of_their_content_however_they_were_uploaded(s3):
    content, key = as_csv(drive()).encode(), {"Bucket": "logs", "Key": "in/parts.csv"}
    s3.pipe("logs/in/whole.csv", content)
    key["UploadId"] = s3.call_s3("create_multipart_upload", **key)["UploadId"]
    tag = s3.call_s3("upload_part", Body=content, PartNumber=1, **key)["ETag"]
    parts = {"Parts": [{"ETag": tag, "PartNumber": 1}]}
    s3.call_s3("complete_multipart_upload", MultipartUpload=parts, **key)
    multipart, whole = find_sources(["s3://logs/in/"])
    assert multipart.tag != whole.tag
    assert multipart.digest() == whole.digest() == hashlib.sha256(content).hexdigest()
    assert int(whole.modified) / 1e9 == pytest.approx(time.time(), abs=600)


@pytest.mark.slow
def test_a_key_with_a_bracket_is_found_by_its_name_its_folder_and_a_glob(s3):
    s3.pipe_file("logs/odd/a[1].csv", as_csv(drive()).encode())
    for name in ("a[1].csv", "", "a*"):
        (source,) = find_sources([f"s3://logs/odd/{name}"])
        assert source.modified
        assert read(f"s3://logs/odd/{name}").matches(drive())


@pytest.mark.slow
@pytest.mark.parametrize("url", ["s3://lgos/", "s3://lgos/in/", "s3://lgos/*.csv", "s3://lgos"])
def test_a_missing_bucket_is_an_error_but_an_empty_prefix_is_empty(s3, url):
    with pytest.raises(SourceError, match="no such bucket"):
        read(url)
    assert find_sources(["s3://logs/none/"]) == []


@pytest.mark.slow
def test_a_delta_table_in_a_bucket_is_read_from_its_cursor_on(s3):
    write_deltalake("s3://logs/tables/log", drive()[:50].to_arrow())
    cursor = read("s3://logs/tables/").cursor
    write_deltalake("s3://logs/tables/log", drive()[50:].to_arrow(), mode="append")
    assert read("s3://logs/tables/log", cursor=cursor).matches(drive()[50:])
    with pytest.raises(SourceError, match="Name the table itself"):
        read("s3://logs/tables/log/*.parquet")


def test_a_missing_s3_extra_is_named(monkeypatch):
    def lacking(url):
        raise ImportError("Install s3fs to access S3")

    monkeypatch.setattr("fleetgauge.warehouse.readers.find.sources.url_to_fs", lacking)
    with pytest.raises(SourceError, match="s3 extra"):
        read("s3://logs/in/")
