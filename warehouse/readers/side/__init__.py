"""The small tables that `fleet.toml` names beside the telemetry."""
