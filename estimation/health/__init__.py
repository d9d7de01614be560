"""From daily evidence to health. docs/health.md states the model.

Capacities are logarithms here, so a change is a share. A fade is a fall, and is positive.
"""
