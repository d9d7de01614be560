"""Copy a large file in the background."""

import mmap
import os
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from io import FileIO
from pathlib import Path
from threading import Event

from fleetgauge.warehouse.store import draft_of

if sys.platform == "linux":
    import fcntl

_STEP_BYTES = 2**22  # Larger steps are no quicker, and hold up the other writes to that disk.
_FICLONE = 0x40049409


class Copy:
    """A draft beside a file, which a thread fills with that file's bytes.

    Closing any handle on a file drops all of this process's locks on it. So the original stays
    open until `close`, even once the copy is whole or abandoned.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._draft, self._stamp = path, draft_of(path), _stamp(path)
        self._original, self._stop, self._thread = FileIO(path), Event(), ThreadPoolExecutor(1)
        self._work = self._thread.submit(self._fill)

    def is_current(self) -> bool:
        """Whether the copy can still be taken, and the file is as it was when copying began."""
        is_there = not self._work.done() or self._draft.exists()
        return is_there and _stamp(self._path) == self._stamp

    def move_to(self, target: Path) -> None:
        """Wait until the copy is whole, and give it that name."""
        self._work.result()
        self._draft.replace(target)

    def abandon(self) -> None:
        self._stop.set()
        self._thread.shutdown()
        self._draft.unlink(missing_ok=True)

    def close(self) -> None:
        self.abandon()
        self._original.close()

    def _fill(self) -> None:
        with FileIO(self._draft, "w") as copy:
            shutil.copymode(self._path, self._draft)
            if _share_blocks(self._original, copy):
                return
            # Past the page cache, copying needs hardly any CPU time and pushes nothing out of it.
            with suppress(OSError):  # Not every file system can. A true fault shows again below.
                _bypass_cache([self._original, copy], True)
                self._stream(copy)
            _bypass_cache([self._original, copy], False)
            self._stream(copy)

    def _stream(self, copy: FileIO) -> None:
        """Copy what is still missing."""
        aligned = _buffer()
        while not self._stop.is_set():
            self._original.seek(copy.tell())
            if not (count := self._original.readinto(aligned)):
                break
            copy.write(aligned[:count])


def _buffer() -> memoryview:
    """Memory that a disk can fill directly. In huge pages, it does so up to three times as fast."""
    memory = mmap.mmap(-1, _STEP_BYTES, access=mmap.ACCESS_COPY)
    with suppress(OSError, AttributeError):
        memory.madvise(mmap.MADV_HUGEPAGE)
    return memoryview(memory)


def _share_blocks(original: FileIO, copy: FileIO) -> bool:
    """XFS, Btrfs and ZFS can, which takes no time."""
    with suppress(OSError):
        return sys.platform == "linux" and fcntl.ioctl(copy, _FICLONE, original.fileno()) == 0
    return False


def _bypass_cache(files: list[FileIO], is_on: bool) -> None:
    for file in files if sys.platform == "linux" else ():
        fcntl.fcntl(file, fcntl.F_SETFL, os.O_DIRECT * is_on)


def _stamp(path: Path) -> tuple[int, ...]:
    own = path.stat()
    return own.st_ino, own.st_size, own.st_mtime_ns, own.st_ctime_ns
