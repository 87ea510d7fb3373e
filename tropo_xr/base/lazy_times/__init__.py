"""Time labels that cost no memory.

All that leans on the internals of pandas or xarray is in this package.
"""

from .adaptations import time_index
from .index import LazyTimes, as_labels

__all__ = ["LazyTimes", "as_labels", "time_index"]
