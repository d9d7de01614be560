"""Turn an exception into one message for the user."""

from fleetgauge.errors import FleetgaugeError, is_full_disk
from fleetgauge.masking import masked

__all__ = ["FleetgaugeError", "explain"]


def explain(error: BaseException) -> str:
    """What went wrong, with no traceback and no password."""
    return masked(_message(error))


def _message(error: BaseException) -> str:
    if is_full_disk(error):
        return f"{error}. Nothing is lost: free some space and run again"
    if isinstance(error, FleetgaugeError | OSError):
        return str(error)
    return f"unexpected {type(error).__name__}: {error}"
