"""The `[alerts]` table of `fleet.toml`."""

from pydantic import Field

from schemas.strict import StrictModel


class AlertSettings(StrictModel):
    """Thresholds for alerts and forecasts."""

    end_of_life_soh: float = Field(default=0.8, gt=0, lt=1)
