"""Turning a source into plain local files: fetched, and unpacked from zip or gzip."""

import gzip
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

from fleetgauge.warehouse.readers import limits
from fleetgauge.warehouse.readers.find.source import Kind, Source
from fleetgauge.warehouse.readers.find.sources import is_marker
from fleetgauge.warehouse.readers.records import Refusal, damaged

_BLOCK_BYTES = 2**22
# A zip of gzipped logs is common; anything deeper is a mistake.
_DEPTH = 2
_UNPACKING_ERRORS = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, ValueError)


@dataclass(frozen=True)
class Member:
    """A plain file or a feed. `names` are its archives' paths, outermost first, then its own.

    `others` hold the rest of its signals.
    """

    names: tuple[str, ...]
    local: Path
    kind: Kind = "file"
    others: tuple[Source, ...] = ()

    @property
    def label(self) -> str:
        """Its name in a message: the path through its zip files, with any `.gz` kept."""
        return max(self.names, key=len)


def members(source: Source) -> Generator[Member]:
    """Each plain file of a source. Its local copy lasts until the next one is asked for."""
    with source.fetched() as source:
        local = Path(source.copy or source.path)
        if source.is_feed:
            yield Member((source.path,), local, source.kind)
            return
        if not local.is_file():
            raise Refusal("no such file, and no file matches it", "Check the path")
        limits.enforce("size in bytes", local.stat().st_size, limits.FILE_BYTES)
        for member in _unpack(Member((source.path,), local)):
            yield replace(member, others=source.others)


def _unpack(member: Member) -> Iterator[Member]:
    with member.local.open("rb") as file:
        magic = file.read(4)
    if magic[:2] == b"\x1f\x8b":
        kind, inner = "gzip file", _gzip_member(member)
    elif magic in (b"PK\x03\x04", b"PK\x05\x06"):
        kind, inner = "zip file or workbook", _zip_members(member)
    else:
        yield member
        return
    try:
        for unpacked in inner:
            if unpacked is member:
                yield member
            else:
                limits.enforce("depth of archives", len(member.names), _DEPTH)
                yield from _unpack(unpacked)
    except (*_UNPACKING_ERRORS, NotImplementedError) as error:
        raise damaged(kind, error) from None


def _gzip_member(member: Member) -> Iterator[Member]:
    with _scratch_file() as local:
        with gzip.open(member.local) as packed:
            _copy_within_limits(packed, local, member.local.stat().st_size)
        yield Member((*member.names, member.names[-1].removesuffix(".gz")), local)


def _zip_members(member: Member) -> Iterator[Member]:
    packed_bytes = member.local.stat().st_size
    with zipfile.ZipFile(member.local) as archive:
        entries = sorted(archive.infolist(), key=lambda entry: entry.filename)
        limits.enforce("number of members", len(entries), limits.ARCHIVE_MEMBERS)
        unpacked_bytes = sum(entry.file_size for entry in entries)
        _enforce_unpacked(unpacked_bytes, packed_bytes)
        # Workbooks and Neware's .ndax are zip files that their own libraries open.
        if any(entry.filename.startswith(("xl/workbook.", "data.ndc")) for entry in entries):
            limits.enforce("unpacked size in bytes", unpacked_bytes, limits.IN_MEMORY_BYTES)
            yield member
            return
        for entry in entries:
            if entry.is_dir() or any(map(is_marker, entry.filename.split("/"))):
                continue
            if entry.flag_bits & 1:
                raise Refusal("the zip file needs a password", "Unpack it, and ingest its files")
            if entry.header_offset < 0:
                raise zipfile.BadZipFile("its index points outside the file")
            with _scratch_file() as local:
                with archive.open(entry) as packed:
                    _copy_within_limits(packed, local, packed_bytes)
                yield Member((*member.names, f"{member.names[-1]}/{entry.filename}"), local)


def _copy_within_limits(packed: IO[bytes] | gzip.GzipFile, local: Path, packed_bytes: int) -> None:
    with local.open("wb") as copy:
        while block := packed.read(_BLOCK_BYTES):
            copy.write(block)
            _enforce_unpacked(copy.tell(), packed_bytes)


def _enforce_unpacked(unpacked_bytes: int, packed_bytes: int) -> None:
    limits.enforce("unpacked size in bytes", unpacked_bytes, limits.UNPACKED_BYTES)
    if unpacked_bytes > limits.PACKING_RATIO_FROM_BYTES:
        ratio = unpacked_bytes / packed_bytes
        limits.enforce("ratio of unpacked to packed size", ratio, limits.PACKING_RATIO)


@contextmanager
def _scratch_file() -> Iterator[Path]:
    with TemporaryDirectory(prefix="fleetgauge-") as folder:
        yield Path(folder, "unpacked")
