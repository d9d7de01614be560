"""From the lake to each cell's SOC, usage and evidence, as staged files."""
