"""What to do about an exception: explain it to the user, or try again."""

import errno
import time
from collections.abc import Callable
from typing import TypeVar

from schemas.errors import FleetgaugeError

Result = TypeVar("Result")

RETRY_DELAYS_S = (0.2, 1.0, 3.0)
_FULL_DISK = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_LASTING = (*_FULL_DISK, errno.EROFS, errno.ENAMETOOLONG)


def explain(error: BaseException) -> str:
    """One message for the user, with no traceback."""
    from estimation.results import EstimationError  # Late, so that the command starts quickly.
    from warehouse.readers.records import SourceError

    if isinstance(error, FleetgaugeError | EstimationError | SourceError):
        return str(error)
    if _is_full_disk(error):
        return (
            f"there is no room left to write ({error}). Nothing is lost; "
            "free some space and run again"
        )
    if isinstance(error, OSError):
        return f"input or output failed: {error}"
    return f"unexpected {type(error).__name__}: {error} (FLEETGAUGE_DEBUG=1 shows where)"


def is_passing(error: BaseException) -> bool:
    """Whether the same read or write may well succeed a moment later."""
    lasting = FileNotFoundError | PermissionError | IsADirectoryError | NotADirectoryError
    if not isinstance(error, OSError) or isinstance(error, lasting):
        return False
    return error.errno not in _LASTING and not _is_full_disk(error)


def retried(action: Callable[[], Result]) -> Result:
    """The result of `action`, which is tried again after a passing fault of input or output."""
    for delay_s in RETRY_DELAYS_S:
        try:
            return action()
        except OSError as error:
            if not is_passing(error):
                raise
        time.sleep(delay_s)
    return action()


def _is_full_disk(error: BaseException) -> bool:
    # DuckDB, Arrow and polars keep the system's words but not its number.
    words = ("No space left on device", "Disk quota exceeded", "File too large")
    return getattr(error, "errno", None) in _FULL_DISK or any(w in str(error) for w in words)
