"""Turn an exception into one message for the user."""

from schemas.errors import FleetgaugeError


def explain(error: BaseException) -> str:
    """What went wrong, with no traceback."""
    # Late, so that the command starts quickly.
    from estimation.results import EstimationError
    from warehouse.readers.records import SourceError
    from warehouse.retry import is_full_disk

    if is_full_disk(error):
        return f"{error}. Nothing is lost: free some space and run again"
    if isinstance(error, FleetgaugeError | EstimationError | SourceError | OSError):
        return str(error)
    return f"unexpected {type(error).__name__}: {error}"
