"""Try a read or write again when its fault may pass."""

import errno
import time
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")

RETRY_DELAYS_S = (0.2, 1.0, 3.0)
_LASTING = (errno.EROFS, errno.ENAMETOOLONG)


def retried(action: Callable[[], Result]) -> Result:
    """The result of `action`, which must be safe to repeat."""
    for delay_s in RETRY_DELAYS_S:
        try:
            return action()
        except (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError):
            raise
        except OSError as error:
            if error.errno in _LASTING or is_full_disk(error):
                raise
        time.sleep(delay_s)
    return action()


def is_full_disk(error: BaseException) -> bool:
    """Whether there was no room. DuckDB and Arrow keep the system's words but not its number."""
    words = ("No space left on device", "Disk quota exceeded", "File too large")
    return any(phrase in str(error) for phrase in words)
