"""A folder of files, on this machine or in S3. Files appear whole or not at all."""

from __future__ import annotations

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import IO, Any

import fsspec
import polars as pl
import pyarrow as pa

from schemas.errors import FleetgaugeError


@dataclass(frozen=True)
class Store:
    """Files by their names under `root`, an absolute path or a URL."""

    root: str

    @classmethod
    def at(cls, location: str, base: Path) -> Store:
        """The store at a URL, or at a path relative to `base`."""
        if "://" in location:
            return cls(location.rstrip("/"))
        return cls((base / Path(location).expanduser()).as_posix())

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

    def names(self, folder: str) -> list[str]:
        """All the files under a folder, in order."""
        start = len(self.path(""))
        return sorted(path[start:] for path in self.filesystem.find(self.path(folder)))

    def open(self, name: str) -> IO[bytes]:
        if self.is_local:
            return pa.OSFile(self.path(name))  # Arrow reads its own files without the GIL.
        return self.filesystem.open(self.path(name), "rb", cache_type="none")

    def read(self, name: str) -> bytes:
        return self.filesystem.cat_file(self.path(name))

    def write(self, name: str, content: bytes | memoryview) -> None:
        """Create or replace a file. Once this returns, the file outlasts a power cut."""
        if not self.is_local:
            self.filesystem.pipe_file(self.path(name), bytes(content))
            return
        with replacing(Path(self.path(name))) as draft:
            draft.write_bytes(content)

    def read_frame(self, name: str) -> pl.DataFrame:
        return pl.read_parquet(self.read(name))

    def write_frame(self, name: str, frame: pl.DataFrame) -> None:
        sink = BytesIO()
        frame.write_parquet(sink, compression="lz4")
        self.write(name, sink.getbuffer())

    def remove(self, names: Iterable[str]) -> None:
        """Delete files in the order given, with the folders that this empties."""
        for name in names:
            with suppress(FileNotFoundError):
                self.filesystem.rm_file(self.path(name))
            if self.is_local:
                with suppress(OSError):
                    for folder in Path(name).parents[:-1]:
                        (self.root / folder).rmdir()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write, which takes the place of `path` in one step if all goes well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        yield draft
        _flush(draft, os.O_RDWR)
        draft.replace(path)
        if os.name == "posix":
            _flush(path.parent, os.O_RDONLY)
    finally:
        draft.unlink(missing_ok=True)


def _flush(path: Path, mode: int) -> None:
    descriptor = os.open(path, mode)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
