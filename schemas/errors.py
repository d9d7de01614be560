"""The errors whose message is all that a user needs: what was wrong, where, and the fix."""


class FleetgaugeError(Exception):
    """A command cannot do its job."""


class UsageError(FleetgaugeError):
    """An argument makes no sense."""
