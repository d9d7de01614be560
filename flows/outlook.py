"""Forecasts and alerts, from the published results."""

from duckdb import DuckDBPyConnection

from schemas.settings import Settings


def update_outlook(connection: DuckDBPyConnection, settings: Settings, run_id: str) -> list[str]:
    """Replace the forecasts and alerts. Gives sentences for the run's summary."""
    return []
