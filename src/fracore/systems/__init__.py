"""The system classes and their results."""

from fracore.systems._continuous import StateSpace
from fracore.systems._delayed import DelayStateSpace
from fracore.systems._discrete import DiscreteStateSpace
from fracore.systems._results import FrequencyResponse, TimeResponse

__all__ = [
    "DelayStateSpace",
    "DiscreteStateSpace",
    "FrequencyResponse",
    "StateSpace",
    "TimeResponse",
]
