"""Building blocks for a model's methods: continuous time, and stationary starts.

Each takes numbers or arrays, and is compiled and differentiated with the model that calls it. An
invalid argument, such as a negative rate, gives NaN.
"""

from .linear import discretise, stationary
from .stepping import euler_maruyama, exits, runge_kutta

__all__ = ["discretise", "euler_maruyama", "exits", "runge_kutta", "stationary"]
