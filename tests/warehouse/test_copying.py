import errno
import os
import random
import shutil
from contextlib import closing

import duckdb
import pytest

from fleetgauge.schemas.settings import Settings
from fleetgauge.warehouse import copying, database
from fleetgauge.warehouse.copying import Copy
from fleetgauge.warehouse.database import copying_ahead, opened, writing
from fleetgauge.warehouse.project import Project


@pytest.mark.parametrize("size", [0, 1, 4096, 8192, 3 * 8192 + 4096, 3 * 8192 + 17])
@pytest.mark.parametrize("can_bypass", [True, False])
def test_a_copy_has_the_same_bytes_and_mode(tmp_path, monkeypatch, size, can_bypass):
    def refusing(files, is_on):
        if is_on:
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(copying, "_STEP_BYTES", 8192)
    if not can_bypass:
        monkeypatch.setattr(copying, "_bypass_cache", refusing)
    original, content = tmp_path / "original", random.Random(size).randbytes(size)
    original.write_bytes(content)
    original.chmod(0o640)
    with closing(Copy(original)) as copy:
        copy.move_to(tmp_path / "copy")
    assert (tmp_path / "copy").read_bytes() == content
    assert (tmp_path / "copy").stat().st_mode == original.stat().st_mode


@pytest.fixture
def project(tmp_path, monkeypatch):
    """Its warehouse counts as large, and was last written long ago."""
    monkeypatch.setattr(database, "COPIED_AHEAD_BYTES", 0)
    project = Project(tmp_path, Settings())
    with writing(project) as connection:
        connection.execute("CREATE TABLE own AS SELECT 1 AS n")
    os.utime(project.database_path, (1e9, 1e9))
    yield project
    assert not list(tmp_path.glob("*.tmp*"))


def reader(project):
    return duckdb.connect(project.database_path, read_only=True)


def add(project, number, ahead=None):
    with writing(project, ahead=ahead) as connection:
        connection.execute("INSERT INTO own VALUES (?)", [number])


def numbers(project):
    with opened(project.database_path, read_only=True) as connection:
        return sorted(connection.table("own").pl()["n"])


def test_the_copy_that_was_begun_ahead_is_the_one_that_is_written(project, monkeypatch):
    with reader(project) as held, copying_ahead(project) as ahead:
        monkeypatch.setattr(database, "Copy", None)
        add(project, 2, ahead)
        assert held.sql("FROM own").fetchall() == [(1,)]
    assert numbers(project) == [1, 2]


def test_what_was_written_while_copying_ahead_is_kept(project):
    with reader(project) as first, copying_ahead(project) as ahead:
        ahead._work.result()
        first.close()
        with duckdb.connect(project.database_path) as analyst:
            analyst.execute("INSERT INTO own VALUES (2)")
        with reader(project):
            add(project, 3, ahead)
    assert numbers(project) == [1, 2, 3]


def test_a_copy_serves_once_and_not_at_all_if_the_reader_has_left(project):
    inode = project.database_path.stat().st_ino
    with reader(project) as held, copying_ahead(project) as ahead:
        held.close()
        add(project, 2, ahead)
        assert project.database_path.stat().st_ino == inode
        with reader(project):
            add(project, 3, ahead)
    assert numbers(project) == [1, 2, 3]


def test_nothing_is_copied_ahead_without_need_room_or_a_telling_time(project, monkeypatch):
    def is_begun():
        with copying_ahead(project) as ahead:
            return ahead is not None

    assert not is_begun()
    with reader(project):
        os.utime(project.database_path)
        assert not is_begun()
        os.utime(project.database_path, (1e9, 1e9))
        assert is_begun()
        full = shutil.disk_usage(project.directory)._replace(free=10_000)
        monkeypatch.setattr(shutil, "disk_usage", lambda _: full)
        assert not is_begun()
