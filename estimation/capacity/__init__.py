"""A capacity is a level and a change. This finds the level, for the change that `health` gives."""
