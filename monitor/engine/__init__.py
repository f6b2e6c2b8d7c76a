"""The pure step: state, a batch and a time go in; values and events come out.

batch → admission (order, duplicates, ranges) → timeline (repeats, staleness) → blocks → alarms
"""

from monitor.engine.engine import Engine
from monitor.engine.result import Rejection, Result
from monitor.engine.status import STATUSES

__all__ = ["STATUSES", "Engine", "Rejection", "Result"]
