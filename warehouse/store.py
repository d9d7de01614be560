"""A folder of files, on this machine or in S3. Files appear whole or not at all."""

from __future__ import annotations

import glob
import os
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache, partial
from io import BytesIO
from pathlib import Path
from typing import IO, Any, TypeVar

import fsspec
import polars as pl
import pyarrow as pa

from fleetgauge.errors import FleetgaugeError
from fleetgauge.warehouse.retry import retried

Result = TypeVar("Result")


class MissingFileError(FleetgaugeError):
    """A store has no file of that name."""


@dataclass(frozen=True)
class Store:
    """Files by their names under `root`, an absolute path or a URL."""

    root: str

    @classmethod
    def at(cls, location: str, base: Path) -> Store:
        """The store at a URL, or at a path relative to `base`."""
        if "://" in location:
            return cls(location.rstrip("/"))
        return cls((base / Path(location).expanduser()).resolve().as_posix())

    @property
    def is_local(self) -> bool:
        return "://" not in self.root

    @property
    def protocol(self) -> str:
        return self.root.partition("://")[0]

    @property
    def filesystem(self) -> Any:
        if self.is_local:
            return fsspec.filesystem("file")
        try:
            # Other processes write here too, so a remembered listing would be stale.
            return fsspec.filesystem(self.protocol, use_listings_cache=False)
        except (ImportError, ValueError) as error:
            raise FleetgaugeError(
                f"cannot reach {self.root} ({error}); S3 needs fleetgauge's `s3` extra"
            ) from None

    def path(self, name: str) -> str:
        """The file's path within `filesystem`."""
        return f"{self.root.rpartition('://')[2]}/{name}"

    def url(self, name: str) -> str:
        return f"{self.root}/{name}"

    def delta_options(self) -> dict[str, str] | None:
        """For deltalake on S3, the endpoint, region and credentials that we use ourselves."""
        if not self.protocol.startswith("s3") or self.is_local:
            return None
        bucket = self.filesystem.call_s3("head_bucket", Bucket=self.path("").partition("/")[0])
        options = {"aws_region": bucket.get("BucketRegion") or self.filesystem.s3.meta.region_name}
        if not (endpoint := self.filesystem.s3.meta.endpoint_url).endswith(".amazonaws.com"):
            options |= {"aws_endpoint_url": endpoint, "aws_allow_http": "true"}
        if credentials := _aws_session().get_credentials():
            frozen = credentials.get_frozen_credentials()
            options |= {
                "aws_access_key_id": frozen.access_key,
                "aws_secret_access_key": frozen.secret_key,
                "aws_session_token": frozen.token,
            }
        return {key: value for key, value in options.items() if value}

    def top_names(self) -> list[str]:
        """The files and folders that lie directly in the store."""
        found = self._attempt("list", "", partial(self.filesystem.ls, self.path(""), detail=False))
        return sorted(path.rstrip("/").rpartition("/")[2] for path in found)

    def names(self, folder: str) -> list[str]:
        """All the files under a folder, in order."""
        return sorted(self.sizes(folder))

    def sizes(self, folder: str) -> dict[str, int]:
        """The size in bytes of each file under a folder."""

        def find() -> dict[str, int]:
            if self.is_local:
                return dict(_local_sizes(self.path(folder)))
            found = self.filesystem.find(self.path(folder), detail=True)
            return {path: entry["size"] for path, entry in found.items()}

        start = len(self.path(""))
        return {path[start:]: size for path, size in self._attempt("list", folder, find).items()}

    def read(self, name: str) -> bytes:
        """A whole file. Raises MissingFileError if there is none."""
        path = self.path(name)
        read = Path(path).read_bytes if self.is_local else partial(self.filesystem.cat_file, path)
        return self._attempt("read", name, read)

    def read_with(self, name: str, reader: Callable[[IO[bytes]], Result]) -> Result:
        """What `reader` makes of a file, of which only the parts that it asks for are fetched."""

        def read() -> Result:
            path = self.path(name)
            # Arrow reads a file of its own kind without the GIL.
            local = self.is_local
            with (
                pa.OSFile(path) if local else self.filesystem.open(path, cache_type="none") as file
            ):
                return reader(file)

        return self._attempt("read", name, read)

    def write(self, name: str, content: bytes | memoryview) -> None:
        """Create or replace a file. Once this returns, the file outlasts a power cut."""

        def write() -> None:
            if self.is_local:
                # A folder may be long, and its owner sweeps it of drafts.
                with replacing(Path(self.path(name)), tidy="/" not in name) as draft:
                    draft.write_bytes(content)
            else:
                self.filesystem.pipe_file(self.path(name), bytes(content))

        self._attempt("write", name, write)

    def _attempt(self, verb: str, name: str, action: Callable[[], Result]) -> Result:
        try:
            return retried(action)
        except FleetgaugeError:
            raise
        except Exception as error:  # S3 clients and Parquet readers raise kinds of their own.
            kind = MissingFileError if isinstance(error, FileNotFoundError) else FleetgaugeError
            raise kind(f"cannot {verb} {self.url(name)}: {error}") from error

    def read_frame(self, name: str) -> pl.DataFrame:
        return pl.read_parquet(self.read(name))

    def flush(self, name: str) -> None:
        """Make a file that a library wrote outlast a power cut."""
        if self.is_local:
            _flush(Path(self.path(name)), os.O_RDWR)
            _flush_folder(Path(self.path(name)).parent)

    def remove(self, names: Iterable[str]) -> None:
        """Delete files in the order given, with the folders that this empties."""
        for name in names:
            with suppress(FileNotFoundError):
                retried(partial(self.filesystem.rm_file, self.path(name)))
            if self.is_local:
                with suppress(OSError):
                    for folder in Path(name).parents[:-1]:
                        (self.root / folder).rmdir()


def parquet_bytes(frame: pl.DataFrame) -> bytes:
    sink = BytesIO()
    frame.write_parquet(sink, compression="lz4")
    return sink.getvalue()


@contextmanager
def replacing(path: Path, *, tidy: bool = True) -> Iterator[Path]:
    """A draft to write, which takes the place of `path` in one step if all goes well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if tidy:
        remove_drafts(path)
    draft = draft_of(path)
    try:
        yield draft
        _flush(draft, os.O_RDWR)
        draft.replace(path)
        _flush_folder(path.parent)
    finally:
        draft.unlink(missing_ok=True)


def draft_of(path: Path) -> Path:
    """A new name for a file that may take the place of `path`."""
    return path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")


def remove_drafts(path: Path) -> None:
    """Delete what killed runs left of their attempts to replace `path`."""
    for abandoned in path.parent.glob(f".{glob.escape(path.name)}.*.tmp*"):
        abandoned.unlink(missing_ok=True)


@cache
def _aws_session() -> Any:
    import botocore.session  # noqa: PLC0415 (comes with the s3 extra)

    return botocore.session.get_session()


def _local_sizes(folder: str) -> Iterator[tuple[str, int]]:
    """What is deleted while it is being listed is left out."""
    with suppress(FileNotFoundError, NotADirectoryError), os.scandir(folder) as entries:
        for entry in entries:
            with suppress(FileNotFoundError):
                if entry.is_dir():
                    yield from _local_sizes(f"{folder}/{entry.name}")
                else:
                    yield f"{folder}/{entry.name}", entry.stat().st_size


def _flush_folder(folder: Path) -> None:
    if os.name == "posix":
        _flush(folder, os.O_RDONLY)


def _flush(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
