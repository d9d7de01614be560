"""What valid data is: telemetry, result tables and `fleet.toml`."""
