"""The version of each stage's results, so that an upgrade redoes only the stages that changed.

Raise a number with any change that makes stored results or states differ from what the code would
now give. Reading has its own, `READER_VERSION`.
"""

from fleetgauge.estimation.methods.registry import METHODS

# Each type's model is learnt again. If it then differs, its cells are estimated again.
LEARNING = 2
# Every method estimates again: for the rows that all give, such as usage and `ecm_windows`.
ESTIMATION = 1
# One method estimates again, and does not go on from its old checkpoints.
METHOD_VERSIONS = dict.fromkeys(METHODS, 1) | {"smoother": 5, "fukf": 2, "ukf": 2}
# Health is worked out again from the stored evidence. No telemetry is read.
HEALTH = 3
# Every period of `health_history` is summed again from the daily results.
HISTORY = 1
