"""One source: a file, or a table or database that is read bit by bit as it grows."""

import hashlib
import json
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO, Literal
from urllib.parse import unquote

from fsspec.core import url_to_fs

from fleetgauge.masking import masked_url, without_secrets
from fleetgauge.schemas.settings import Settings
from fleetgauge.warehouse.readers import limits
from fleetgauge.warehouse.readers.records import Refusal, SourceError

# Raise this when a release reads the same file into other rows, so that files are read again.
READER_VERSION = 2

Kind = Literal["file", "delta", "iceberg", "sql"]
_ARCHIVES = (".zip", ".gz")


@dataclass(frozen=True)
class Source:
    """A file or a feed. `named` says that the user named it, and no folder or glob found it.

    `modified` is in nanoseconds since 1970, and `tag` is an object's ETag. `problem` holds the
    cause and the fix if the source is known to be unreadable. `copy` is a remote file's download.
    `others` are the files that hold the rest of its signals, and count in its size and time.
    """

    path: str
    named: bool = True
    size: int = 0
    modified: str = ""
    tag: str = ""
    kind: Kind = "file"
    problem: tuple[str, str] | None = None
    copy: str | None = None
    others: tuple["Source", ...] = ()

    @property
    def is_remote(self) -> bool:
        """Whether the path is a URL."""
        return "://" in self.path

    @property
    def is_feed(self) -> bool:
        """Whether it is a table or database, of which each reading takes only what is new."""
        return self.kind != "file"

    def open(self) -> IO[bytes]:
        """The file's bytes."""
        if self.is_remote and not self.copy:
            filesystem, path = url_to_fs(self.path)
            return filesystem.open(path, "rb")
        return Path(self.copy or self.path).open("rb")

    def digest(self) -> str:
        """A hash of the content, by which a copied or touched file is known again."""
        if self.is_feed or not self.size:
            return ""
        with self.open() as file:
            digest = hashlib.file_digest(file, "sha256")  # type: ignore[arg-type]
        digest.update("".join(own.digest() for own in self.others).encode())
        return digest.hexdigest()

    @contextmanager
    def fetched(self) -> Iterator["Source"]:
        """The source with its bytes on this machine, so that a remote file is downloaded once."""
        if self.problem:
            raise self._error(*self.problem)
        try:
            limits.enforce("size in bytes", self.size, limits.FILE_BYTES)
        except Refusal as refusal:
            raise self._error(refusal.cause, refusal.fix) from None
        if self.is_feed or self.copy or not self.is_remote:
            yield self
            return
        with TemporaryDirectory(prefix="fleetgauge-") as folder:
            copy = Path(folder, "fetched")
            try:
                with self.open() as remote, copy.open("wb") as local:
                    shutil.copyfileobj(remote, local, 2**22)
            except Exception as error:  # Each back end has errors of its own.
                if isinstance(error, OSError) and not isinstance(error, FileNotFoundError):
                    raise  # It may pass, so the caller tries again.
                raise self._error(*remote_problem(error)) from None
            yield replace(self, copy=str(copy), size=copy.stat().st_size)

    def _error(self, cause: str, fix: str) -> SourceError:
        return SourceError(masked_url(self.path), without_secrets(cause, self.path), fix)


def remote_problem(error: Exception) -> tuple[str, str]:
    """The cause and the fix, for what a remote file system raised."""
    if isinstance(error, ImportError):
        return f"its file system is not installed ({error})", "Install fleetgauge's s3 extra"
    if isinstance(error, FileNotFoundError):
        return "no such bucket or file, and no file matches it", "Check the URL"
    return f"it cannot be fetched ({error})", "Check the URL and its access"


def reading_key(
    source: Source, settings: Settings, cell_id: str | None = None, *, directory: Path = Path()
) -> str:
    """A hash of everything but the source's content that decides which rows it gives."""
    mappings = [settings.mapping_of(source.path), *settings.corrections_of(source.path)]
    if source.path.lower().endswith(_ARCHIVES):
        # A mapping may match a member's name, which is unknown until the archive is opened.
        mappings = list(settings.mappings.values())
    stated = [mapping.model_dump(mode="json", exclude_defaults=True) for mapping in mappings]
    parts = [READER_VERSION, [keys for keys in stated if keys], cell_id, partitions(source.path)]
    for path in (directory / name for mapping in mappings for name in mapping.dbc):
        parts.append(path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest())
    if database := settings.database_of(source.path):
        parts += [database.query, database.watermark]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def partitions(path: str) -> dict[str, str]:
    """The `key=value` folders of a Hive-style path."""
    pairs = (folder.split("=", 1) for folder in re.split(r"[/\\]", path)[:-1] if "=" in folder)
    return {key: unquote(value) for key, value in pairs if value != "__HIVE_DEFAULT_PARTITION__"}
