"""Time labels that cost no memory.

All that leans on the internals of pandas or xarray is in this package.
"""

from .index import LazyTimes, as_labels, time_index

__all__ = ["LazyTimes", "as_labels", "time_index"]
