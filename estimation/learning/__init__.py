"""Learn a cell type's model from its telemetry alone."""
